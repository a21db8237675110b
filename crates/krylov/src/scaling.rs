//! Brings operators and vectors of any size near 1, so that no square overflows or underflows.
//!
//! The methods solve (2ᵃ A) x′ = 2ᵇ b, and x = 2ᵃ⁻ᵇ x′. Powers of two change no digit.

use std::cell::RefCell;

use compute::{Buffer, Real};

use crate::Error;
use crate::algebra::{Products, Space};

/// The binary exponent of the largest `T`.
pub(crate) fn max_exponent<T: Real>() -> i32 {
    T::max_value().widen().log2() as i32 - 1
}

/// The n for which 2ⁿ `size` is near 1; 0 for a size of zero.
pub(crate) fn exponent_toward_one(size: f64) -> i32 {
    if size > 0.0 { -size.log2().round() as i32 } else { 0 }
}

/// 2ⁿ x, where 2ⁿ itself may lie out of range.
pub(crate) fn times_power_of_two(x: f64, n: i32) -> f64 {
    x * f64::from(n / 2).exp2() * f64::from(n - n / 2).exp2()
}

impl<T: Real> Space<'_, T> {
    /// The mean magnitude of the entries of `x`, which is `what` in the error.
    pub(crate) fn mean_size(&self, x: &[T], what: &'static str) -> Result<f64, Error> {
        let order = self.order.max(1) as f64;
        let [mean] = self.reduce(self.sweep(1, [], |at, []| [at.of(x).iter().map(|x| x.widen().abs() / order).sum()]));
        if mean.is_finite() { Ok(mean) } else { Err(Error::NotFinite(what)) }
    }

    /// x = 2ⁿ x.
    pub(crate) fn scale_by_power_of_two(&self, x: &mut [T], mut n: i32) {
        let longest_step = max_exponent::<T>() / 2;
        while n != 0 {
            let step = n.clamp(-longest_step, longest_step);
            self.scale(x, f64::from(step).exp2());
            n -= step;
        }
    }
}

/// 2ⁿ A.
pub(crate) struct ScaledOperator<'a, T> {
    space: &'a Space<'a, T>,
    /// n. It is 0 for an operator whose fourth power is well within range.
    pub exponent: i32,
    input: RefCell<Option<Buffer<T>>>,
}

impl<'a, T: Real> ScaledOperator<'a, T> {
    /// Spends one product on measuring A, unless its `magnitude` is known.
    pub fn new(space: &'a Space<'a, T>, magnitude: Option<f64>) -> Result<Self, Error> {
        let magnitude = magnitude.map_or_else(|| measure(space), Ok)?;
        let exponent = exponent_toward_one(magnitude);
        Ok(Self::with_exponent(space, if exponent.abs() > max_exponent::<T>() / 16 { exponent } else { 0 }))
    }

    pub fn with_exponent(space: &'a Space<'a, T>, exponent: i32) -> Self {
        Self { space, exponent, input: RefCell::default() }
    }
}

fn measure<T: Real>(space: &Space<'_, T>) -> Result<f64, Error> {
    let mut x = space.zeros();
    let mut product = space.zeros();
    space.products.randomize(0, &mut x);
    space.apply([(&x[..], &mut product[..])]);
    space.mean_size(&product, "a product with the operator")
}

impl<T: Real> Products<T> for ScaledOperator<'_, T> {
    fn apply(&self, x: &[&[T]], y: &mut [&mut [T]]) {
        let space = self.space;
        if self.exponent == 0 {
            return space.products.apply(x, y);
        }
        // Half of the scaling comes first, or the product of a small vector with a small operator would underflow.
        let before = self.exponent / 2;
        let mut input = self.input.borrow_mut();
        let input = input.get_or_insert_with(|| space.zeros());
        for (x, y) in x.iter().zip(y) {
            input.copy_from_slice(x);
            space.scale_by_power_of_two(input, before);
            space.products.apply(&[input], &mut [y]);
            space.scale_by_power_of_two(y, self.exponent - before);
        }
    }

    fn reduce(&self, values: &mut [f64]) {
        self.space.products.reduce(values);
    }

    fn randomize(&self, seed: u64, x: &mut [T]) {
        self.space.products.randomize(seed, x);
    }
}
