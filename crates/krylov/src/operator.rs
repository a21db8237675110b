//! All that the solvers know of a matrix and of the space it acts on.

use std::marker::PhantomData;

use bytemuck::Pod;
use compute::Real;
use num_complex::Complex;
use rand_distr::{Distribution, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::SeedableRng;

/// `f32`, `f64`, `Complex<f32>` or `Complex<f64>`.
pub trait Scalar: Pod + Send + Sync + sealed::Sealed {
    /// The type of its real part.
    type Real: Real;
}

impl Scalar for f32 {
    type Real = f32;
}

impl Scalar for f64 {
    type Real = f64;
}

impl<T: Real> Scalar for Complex<T> {
    type Real = T;
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for f32 {}
    impl Sealed for f64 {}
    impl<T> Sealed for num_complex::Complex<T> {}
}

/// A square matrix, known only by its products. Two methods are required; the others serve blocks, SIMD layouts and
/// vectors that are spread over several processes.
pub trait Operator {
    /// The type of a vector's entries.
    type Scalar: Scalar;

    /// The length of a vector in this process.
    fn vector_len(&self) -> usize;

    /// y = A x. The old content of `y` is arbitrary.
    fn apply(&self, x: &[Self::Scalar], y: &mut [Self::Scalar]);

    /// y = A x for up to [`MAX_BLOCK`](crate::MAX_BLOCK) vectors. Override it if one pass over A can serve them all.
    fn apply_block(&self, x: &[&[Self::Scalar]], y: &mut [&mut [Self::Scalar]]) {
        x.iter().zip(y).for_each(|(x, y)| self.apply(x, y));
    }

    /// Complex vectors hold this many real parts, then as many imaginary parts, and so on: a power of two up to 256
    /// that divides the length. The default is the usual layout.
    fn lanes(&self) -> usize {
        1
    }

    /// The order of A, if vectors are padded or spread over processes.
    fn order(&self) -> usize {
        self.vector_len()
    }

    /// ‖A‖ within a few orders of magnitude, if it is known. Otherwise each call of a method spends one product on
    /// finding out whether A must be rescaled.
    fn magnitude(&self) -> Option<f64> {
        None
    }

    /// Replaces each value by its sum over all processes. Every global sum goes through here.
    fn sum_over_processes(&self, _values: &mut [f64]) {}

    /// Whether this is the one process whose dense results all adopt, so that rounding cannot make them part ways.
    fn is_root(&self) -> bool {
        true
    }

    /// Fills `x` with random entries of size about 1 that depend on `seed` alone, and any padding with zeros.
    fn randomize(&self, seed: u64, x: &mut [Self::Scalar]) {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let reals: &mut [<Self::Scalar as Scalar>::Real] = bytemuck::cast_slice_mut(x);
        reals.fill_with(|| Real::narrow(StandardNormal.sample(&mut rng)));
    }
}

/// The operator of order `n` for which `product(x, y)` sets y = A x.
pub fn from_fn<S: Scalar, F: Fn(&[S], &mut [S])>(n: usize, product: F) -> impl Operator<Scalar = S> {
    Function { n, product, scalar: PhantomData }
}

struct Function<S, F> {
    n: usize,
    product: F,
    scalar: PhantomData<S>,
}

impl<S: Scalar, F: Fn(&[S], &mut [S])> Operator for Function<S, F> {
    type Scalar = S;

    fn vector_len(&self) -> usize {
        self.n
    }

    fn apply(&self, x: &[S], y: &mut [S]) {
        (self.product)(x, y);
    }
}
