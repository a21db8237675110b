//! Hidden calls that programs written against version 0.1.0 may use. `krylov::Polynomial` is their successor.
//!
//! K = 1 − ω B, where B = A⁻¹ S.

use super::{Dirac, Precision, Weights};

#[doc(hidden)]
impl<T: Precision> Dirac<T> {
    /// y = (1 − Kⁿ) x.
    pub fn apply_neumann(&self, n: usize, omega: f64, x: &[&[T]], y: &mut [&mut [T]]) {
        self.sum_neumann(n, omega, x, y);
        self.add_jacobi_in_place(Weights { product: omega, x: 0.0, y: 0.0 }, x, y);
    }

    /// y = (1 + K + … + Kⁿ⁻¹) x.
    pub fn sum_neumann(&self, n: usize, omega: f64, x: &[&[T]], y: &mut [&mut [T]]) {
        y.iter_mut().zip(x).for_each(|(y, x)| y.copy_from_slice(x));
        (1..n).for_each(|_| self.add_jacobi_in_place(Weights { product: -omega, x: 1.0, y: 1.0 }, x, y));
    }

    /// y = ω A⁻¹ γ5 r.
    pub fn neumann_source(&self, omega: f64, r: &[&[T]], y: &mut [&mut [T]]) {
        self.jacobi_source(omega, r, y);
    }
}
