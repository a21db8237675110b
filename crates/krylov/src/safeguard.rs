//! Copies of a system's iterate that it may have to return to, so that it never ends worse than it has been.
//!
//! There are two: the iterate with the least recomputed residual, and the best one since then by the recurrence's
//! own estimate. They are kept only while [`Options::check`](crate::Options::check) is on.

use compute::{Buffer, Real, threads};

use crate::algebra::Space;

/// An iterate and its relative residual.
pub(crate) struct Snapshot<T> {
    /// `None` stands for x = 0.
    x: Option<Buffer<T>>,
    /// Infinite while there is no iterate.
    pub residual: f64,
}

impl<T: Real> Snapshot<T> {
    pub fn empty() -> Self {
        Self { x: None, residual: f64::INFINITY }
    }

    /// Stores x, or zero for `None`.
    pub fn store(&mut self, space: &Space<'_, T>, x: Option<&[T]>, residual: f64) {
        self.residual = residual;
        match (&mut self.x, x) {
            (Some(copy), Some(x)) => threads::copy(copy, x),
            (copy, x) => *copy = x.map(|x| space.copy_of(x)),
        }
    }

    /// Whether it holds an iterate whose residual is below `residual`, or any iterate if that is NaN.
    pub fn beats(&self, residual: f64) -> bool {
        self.residual.is_finite() && (residual.is_nan() || self.residual < residual)
    }

    pub fn restore(&self, x: &mut [T]) {
        match &self.x {
            Some(copy) => threads::copy(x, copy),
            None => x.fill(T::zero()),
        }
    }

    /// Forgets the iterate, but keeps its memory.
    pub fn clear(&mut self) {
        self.residual = f64::INFINITY;
    }
}

pub(crate) struct Safeguard<T> {
    /// The iterate with the least recomputed residual.
    pub checked: Snapshot<T>,
    /// The iterate with the least estimated residual since the last check.
    pub estimated: Snapshot<T>,
    /// Whether `estimated` is, within rounding, a least-squares solution whose residual A annihilates.
    pub is_least_squares: bool,
}

impl<T: Real> Safeguard<T> {
    pub fn new() -> Self {
        Self { checked: Snapshot::empty(), estimated: Snapshot::empty(), is_least_squares: false }
    }
}
