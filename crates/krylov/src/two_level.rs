//! Deflation as part of a preconditioner. After any approximate solution z of A z = r, the Galerkin projection
//!
//! ```text
//! z += Y Θ⁻¹ Yᴴ (r − A z)
//! ```
//!
//! over Ritz pairs (Θ, Y) of a Hermitian A removes the error along them. A Y is stored, so it takes no product, and
//! the pairs need not have converged.

use bytemuck::{cast_slice, cast_slice_mut};
use compute::{Buffer, Real};

use crate::algebra::Space;
use crate::{DeflationSpace, Error, MAX_BLOCK, Operator, Scalar};

/// Ritz pairs, with the products of their vectors.
#[derive(Debug)]
pub struct TwoLevel<S> {
    pairs: DeflationSpace<S>,
    products: Vec<Buffer<S>>,
}

impl<S: Scalar> TwoLevel<S> {
    /// Takes one product for each of `pairs`, which must be Ritz pairs of `a`.
    pub fn new<A: Operator<Scalar = S> + ?Sized>(a: &A, pairs: DeflationSpace<S>) -> Result<Self, Error> {
        pairs.check_fits(a.vector_len())?;
        let mut products: Vec<Buffer<S>> = pairs.vectors.iter().map(|y| Buffer::zeros(y.len())).collect();
        for (y, products) in pairs.vectors.chunks(MAX_BLOCK).zip(products.chunks_mut(MAX_BLOCK)) {
            a.apply_block(&compute::readable(y), &mut compute::writable(products));
        }
        Ok(Self { pairs, products })
    }

    /// The pairs.
    pub fn pairs(&self) -> &DeflationSpace<S> {
        &self.pairs
    }

    /// Projects each z, with one reduction for all.
    pub fn correct<A: Operator<Scalar = S> + ?Sized>(
        &self,
        a: &A,
        r: &[&[S]],
        z: &mut [&mut [S]],
    ) -> Result<(), Error> {
        Error::unless_equal("the block of solutions", r.len(), z.len())?;
        self.pairs.check_fits(a.vector_len())?;
        let mut lengths = r.iter().map(|r| r.len()).chain(z.iter().map(|z| z.len()));
        lengths.try_for_each(|len| Error::unless_equal("a vector", a.vector_len(), len))?;
        let r: Vec<&[S::Real]> = r.iter().map(|r| cast_slice(r)).collect();
        self.project(&Space::new(&a)?, &r, &mut z.iter_mut().map(|z| cast_slice_mut(z)).collect::<Vec<_>>());
        Ok(())
    }

    fn project<T: Real>(&self, space: &Space<'_, T>, r: &[&[T]], z: &mut [&mut [T]]) {
        let [y, ay] =
            [&self.pairs.vectors, &self.products].map(|all| all.iter().map(|v| cast_slice(v)).collect::<Vec<&[T]>>());
        let mut parts = Vec::new();
        space.local_inner_products(&y, r, &mut parts);
        let mut reached = Vec::new();
        space.local_inner_products(&ay, z, &mut reached);
        parts.iter_mut().zip(reached).for_each(|(part, reached)| *part -= reached);
        space.products.reduce(cast_slice_mut(&mut parts));
        let values = &self.pairs.values;
        space.add_combinations(z, &y, |i, j| {
            if values[i] == 0.0 { 0.0.into() } else { parts[j * values.len() + i] / values[i] }
        });
    }
}
