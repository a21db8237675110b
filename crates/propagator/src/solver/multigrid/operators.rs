//! The coarse matrix as `krylov` takes it.

use bytemuck::cast_slice_mut;
use compute::{readable, writable};
use krylov::Operator;
use krylov::dirac::{as_real, as_real_mut};
use lattice::Precision;
use lattice::coarse::{CoarseMatrix, TILE};
use num_complex::Complex;

/// Q_c, or its adjoint times it.
pub struct CoarseOperator<'a, T: Precision> {
    matrix: &'a CoarseMatrix<T>,
    is_squared: bool,
}

impl<'a, T: Precision> CoarseOperator<'a, T> {
    pub fn new(matrix: &'a CoarseMatrix<T>) -> Self {
        Self { matrix, is_squared: false }
    }

    pub fn squared(matrix: &'a CoarseMatrix<T>) -> Self {
        Self { matrix, is_squared: true }
    }
}

impl<T: Precision> Operator for CoarseOperator<'_, T> {
    type Scalar = Complex<T>;

    fn vector_len(&self) -> usize {
        self.matrix.vector_len() / 2
    }

    fn apply(&self, x: &[Complex<T>], y: &mut [Complex<T>]) {
        self.apply_block(&[x], &mut [y]);
    }

    fn apply_block(&self, x: &[&[Complex<T>]], y: &mut [&mut [Complex<T>]]) {
        if self.is_squared {
            let mut halfway = self.matrix.zeros(x.len());
            self.matrix.add_even_odd(1.0, &as_real(x), 0.0, &mut writable(&mut halfway));
            self.matrix.add_even_odd_adjoint(1.0, &readable(&halfway), 0.0, &mut as_real_mut(y));
        } else {
            self.matrix.add_even_odd(1.0, &as_real(x), 0.0, &mut as_real_mut(y));
        }
    }

    fn lanes(&self) -> usize {
        TILE
    }

    fn order(&self) -> usize {
        self.vector_len() * self.matrix.lattice().world().size()
    }

    fn magnitude(&self) -> Option<f64> {
        Some(1.0)
    }

    fn sum_over_processes(&self, values: &mut [f64]) {
        self.matrix.lattice().world().sum(values);
    }

    fn is_root(&self) -> bool {
        self.matrix.lattice().world().is_root()
    }

    fn randomize(&self, seed: u64, x: &mut [Complex<T>]) {
        self.matrix.randomize(seed, cast_slice_mut(x));
    }
}
