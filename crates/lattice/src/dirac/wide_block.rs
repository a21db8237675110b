//! The 6×6 clover blocks of a [group](crate::fields::wide) of sites, one in each SIMD lane.

use std::array::from_fn;

use bytemuck::{Pod, Zeroable};
use compute::simd::{Kernel, Lanes};
use compute::{Isa, Real};

use super::block::Block;
use crate::Complex64;
use crate::fields::wide::{GROUP, WideSu3};

/// A real number in each lane.
pub(super) type Reals = [f64; GROUP];
/// Real parts, then imaginary parts.
type Entry = [Reals; 2];

/// A pivot on the diagonal is safe if the rest of its column has at most this many times its square.
const PIVOT_THRESHOLD: f64 = 4.0;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct WideBlock([[Entry; 6]; 6]);

impl WideBlock {
    pub fn lane(&self, lane: usize) -> Block {
        from_fn(|i| from_fn(|j| entry(&self.0[i][j], lane)))
    }

    pub fn set_lane(&mut self, lane: usize, block: &Block) {
        for ([re, im], z) in self.0.as_flattened_mut().iter_mut().zip(block.as_flattened()) {
            [re[lane], im[lane]] = [z.re, z.im];
        }
    }

    /// Adds `factor` · `matrix` to the colour matrix between two spins.
    pub fn add_colours(&mut self, [row, column]: [usize; 2], factor: Complex64, matrix: &WideSu3) {
        let factor = [[factor.re; GROUP], [factor.im; GROUP]];
        for (sums, row) in self.0[3 * row..].iter_mut().zip(&matrix.0) {
            sums[3 * column..].iter_mut().zip(row).for_each(|(sum, z)| *sum = plus_product(*sum, factor, *z));
        }
    }

    pub fn add_to_diagonal(&mut self, numbers: [Complex64; GROUP]) {
        for (i, lane) in (0..6).flat_map(|i| (0..GROUP).map(move |lane| (i, lane))) {
            self.0[i][i][0][lane] += numbers[lane].re;
            self.0[i][i][1][lane] += numbers[lane].im;
        }
    }

    pub fn frobenius_norms(&self) -> Reals {
        let mut squares = [0.0; GROUP];
        for numbers in self.0.as_flattened().as_flattened() {
            (0..GROUP).for_each(|lane| squares[lane] += numbers[lane] * numbers[lane]);
        }
        squares.map(f64::sqrt)
    }

    /// Stores its Hermitian part in the 36 numbers that [`clover`](super::clover) describes.
    pub fn compress(&self, numbers: &mut [Reals]) {
        for (place, number) in numbers.iter_mut().enumerate() {
            let [re, im] = &self.0[place / 6][place % 6];
            let [mirrored_re, mirrored_im] = &self.0[place % 6][place / 6];
            let (a, sign, b) = if place / 6 <= place % 6 { (re, 1.0, mirrored_re) } else { (mirrored_im, -1.0, im) };
            (0..GROUP).for_each(|lane| number[lane] = 0.5 * (a[lane] + sign * b[lane]));
        }
    }

    /// Sets a lane from those numbers.
    pub fn expand(&mut self, lane: usize, numbers: &[f64]) {
        let above =
            |i: usize, j: usize| Complex64::new(numbers[6 * i + j], if i < j { numbers[6 * j + i] } else { 0.0 });
        self.set_lane(lane, &from_fn(|i| from_fn(|j| if i <= j { above(i, j) } else { above(j, i).conj() })));
    }

    /// Replaces the block in each lane by `change(lane, block)`, without SIMD.
    pub fn map_lanes(&mut self, change: impl Fn(usize, Block) -> Block) {
        (0..GROUP).for_each(|lane| self.set_lane(lane, &change(lane, self.lane(lane))));
    }

    /// Inverts it by Gauss-Jordan elimination down the diagonal. Says in which lanes all pivots were safe.
    pub fn invert(&mut self) -> [bool; GROUP] {
        f64::dispatch(Isa::best(), Inversion(self))
    }
}

struct Inversion<'a>(&'a mut WideBlock);

impl Kernel<f64> for Inversion<'_> {
    type Output = [bool; GROUP];

    #[inline(always)]
    fn run<L: Lanes<f64>>(self, _: L) -> Self::Output {
        let rows = &mut self.0.0;
        let zero = Entry::zeroed();
        let mut is_safe = [true; GROUP];
        for k in 0..6 {
            let mut reciprocal = zero;
            for lane in 0..GROUP {
                let pivot = entry(&rows[k][k], lane);
                let mut rest = 0.0;
                for row in &rows[k + 1..] {
                    rest += entry(&row[k], lane).norm_sqr();
                }
                is_safe[lane] &= rest < PIVOT_THRESHOLD * pivot.norm_sqr();
                [reciprocal[0][lane], reciprocal[1][lane]] = [pivot.inv().re, pivot.inv().im];
            }
            // Column k of the inverse takes the place of the one that is eliminated.
            rows[k][k] = [[1.0; GROUP], [0.0; GROUP]];
            for z in &mut rows[k] {
                *z = plus_product(zero, reciprocal, *z);
            }
            let pivot_row = rows[k];
            for i in (0..6).filter(|&i| i != k) {
                let mut factor = std::mem::replace(&mut rows[i][k], zero);
                for number in factor.as_flattened_mut() {
                    *number = -*number;
                }
                for j in 0..6 {
                    rows[i][j] = plus_product(rows[i][j], factor, pivot_row[j]);
                }
            }
        }
        is_safe
    }
}

#[inline(always)]
fn entry([re, im]: &Entry, lane: usize) -> Complex64 {
    Complex64::new(re[lane], im[lane])
}

/// c + a b.
#[inline(always)]
fn plus_product(mut c: Entry, a: Entry, b: Entry) -> Entry {
    for lane in 0..GROUP {
        let product = entry(&a, lane) * entry(&b, lane);
        c[0][lane] += product.re;
        c[1][lane] += product.im;
    }
    c
}
