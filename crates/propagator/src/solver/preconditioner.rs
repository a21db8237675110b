//! A preconditioner as `krylov` takes it, from a closure on the kernels' vectors.

use std::cell::RefCell;

use krylov::Operator;
use krylov::dirac::{as_real, as_real_mut};
use lattice::Precision;
use num_complex::Complex;

/// The operator that sets z = M r for a block by `apply(r, z)`, on vectors of so many real numbers.
pub fn preconditioner<T: Precision>(
    reals: usize,
    apply: impl FnMut(&[&[T]], &mut [&mut [T]]),
) -> impl Operator<Scalar = Complex<T>> {
    Preconditioner { reals, apply: RefCell::new(apply), precision: std::marker::PhantomData }
}

struct Preconditioner<T, F> {
    reals: usize,
    apply: RefCell<F>,
    precision: std::marker::PhantomData<T>,
}

impl<T: Precision, F: FnMut(&[&[T]], &mut [&mut [T]])> Operator for Preconditioner<T, F> {
    type Scalar = Complex<T>;

    fn vector_len(&self) -> usize {
        self.reals / 2
    }

    fn apply(&self, r: &[Complex<T>], z: &mut [Complex<T>]) {
        self.apply_block(&[r], &mut [z]);
    }

    fn apply_block(&self, r: &[&[Complex<T>]], z: &mut [&mut [Complex<T>]]) {
        self.apply.borrow_mut()(&as_real(r), &mut as_real_mut(z));
    }
}
