//! D-CGLS: the Galerkin projection, then conjugate gradients on A² x = A b in the form that keeps r = b − A x.
//!
//! ```text
//! s = A r;    p = s + (‖s‖² / ‖s₋‖²) p;    q = A p;    α = ‖s‖² / ‖q‖²;    x += α p;    r −= α q
//! ```
//!
//! It minimizes ‖r‖ over the even polynomials in A, where Minres takes all. On a spectrum that is symmetric about zero
//! those are the best anyway.

use compute::{Buffer, Real};

use super::deflated::deflated;
use crate::algebra::{Space, update};
use crate::driver::refuse_preconditioner;
use crate::lockstep::{Active, Recurrence};
use crate::{DeflationSpace, Error, Operator, Options, Problem, Solution};

/// A stand-in for [`d_minres`](crate::d_minres) when the spectrum is nearly symmetric about zero, as that of a Dirac
/// operator is. There it takes about as many products, with half the vector work and 4 vectors a system. On a
/// one-sided spectrum it is far slower.
pub fn d_cgls<A: Operator + ?Sized>(
    a: &A,
    deflation: &DeflationSpace<A::Scalar>,
    problem: Problem<'_, A::Scalar>,
    options: &Options,
) -> Result<Solution<A::Scalar>, Error> {
    refuse_preconditioner(&problem, "d_cgls")?;
    deflated::<_, Cgls<_>>(a, deflation, problem, options)
}

struct Cgls<T> {
    r: Buffer<T>,
    p: Buffer<T>,
    /// s, then q.
    product: Buffer<T>,
    /// ‖s‖².
    gamma: f64,
    /// x += α p waits for the sweep that replaces p.
    alpha: f64,
}

impl<T: Real> Recurrence<T> for Cgls<T> {
    const IS_MONOTONIC: bool = true;

    fn start(space: &Space<'_, T>, r: Buffer<T>, _: f64, _: &Options) -> Self {
        Self { r, p: space.zeros(), product: space.zeros(), gamma: f64::INFINITY, alpha: 0.0 }
    }

    fn products(&self) -> usize {
        2
    }

    fn step(space: &Space<'_, T>, systems: &mut [Active<'_, '_, T, Self>]) {
        let square = |a: &mut Active<'_, '_, T, Self>| space.local_dot(&a.state.product, &a.state.product);
        space.apply(systems.iter_mut().map(|a| (&a.state.r[..], &mut a.state.product[..])));
        space.reduce_each(systems, square, |Active { system, state: s, .. }, [gamma]| {
            space.sweep(2, [&mut system.x, &mut s.p], |at, [x, p]| {
                update(x, 1.0, [(s.alpha, p)]);
                [update(p, gamma / s.gamma, [(1.0, at.of(&s.product))])]
            });
            s.gamma = gamma;
        });
        space.apply(systems.iter_mut().map(|a| (&a.state.p[..], &mut a.state.product[..])));
        space.reduce_each(systems, square, |a, [qq]| a.state.alpha = a.state.gamma / qq);
        space.reduce_each(
            systems,
            |Active { state: s, .. }| space.update(&mut s.r, 1.0, [(-s.alpha, &s.product)]),
            |a, [square]| a.norm = square.sqrt(),
        );
    }

    fn finish(self, space: &Space<'_, T>, x: &mut [T]) {
        if self.alpha.is_finite() {
            space.update(x, 1.0, [(self.alpha, &self.p)]);
        }
    }
}
