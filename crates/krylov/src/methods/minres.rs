//! Minres (Paige and Saunders): Lanczos, with Givens rotations that keep the QR factors of its tridiagonal matrix.
//!
//! ```text
//! β₊ v₊ = A v − α v − β v₋;    d = (v − δ d₋ − ε d₋₋)/γ;    x += τ d
//! ```
//!
//! γ needs β₊, so the update of d and x waits for the next step, whose sweep reads the same v anyway. The Lanczos
//! vectors are stored as u = β v, which saves the pass that would normalize them.

use compute::{Buffer, Real};

use crate::algebra::{Piece, Space, update};
use crate::lockstep::{self, Active, Recurrence};
use crate::{DeflationSpace, Error, Operator, Options, Problem, Solution};

/// Minres, for any Hermitian A. Its residual never rises. It holds 6 vectors for each system in lockstep.
pub fn minres<A: Operator + ?Sized>(
    a: &A,
    problem: Problem<'_, A::Scalar>,
    options: &Options,
) -> Result<Solution<A::Scalar>, Error> {
    lockstep::deflated::<_, Minres<_>>(a, &DeflationSpace::default(), problem, options)
}

pub(crate) struct Minres<T> {
    u: Buffer<T>,
    u_before: Buffer<T>,
    au: Buffer<T>,
    d: Buffer<T>,
    d_before: Buffer<T>,
    alpha: f64,
    /// The norms of `u` and `u_before`.
    beta: f64,
    beta_before: f64,
    /// Cosine and sine of the last two rotations, latest first.
    rotations: [(f64, f64); 2],
    /// The residual norm, with its sign.
    phi: f64,
    pending: Advance,
}

/// d₋₋ becomes the new d = `from_u` · u₋ + `from_d` · d₋ + `from_d_before` · d₋₋; then x += τ d.
#[derive(Clone, Copy, Default)]
struct Advance {
    from_u: f64,
    from_d: f64,
    from_d_before: f64,
    tau: f64,
}

impl Advance {
    fn apply<T: Real>(self, at: Piece, x: &mut [T], d_before: &mut [T], d: &[T], u_before: &[T]) {
        update(d_before, self.from_d_before, [(self.from_u, u_before), (self.from_d, at.of(d))]);
        update(x, 1.0, [(self.tau, d_before)]);
    }
}

impl<T: Real> Recurrence<T> for Minres<T> {
    const PRODUCTS: usize = 1;

    fn start(space: &Space<'_, T>, u: Buffer<T>, norm: f64) -> Self {
        let [u_before, au, d, d_before] = std::array::from_fn(|_| space.zeros());
        let (rotations, pending) = ([(1.0, 0.0); 2], Advance::default());
        Self {
            u,
            u_before,
            au,
            d,
            d_before,
            alpha: 0.0,
            beta: norm,
            beta_before: f64::INFINITY,
            rotations,
            phi: norm,
            pending,
        }
    }

    fn step(space: &Space<'_, T>, systems: &mut [Active<'_, '_, T, Self>]) {
        space.apply(systems.iter_mut().map(|a| (&a.state.u[..], &mut a.state.au[..])));
        space.reduce_each(
            systems,
            |a| space.local_dot(&a.state.u, &a.state.au),
            |a, [uau]| a.state.alpha = uau / (a.state.beta * a.state.beta),
        );
        space.reduce_each(
            systems,
            |Active { system, state: s, .. }| {
                space.sweep(7, [&mut system.x, &mut s.d_before, &mut s.u_before], |at, [x, d_before, u_before]| {
                    s.pending.apply(at, x, d_before, &s.d, u_before);
                    let terms = [(s.beta.recip(), at.of(&s.au)), (-s.alpha / s.beta, at.of(&s.u))];
                    [update(u_before, -s.beta / s.beta_before, terms)]
                })
            },
            |a, [square]| a.norm = a.state.rotate(square.sqrt()),
        );
    }

    fn finish(mut self, space: &Space<'_, T>, x: &mut [T]) {
        if self.pending.tau != 0.0 {
            space.sweep(3, [x, &mut self.d_before], |at, [x, d_before]| {
                self.pending.apply(at, x, d_before, &self.d, at.of(&self.u_before));
                []
            });
        }
    }
}

impl<T> Minres<T> {
    /// Takes in the new column (β, α, β₊) of the tridiagonal matrix, and returns the new residual norm.
    fn rotate(&mut self, beta_next: f64) -> f64 {
        let [(cos, sin), (cos_before, sin_before)] = self.rotations;
        let above = if self.beta_before.is_finite() { self.beta } else { 0.0 };
        let (epsilon, turned) = (sin_before * above, cos_before * above);
        let (delta, diagonal) = (cos * turned + sin * self.alpha, cos * self.alpha - sin * turned);
        let gamma = (diagonal * diagonal + beta_next * beta_next).sqrt();
        self.rotations = [(diagonal / gamma, beta_next / gamma), (cos, sin)];
        let tau = self.phi * diagonal / gamma;
        self.phi *= -beta_next / gamma;
        self.pending = match self.phi.is_finite() {
            true => Advance {
                from_u: (self.beta * gamma).recip(),
                from_d: -delta / gamma,
                from_d_before: -epsilon / gamma,
                tau,
            },
            false => Advance::default(),
        };
        std::mem::swap(&mut self.u, &mut self.u_before);
        std::mem::swap(&mut self.d, &mut self.d_before);
        (self.beta, self.beta_before) = (beta_next, self.beta);
        self.phi.abs()
    }
}
