//! Polynomials in B as preconditioners and smoothers, usually evaluated in 16-bit fixed point.
//!
//! The method around them multiplies each result by the exact operator, so their rounding costs at most iterations.

use compute::simd::{Element, Pair, Storage};
use compute::{Buffer, readable, writable};
use krylov::{Multiplied, Polynomial};
use lattice::coarse::CoarseMatrix;
use lattice::internal::{Compiled, LARGEST_ENTRY};
use lattice::{Dirac, Precision, Real, Weights};

/// The part of the range that a result is meant to fill. An overflow spoils it, and so does the loss of its small entries.
pub const FILLING: f64 = 0.75;
/// The largest entry of a smooth vector over its typical one. What stands out further is a peak, which does not grow.
const SMOOTH_CONTRAST: f64 = 25.0;
/// An input would keep too few digits if it left more room than this.
const MOST_GROWTH: f64 = 16.0;
/// The reciprocal of a smaller unit would overflow in single precision.
const SMALLEST_UNIT: f64 = 1e-37;

/// A Jacobi-scaled even-odd operator B, on either level.
pub trait Jacobi<T> {
    /// Collective: y = B times x or y, x, and y, with these weights.
    fn step(&self, multiplied: Multiplied, weights: Weights, x: &[&[T]], y: &mut [&mut [T]]);
}

impl<T: Element + Compiled<S>, S: Storage<T>> Jacobi<S> for Dirac<T, S> {
    fn step(&self, multiplied: Multiplied, weights: Weights, x: &[&[S]], y: &mut [&mut [S]]) {
        match multiplied {
            Multiplied::X => self.add_jacobi(weights, x, y),
            Multiplied::Y => self.add_jacobi_in_place(weights, x, y),
        }
    }
}

impl<T: Precision> Jacobi<T> for CoarseMatrix<T> {
    fn step(&self, multiplied: Multiplied, weights: Weights, x: &[&[T]], y: &mut [&mut [T]]) {
        match multiplied {
            Multiplied::X => self.add_jacobi(weights, x, y),
            Multiplied::Y => self.add_jacobi_in_place(weights, x, y),
        }
    }
}

/// Collective: y = p(B) x.
pub fn evaluate<T>(b: &impl Jacobi<T>, polynomial: &Polynomial, x: &[&[T]], y: &mut [&mut [T]]) {
    for step in polynomial.steps() {
        b.step(step.multiplied, Weights { product: step.of_product, x: step.of_x, y: step.of_y }, x, y);
    }
}

/// p(B) on vectors in single precision, which are in fixed point meanwhile. All methods are collective.
pub struct FixedPointPolynomial<'a> {
    dirac: &'a Dirac<Pair>,
    polynomial: &'a Polynomial,
    inputs: Vec<Buffer<Pair>>,
    sums: Vec<Buffer<Pair>>,
    smooth_growth: f64,
    /// For each vector of the last block: the largest entry of its result on this rank, over that of its input.
    growths: Vec<f64>,
}

impl<'a> FixedPointPolynomial<'a> {
    /// For blocks of so many vectors, of which a smooth one is expected to grow by the factor `smooth_growth`.
    pub fn new(dirac: &'a Dirac<Pair>, polynomial: &'a Polynomial, smooth_growth: f64, block: usize) -> Self {
        let [inputs, sums] = [block; 2].map(|vectors| dirac.zero_pairs(vectors));
        Self { dirac, polynomial, inputs, sums, smooth_growth, growths: Vec::new() }
    }

    /// y = p(B) x.
    pub fn apply<T: Real>(&mut self, x: &[&[T]], y: &mut [&mut [T]]) {
        self.set_or_add(x, false, y);
    }

    /// y += p(B) x.
    pub fn add<T: Real>(&mut self, x: &[&[T]], y: &mut [&mut [T]]) {
        self.set_or_add(x, true, y);
    }

    fn set_or_add<T: Real>(&mut self, x: &[&[T]], adds: bool, y: &mut [&mut [T]]) {
        if x.len() != self.growths.len() {
            // It is not known which vectors have left the block.
            self.growths = vec![1.0; x.len()];
        }
        let describe = |(x, &growth): (&&[T], &f64)| {
            let [largest, typical] = self.dirac.magnitudes(x);
            [largest, typical, growth]
        };
        let mut maxima = Vec::from_iter(x.iter().zip(&self.growths).map(describe));
        self.dirac.lattice().world().max(maxima.as_flattened_mut());
        let unit = |&[largest, typical, last_growth]: &[f64; 3]| {
            let growth = self.smooth_growth * (SMOOTH_CONTRAST * typical / largest).min(1.0);
            (largest * growth.max(last_growth).clamp(1.0, MOST_GROWTH) / (FILLING * LARGEST_ENTRY)).max(SMALLEST_UNIT)
        };
        let units = Vec::from_iter(maxima.iter().map(unit));

        let pairs = x.len().div_ceil(2);
        self.dirac.store_pairs(x, &units, &mut self.inputs);
        evaluate(self.dirac, self.polynomial, &readable(&self.inputs[..pairs]), &mut writable(&mut self.sums[..pairs]));
        let largest_results = self.dirac.restore_pairs(&self.sums, &units, adds, y);
        self.growths =
            Vec::from_iter((0..x.len()).map(|i| largest_results[i] * units[i] / maxima[i][0].max(SMALLEST_UNIT)));
    }
}

/// Collective: the map from x to y = p(B) x in half precision, for blocks of up to so many vectors. It is slower than
/// fixed point, but keeps the small entries of a peaked vector.
pub fn in_half_precision<T: Precision>(
    dirac: &Dirac<T, T::Half>,
    polynomial: &Polynomial,
    block: usize,
) -> impl FnMut(&[&[T]], &mut [&mut [T]]) {
    /// By how much a power of 1 − B, which is not normal, may outgrow its input.
    const GROWTH: f64 = 4.0;
    // In powers of 1 − B, a step need not read the sum that it replaces.
    let polynomial = polynomial.with_relaxation(1.0);
    let [mut inputs, mut sums] = [block; 2].map(|vectors| dirac.zero_block(vectors));
    move |x, y| {
        let units = dirac.store(x, GROWTH * polynomial.bound().max(1.0), &mut inputs);
        evaluate(dirac, &polynomial, &readable(&inputs[..x.len()]), &mut writable(&mut sums[..x.len()]));
        for ((y, sum), unit) in y.iter_mut().zip(&sums).zip(units) {
            dirac.add_stored(unit, sum, 0.0, y);
        }
    }
}
