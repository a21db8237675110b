//! The operator with its links, clover blocks and vectors in half precision, for recurrences that would not stand the
//! rounding of [fixed point](super::fixed_point).
//!
//! It moves half the bytes, and is right to about 4e-4. Its arithmetic is still in `f32`. An operator in double precision
//! is kept as it is.

use std::sync::{Arc, Mutex};

use compute::simd::storage::{self, Storage};
use compute::{Buffer, Real, threads};

use super::{Compiled, Dirac, Precision};

/// A vector of this norm has no entry beyond the range of 16 bits.
const LARGEST_NORM: f64 = 32768.0;

#[doc(hidden)]
impl<T: Precision> Dirac<T> {
    /// This operator on vectors stored as `S`.
    pub fn stored_as<S: Storage<T>>(&self) -> Dirac<T, S> {
        Dirac {
            frame: Arc::clone(&self.frame),
            hopping: self.hopping.stored_as(),
            diagonal: self.diagonal.stored_as(self.isa()),
            even_scratch: Mutex::default(),
        }
    }
}

#[doc(hidden)]
impl<T: Real + Compiled<S>, S: Storage<T>> Dirac<T, S> {
    /// A block of zero vectors.
    pub fn zero_block(&self, vectors: usize) -> Vec<Buffer<S>> {
        (0..vectors).map(|_| Buffer::zeros(self.hopping.len())).collect()
    }

    /// Collective: the norm of each vector.
    pub fn norms(&self, x: &[&[T]]) -> Vec<f64> {
        let mut squares: Vec<f64> = x.iter().map(|x| local_square(x)).collect();
        self.lattice().world().sum(&mut squares);
        squares.into_iter().map(f64::sqrt).collect()
    }

    /// The norm of this rank's part of a vector.
    pub fn local_norm(&self, x: &[T]) -> f64 {
        local_square(x).sqrt()
    }

    /// Collective: stores each x in a unit of its own, with room to grow by a factor `growth`. Returns the units.
    pub fn store(&self, x: &[&[T]], growth: f64, stored: &mut [Buffer<S>]) -> Vec<f64> {
        let units = self.units(&self.norms(x), growth);
        self.store_in(&units, x, stored);
        units
    }

    /// The powers of two in which vectors of these norms have room to grow by a factor `growth`.
    pub fn units(&self, norms: &[f64], growth: f64) -> Vec<f64> {
        norms.iter().map(|norm| (norm.max(1e-30) * growth / LARGEST_NORM).log2().ceil().exp2()).collect()
    }

    /// Stores each x in its unit.
    pub fn store_in(&self, units: &[f64], x: &[&[T]], stored: &mut [Buffer<S>]) {
        for ((x, stored), unit) in x.iter().zip(stored).zip(units) {
            storage::convert::<T, T, S>(self.isa(), stored, 0.0, unit.recip(), x);
        }
    }

    /// y = `unit` · `stored` + `of_y` · y.
    pub fn add_stored(&self, unit: f64, stored: &[S], of_y: f64, y: &mut [T]) {
        storage::convert::<T, S, T>(self.isa(), y, of_y, unit, stored);
    }
}

/// This rank's part of ‖x‖², for a vector of a Dirac operator.
fn local_square<T: Real>(x: &[T]) -> f64 {
    const CHUNK: usize = 8192;
    let mut square = [0.0];
    threads::sum(x.len().div_ceil(CHUNK), &mut square, |task, square| {
        // Independent sums, which the compiler keeps in SIMD registers.
        let mut sums = [T::zero(); 16];
        for numbers in x[task * CHUNK..].as_chunks::<16>().0.iter().take(CHUNK / 16) {
            (0..16).for_each(|i| sums[i] += numbers[i] * numbers[i]);
        }
        square[0] = sums.iter().map(|sum| sum.widen()).sum();
    });
    square[0]
}
