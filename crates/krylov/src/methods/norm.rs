//! ‖A‖ of a Hermitian operator, as the largest Ritz value in size of a short Lanczos run. No basis is kept.

use compute::Real;
use faer::Mat;

use crate::algebra::{Space, dense};
use crate::{Error, Operator, Scalar};

/// A lower bound on ‖A‖ from this many products. Forty come within a percent or so, even of a lone outlier.
pub fn norm_estimate<A: Operator + ?Sized>(a: &A, steps: usize) -> Result<f64, Error> {
    largest_ritz_value::<<A::Scalar as Scalar>::Real>(&Space::new(&a)?, steps)
}

fn largest_ritz_value<T: Real>(space: &Space<'_, T>, steps: usize) -> Result<f64, Error> {
    let [mut previous, mut v, mut product] = std::array::from_fn(|_| space.zeros());
    space.products.randomize(0, &mut v);
    let mut beta = space.norm(&v);
    let mut tridiagonal = Mat::zeros(steps + 1, steps + 1);
    for step in 0..steps {
        space.scale(&mut v, beta.recip());
        space.apply([(&v[..], &mut product[..])]);
        let [alpha] = space.reduce(space.local_dot(&v, &product));
        beta = space.reduce(space.update(&mut previous, -beta, [(1.0, &product), (-alpha, &v)]))[0].sqrt();
        if !beta.is_finite() {
            return Err(Error::NotFinite("a product with the operator"));
        }
        tridiagonal[(step, step)] = alpha;
        tridiagonal[(step + 1, step)] = beta;
        tridiagonal[(step, step + 1)] = beta;
        if beta <= T::EPSILON * alpha.abs() {
            break;
        }
        std::mem::swap(&mut previous, &mut v);
    }
    let (values, _) = dense::symmetric_eigen(tridiagonal.submatrix(0, 0, steps, steps))?;
    let mut largest = [values.iter().fold(0.0, |largest, value| value.abs().max(largest))];
    space.broadcast_from_root(&mut largest);
    Ok(largest[0])
}
