//! Conjugate gradients (Hestenes and Stiefel). With ρ = ‖r‖²:
//!
//! ```text
//! α = ρ / pᴴA p;    x += α p;    r −= α A p;    p = r + (ρ_new / ρ) p
//! ```
//!
//! With a preconditioner M, z = M r takes the place of r in p, and ρ = rᴴz.

use compute::{Buffer, Real};

use super::deflated::deflated;
use crate::algebra::{Space, update};
use crate::lockstep::{Active, Recurrence};
use crate::{DeflationSpace, Error, Operator, Options, Problem, Solution};

/// Conjugate gradients, for positive definite A. On an indefinite A it carries on unless pᴴA p vanishes, and often
/// converges, though [`minres`](crate::minres) is the safe choice. It holds 4 vectors for each system in lockstep.
pub fn cg<A: Operator + ?Sized>(
    a: &A,
    problem: Problem<'_, A::Scalar>,
    options: &Options,
) -> Result<Solution<A::Scalar>, Error> {
    deflated::<_, Cg<_>>(a, &DeflationSpace::default(), problem, options)
}

pub(crate) struct Cg<T> {
    r: Buffer<T>,
    p: Buffer<T>,
    ap: Buffer<T>,
    /// Only with a preconditioner.
    z: Option<Buffer<T>>,
    rho: f64,
    alpha: f64,
}

impl<T: Real> Recurrence<T> for Cg<T> {
    const IS_MONOTONIC: bool = false;

    fn start(space: &Space<'_, T>, r: Buffer<T>, norm: f64, _: &Options) -> Self {
        let mut p = space.zeros();
        space.precondition([(&r[..], &mut p[..])]);
        let z = space.zeros_if_preconditioned();
        let rho = if z.is_some() { space.reduce(space.local_dot(&r, &p))[0] } else { norm * norm };
        Self { r, p, ap: space.zeros(), z, rho, alpha: 0.0 }
    }

    fn step(space: &Space<'_, T>, systems: &mut [Active<'_, '_, T, Self>]) {
        space.apply(systems.iter_mut().map(|a| (&a.state.p[..], &mut a.state.ap[..])));
        space.reduce_each(
            systems,
            |a| space.local_dot(&a.state.p, &a.state.ap),
            |a, [pap]| a.state.alpha = a.state.rho / pap,
        );
        space.reduce_each(
            systems,
            |Active { state, .. }| space.update(&mut state.r, 1.0, [(-state.alpha, &state.ap)]),
            |a, [square]| {
                a.norm = square.sqrt();
                if a.state.z.is_none() {
                    turn(space, a, square);
                    a.state.rho = a.norm * a.norm;
                }
            },
        );
        if space.preconditioner.is_some() {
            space.precondition(systems.iter_mut().filter_map(|a| Some((&a.state.r[..], &mut a.state.z.as_mut()?[..]))));
            space.reduce_each(
                systems,
                |Active { state, .. }| space.local_dot(&state.r, state.z.as_ref().unwrap_or(&state.r)),
                |a, [rho]| turn(space, a, rho),
            );
        }
    }
}

/// Advances x along p, and makes the next p.
fn turn<T: Real>(space: &Space<'_, T>, active: &mut Active<'_, '_, T, Cg<T>>, new_rho: f64) {
    let Cg { r, p, z, rho, alpha, .. } = &mut active.state;
    let beta = new_rho / std::mem::replace(rho, new_rho);
    if !beta.is_finite() {
        active.norm = f64::NAN;
        return;
    }
    let z = z.as_ref().unwrap_or(r);
    space.sweep(2, [&mut active.system.x, p], |at, [x, p]| {
        update(x, 1.0, [(*alpha, p)]);
        update(p, beta, [(1.0, at.of(z))]);
        []
    });
}
