//! Conjugate gradients (Hestenes and Stiefel). With ρ = ‖r‖²:
//!
//! ```text
//! α = ρ / pᴴA p;    x += α p;    r −= α A p;    p = r + (ρ_new / ρ) p
//! ```

use compute::{Buffer, Real};

use crate::algebra::{Space, update};
use crate::lockstep::{self, Active, Recurrence};
use crate::{DeflationSpace, Error, Operator, Options, Problem, Solution};

/// Conjugate gradients, for positive definite A. On an indefinite A it carries on unless pᴴA p vanishes, and often
/// converges, though [`minres`](crate::minres) is the safe choice. It holds 4 vectors for each system in lockstep.
pub fn cg<A: Operator + ?Sized>(
    a: &A,
    problem: Problem<'_, A::Scalar>,
    options: &Options,
) -> Result<Solution<A::Scalar>, Error> {
    lockstep::deflated::<_, Cg<_>>(a, &DeflationSpace::default(), problem, options)
}

pub(crate) struct Cg<T> {
    r: Buffer<T>,
    p: Buffer<T>,
    ap: Buffer<T>,
    alpha: f64,
}

impl<T: Real> Recurrence<T> for Cg<T> {
    const PRODUCTS: usize = 1;
    const IS_MONOTONIC: bool = false;

    fn start(space: &Space<'_, T>, r: Buffer<T>, _: f64) -> Self {
        Self { p: r.clone(), r, ap: space.zeros(), alpha: 0.0 }
    }

    fn step(space: &Space<'_, T>, systems: &mut [Active<'_, '_, T, Self>]) {
        space.apply(systems.iter_mut().map(|a| (&a.state.p[..], &mut a.state.ap[..])));
        space.reduce_each(
            systems,
            |a| space.local_dot(&a.state.p, &a.state.ap),
            |a, [pap]| a.state.alpha = a.norm * a.norm / pap,
        );
        space.reduce_each(
            systems,
            |Active { state, .. }| space.update(&mut state.r, 1.0, [(-state.alpha, &state.ap)]),
            |Active { system, state: Self { r, p, alpha, .. }, norm, .. }, [rho]| {
                let beta = rho / (*norm * *norm);
                *norm = if beta.is_finite() { rho.sqrt() } else { f64::NAN };
                if beta.is_finite() {
                    space.sweep(2, [&mut system.x, p], |at, [x, p]| {
                        update(x, 1.0, [(*alpha, p)]);
                        update(p, beta, [(1.0, at.of(r))]);
                        []
                    });
                }
            },
        );
    }
}
