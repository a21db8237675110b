//! Arithmetic on the 6×6 blocks of the clover term.

use std::array::from_fn;

use crate::Complex64;
use crate::fields::dense;

pub(super) type Block = [[Complex64; 6]; 6];

/// By squaring a root, whose series is summed as a polynomial in X⁴ with cubic coefficients.
pub(super) fn exp(x: Block) -> Block {
    /// 0.7¹⁶/16! is rounding.
    const LARGEST_NORM: f64 = 0.7;
    let halvings = (dense::frobenius_norm(x.as_flattened()) / LARGEST_NORM).log2().ceil().clamp(0.0, 60.0) as i32;
    let x = scaled(x, 0.5f64.powi(halvings));
    let square = product(&x, &x);
    let powers = [plus_number(Block::default(), Complex64::ONE), x, square, product(&square, &x)];
    let fourth = product(&square, &square);
    let factorial = |k: usize| (1..=k).map(|factor| factor as f64).product::<f64>();
    let mut sum = Block::default();
    for first in [12, 8, 4, 0] {
        if first < 12 {
            sum = product(&sum, &fourth);
        }
        for (k, power) in (first..).zip(&powers) {
            let weight = factorial(k).recip();
            sum.as_flattened_mut().iter_mut().zip(power.as_flattened()).for_each(|(sum, z)| *sum += z * weight);
        }
    }
    (0..halvings).fold(sum, |root, _| product(&root, &root))
}

pub(super) fn product(a: &Block, b: &Block) -> Block {
    let mut product = Block::default();
    for (row, a) in product.iter_mut().zip(a) {
        for (a, b) in a.iter().zip(b) {
            row.iter_mut().zip(b).for_each(|(sum, b)| *sum += a * b);
        }
    }
    product
}

pub(super) fn adjoint(block: &Block) -> Block {
    from_fn(|i| from_fn(|j| block[j][i].conj()))
}

pub(super) fn scaled(block: Block, factor: f64) -> Block {
    block.map(|row| row.map(|z| z * factor))
}

fn plus_number(mut block: Block, number: Complex64) -> Block {
    (0..6).for_each(|i| block[i][i] += number);
    block
}
