//! The projection over earlier solutions, for related right-hand sides and positive definite A.
//!
//! The solutions are kept as an A-orthonormal set U beside A U. Then h = Uᴴr, x += U h and r −= A U h leave the error
//! smallest in the A-norm, at no cost in products.

use compute::{Buffer, Real};

use crate::algebra::Space;

/// Further solutions are not kept, which bounds the memory.
const MAX_SOLUTIONS: usize = 64;

pub(crate) struct EarlierSolutions<T> {
    u: Vec<Buffer<T>>,
    au: Vec<Buffer<T>>,
}

impl<T: Real> EarlierSolutions<T> {
    pub fn new() -> Self {
        Self { u: Vec::new(), au: Vec::new() }
    }

    /// Adds a solution, for one product, unless it lies in the span of the others.
    pub fn remember(&mut self, space: &Space<'_, T>, x: &[T]) {
        if self.u.len() == MAX_SOLUTIONS {
            return;
        }
        let mut u = space.copy_of(x);
        let mut au = space.zeros();
        let mut h = Vec::new();
        // Related solutions nearly cancel, so Gram-Schmidt runs twice, and A u is formed only afterwards.
        for _ in 0..2 {
            space.inner_products(&self.au, &[&u], &mut h);
            space.add_combinations(&mut [&mut u], &self.u, |i, _| -h[i]);
        }
        space.apply([(&u[..], &mut au[..])]);
        let [energy] = space.reduce(space.local_dot(&u, &au));
        if energy > 0.0 && space.norm(&u) > 100.0 * T::EPSILON * space.norm(x) {
            space.scale(&mut u, energy.sqrt().recip());
            space.scale(&mut au, energy.sqrt().recip());
            self.u.push(u);
            self.au.push(au);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.u.is_empty()
    }

    pub fn project(&self, space: &Space<'_, T>, x: &mut [T], r: &mut [T]) {
        let mut h = Vec::new();
        space.inner_products(&self.u, &[&*r], &mut h);
        space.add_combinations(&mut [x], &self.u, |i, _| h[i]);
        space.add_combinations(&mut [r], &self.au, |i, _| -h[i]);
    }
}
