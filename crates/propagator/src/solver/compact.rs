//! Polynomials in B as preconditioners, evaluated in 16 bits.
//!
//! The method around them multiplies each result by the exact operator, so their rounding costs at most iterations.

use std::sync::Arc;

use compute::simd::Storage;
use compute::{Buffer, readable, writable};
use krylov::{Multiplied, Polynomial};
use lattice::internal::Compiled;
use lattice::{Dirac, Precision, Real, Weights};

/// By how much a power of 1 − B, which is not normal, may outgrow its input.
const GROWTH: f64 = 4.0;

/// The operator that polynomials are evaluated with. All methods are collective.
pub enum Evaluator<T: Real> {
    Compact(Arc<Dirac<T, T::Compact>>),
    /// For when 16 bits have failed.
    Exact(Box<Dirac<T>>),
}

/// y = p(B) x + `of_y` · y for a block.
pub type Evaluation<'a, T> = Box<dyn FnMut(&[&[T]], f64, &mut [&mut [T]]) + 'a>;

impl<T: Precision> Evaluator<T> {
    /// With room for blocks of so many vectors.
    pub fn of<'a>(&'a self, polynomial: &'a Polynomial, block: usize) -> Evaluation<'a, T> {
        match self {
            Self::Compact(dirac) => evaluation::<T, T::Compact>(dirac, polynomial, block),
            Self::Exact(dirac) => evaluation::<T, T>(dirac, polynomial, block),
        }
    }
}

fn evaluation<'a, T: Real + Compiled<S>, S: Storage<T>>(
    dirac: &'a Dirac<T, S>,
    polynomial: &'a Polynomial,
    block: usize,
) -> Evaluation<'a, T> {
    // In powers of 1 − B, a step need not read the sum that it replaces.
    let polynomial = polynomial.with_relaxation(1.0);
    let mut inputs: Vec<Buffer<S>> = dirac.zero_block(block);
    let mut sums = dirac.zero_block(block);
    Box::new(move |x, of_y, y| {
        let units = dirac.store(x, GROWTH * polynomial.bound().max(1.0), &mut inputs);
        let inputs = readable(&inputs[..x.len()]);
        let mut sums = writable(&mut sums[..x.len()]);
        for step in polynomial.steps() {
            let weights = Weights { product: step.of_product, x: step.of_x, y: step.of_y };
            match step.multiplied {
                Multiplied::X => dirac.add_jacobi(weights, &inputs, &mut sums),
                Multiplied::Y => dirac.add_jacobi_in_place(weights, &inputs, &mut sums),
            }
        }
        for ((y, sum), unit) in y.iter_mut().zip(sums).zip(units) {
            dirac.add_stored(unit, sum, of_y, y);
        }
    })
}
