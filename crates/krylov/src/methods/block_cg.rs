//! Block conjugate gradients in Dubrulle's form, which holds the residuals as R = W σ with W orthonormal:
//!
//! ```text
//! ξ = (SᴴA S)⁻¹;    X += S ξ σ;    W ζ = W − A S ξ  (a QR factorization);    S = W + S ζᴴ;    σ = ζ σ
//! ```
//!
//! Nearly dependent residuals only make σ nearly singular, and σ is never inverted. Columns that the QR factorization
//! finds fully dependent are dropped from the block.

use compute::{Buffer, Real};
use num_complex::Complex64;

use crate::algebra::{Space, dense};
use crate::driver::{refuse_preconditioner, run};
use crate::least_squares;
use crate::lockstep::{goal, open_systems};
use crate::run::Run;
use crate::system::System;
use crate::{Error, Operator, Options, Outcome, Problem, Solution};

/// A small matrix, as its columns.
type Columns = Vec<Vec<Complex64>>;

/// Block CG over all right-hand sides at once, for positive definite A: the paper's baseline. It needs few products,
/// but O(p²) vector operations a step for p systems, and holds 4 p vectors.
pub fn block_cg<A: Operator + ?Sized>(
    a: &A,
    problem: Problem<'_, A::Scalar>,
    options: &Options,
) -> Result<Solution<A::Scalar>, Error> {
    refuse_preconditioner(&problem, "block_cg")?;
    run(a, problem, options, |run, systems| {
        while systems.iter().any(|system| system.outcome.is_none()) {
            let (mut open, residuals) = open_systems(run, systems);
            iterate(run, &mut open, residuals);
        }
        least_squares::mend(run, systems)
    })
}

fn iterate<T: Real>(run: &mut Run<'_, '_, T>, systems: &mut [&mut System<'_, T>], mut w: Vec<Buffer<T>>) {
    let space = run.space;
    let goals: Vec<f64> = systems.iter().map(|system| goal(run, system, false)).collect();
    systems.iter_mut().for_each(|system| system.reset_milestone());
    let mut sigma = orthonormalize(space, &mut w, None);
    let (mut s, mut spare): (Vec<_>, Vec<_>) = w.iter().map(|w| (space.copy_of(w), space.zeros())).unzip();
    let mut gram = Vec::new();
    let mut turn = 0;
    loop {
        let mut is_done = true;
        for ((system, column), goal) in systems.iter_mut().zip(&sigma).zip(&goals) {
            let norm = column.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt();
            run.record(system, norm, None);
            system.keep_if_best(space);
            is_done &= norm <= *goal || system.is_lost(run.patience());
        }
        if is_done || systems.iter().any(|system| run.interruption(system).is_some()) {
            return;
        }
        let p = s.len();
        space.apply(s.iter().zip(&mut spare).map(|(s, product)| (&s[..], &mut product[..])));
        // The products belong to no system in particular, so they are charged in turn.
        (turn..turn + p).for_each(|i| systems[i % systems.len()].matvecs += 1);
        turn += p;
        space.inner_products(&s, &spare, &mut gram);
        let mut xi = dense::invert(&gram);
        space.broadcast_from_root(bytemuck::cast_slice_mut(&mut xi));
        if !xi.iter().all(|z| z.is_finite()) {
            return systems.iter_mut().for_each(|system| system.if_stuck = Outcome::Breakdown);
        }

        let xi: Columns = xi.chunks(p).map(<[_]>::to_vec).collect();
        let steps = product(&xi, &sigma);
        systems.iter_mut().for_each(|system| system.x_is_zero = false);
        space.add_combinations(&mut systems.iter_mut().map(|s| &mut s.x[..]).collect::<Vec<_>>(), &s, |i, j| {
            steps[j][i]
        });
        space.add_combinations(&mut compute::writable(&mut w), &spare, |i, j| -xi[j][i]);
        let zeta = orthonormalize(space, &mut w, Some(1.0));

        spare.truncate(w.len());
        for (new, w) in spare.iter_mut().zip(&w) {
            space.update(new, 0.0, [(1.0, w)]);
        }
        space.add_combinations(&mut compute::writable(&mut spare), &s, |i, j| zeta[i][j].conj());
        std::mem::swap(&mut s, &mut spare);
        spare.truncate(w.len());
        sigma = product(&zeta, &sigma);
    }
}

/// Replaces `vectors` by an orthonormal basis of their span, and returns the coordinates of each in it. A vector adds
/// nothing if what is new in it is rounding, relative to `scale` or else to its own norm.
fn orthonormalize<T: Real>(space: &Space<'_, T>, vectors: &mut Vec<Buffer<T>>, scale: Option<f64>) -> Columns {
    let count = vectors.len();
    let mut parts = Vec::new();
    let mut coordinates = vec![vec![Complex64::ZERO; count]; count];
    for (mut vector, column) in std::mem::take(vectors).into_iter().zip(&mut coordinates) {
        let before = space.norm(&vector);
        let norm = space.orthogonalize(&mut vector, before, vectors, &mut parts, |i, part| column[i] += part);
        if norm > 10.0 * T::EPSILON * scale.unwrap_or(before).max(before) {
            space.scale(&mut vector, norm.recip());
            column[vectors.len()] = norm.into();
            vectors.push(vector);
        }
    }
    coordinates.iter_mut().for_each(|column| column.truncate(vectors.len()));
    coordinates
}

fn product(left: &Columns, right: &Columns) -> Columns {
    let rows = left.first().map_or(0, Vec::len);
    right
        .iter()
        .map(|column| (0..rows).map(|i| left.iter().zip(column).map(|(l, r)| l[i] * r).sum()).collect())
        .collect()
}
