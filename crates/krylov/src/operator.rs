//! All that the solvers know of a matrix and of the space it acts on.

use std::marker::PhantomData;

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use compute::{Buffer, Real, threads};
use num_complex::Complex;
use rand_distr::{Distribution, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::SeedableRng;

/// The most vectors that [`Operator::apply_block`] is given at once.
pub const MAX_BLOCK: usize = 16;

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

/// The vector that a [`Step`] multiplies by A.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Multiplied {
    /// The input x.
    X,
    /// The old output y.
    Y,
}

/// One step of a polynomial's recurrence: y = `of_product` · A z + `of_x` · x + `of_y` · y, where z is x or y.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Step {
    /// z.
    pub multiplied: Multiplied,
    /// The weight of A z.
    pub of_product: f64,
    /// The weight of x.
    pub of_x: f64,
    /// The weight of the old y. If it is zero and z is x, the old y is arbitrary.
    pub of_y: f64,
}

impl Step {
    /// Carries the step out by a plain product and a further pass over the vectors.
    pub fn unfused<A: Operator + ?Sized>(self, a: &A, x: &[&[A::Scalar]], y: &mut [&mut [A::Scalar]]) {
        let mut products: Vec<Buffer<A::Scalar>> = x.iter().map(|x| Buffer::zeros(x.len())).collect();
        if self.of_product != 0.0 {
            let factors: Vec<&[A::Scalar]> =
                if self.multiplied == Multiplied::X { x.to_vec() } else { y.iter().map(|y| &**y).collect() };
            a.apply_block(&factors, &mut products.iter_mut().map(|product| &mut product[..]).collect::<Vec<_>>());
        }
        for ((product, x), y) in products.iter().zip(x).zip(y) {
            self.combine::<<A::Scalar as Scalar>::Real>(cast_slice(product), cast_slice(x), cast_slice_mut(y));
        }
    }

    fn combine<T: Real>(self, product: &[T], x: &[T], y: &mut [T]) {
        const CHUNK: usize = 8192;
        let [of_product, of_x, of_y] = [self.of_product, self.of_x, self.of_y].map(T::narrow);
        threads::for_each_chunk(y, CHUNK, |task, y| {
            for ((y, &product), &x) in y.iter_mut().zip(&product[task * CHUNK..]).zip(&x[task * CHUNK..]) {
                let old = if self.of_y == 0.0 { T::zero() } else { of_y * *y };
                *y = of_product * product + of_x * x + old;
            }
        });
    }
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

    /// y = A x for up to [`MAX_BLOCK`] vectors. Override it if one pass over A can serve them all.
    fn apply_block(&self, x: &[&[Self::Scalar]], y: &mut [&mut [Self::Scalar]]) {
        x.iter().zip(y).for_each(|(x, y)| self.apply(x, y));
    }

    /// A step of a polynomial, for a block likewise. Override it if the product's own pass can form the sum.
    fn apply_step(&self, step: Step, x: &[&[Self::Scalar]], y: &mut [&mut [Self::Scalar]]) {
        step.unfused(self, x, y);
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
        let reals: &mut [<Self::Scalar as Scalar>::Real] = cast_slice_mut(x);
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
