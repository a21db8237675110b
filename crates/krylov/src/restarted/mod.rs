//! The cycles that Lan-DR and Minres-DR share.
//!
//! Both keep A V_m = V_{m+1} T̄ and hold the linear residual as coordinates, r = V_{m+1} c. T̄ and c are real even when A
//! is complex. Between cycles the basis is k approximate eigenvectors and one more vector, with
//!
//! ```text
//! A yᵢ = θᵢ yᵢ + sᵢ v_{k+1}
//! ```
//!
//! so θᵢ is the Rayleigh quotient of yᵢ and |sᵢ| its residual norm. The methods differ only in how a cycle ends.

mod goal;
mod lanczos;
mod orthogonality;
mod restart;

use compute::Real;

pub use self::goal::Goal;
use self::lanczos::Lanczos;
pub use self::restart::{Projected, Restart};
use crate::algebra::Space;
use crate::least_squares;
use crate::lockstep::{self, Recurrence};
use crate::methods::minres::Minres;
use crate::run::Run;
use crate::system::System;
use crate::{Cycle, DeflationSpace, Error, Options, Outcome, Progress, Warning};

/// How a method ends a cycle.
pub type EndCycle = fn(&Projected<'_>) -> Result<Restart, Error>;

/// Runs cycles on the first system that is not yet solved, then the deflated recurrence `R` on the others.
pub(crate) fn solve<T: Real, R: Recurrence<T>>(
    run: &mut Run<'_, '_, T>,
    systems: &mut [System<'_, T>],
    end_cycle: EndCycle,
) -> Result<(), Error> {
    let goal = Goal::new(run);
    let mut first = systems.iter_mut().find(|system| system.outcome.is_none());
    let (mut pairs, outcome) = cycles(run, run.space, first.as_deref_mut(), &goal, 0, end_cycle)?;
    pairs.recompute(run.space);
    run.eigen_outcome = Some(goal.verdict(outcome, &pairs, run.cycles.last().map_or(0.0, |cycle| cycle.norm)));

    if let Some(first) = first {
        if run.options.cycles.is_some() {
            run.best_residuals(&mut [first]);
            let unsolved = run.interruption(first).unwrap_or(Outcome::LimitReached);
            first.outcome = Some(if first.residual <= run.options.tolerance { Outcome::Converged } else { unsolved });
        } else {
            // Usually this only checks. D-Minres repairs whatever rounding or a nearly singular T̄ has left.
            lockstep::solve::<T, Minres<T>>(run, std::slice::from_mut(first), &pairs.projector());
        }
    }
    lockstep::solve::<T, R>(run, systems, &pairs.projector());
    run.deflation = pairs;
    least_squares::mend(run, systems)
}

/// Runs cycles until `goal` is met, improving the system's x on the way. The pairs' residuals are estimates.
pub(crate) fn cycles<T: Real>(
    run: &mut Run<'_, '_, T>,
    space: &Space<'_, T>,
    mut system: Option<&mut System<'_, T>>,
    goal: &Goal,
    attempt: u64,
    end_cycle: EndCycle,
) -> Result<(DeflationSpace<T>, Outcome), Error> {
    let options = run.options;
    if space.order == 0 {
        return Ok((DeflationSpace::default(), Outcome::Converged));
    }
    let residual = system.as_deref_mut().and_then(|system| {
        system.matvecs += usize::from(!system.x_is_zero);
        let residual = run.best_residuals(&mut [system]).pop();
        run.record(system, system.residual * system.b_norm, None);
        system.x_is_zero = false;
        residual
    });
    let mut lanczos = Lanczos::new(space, options, residual, options.seed.wrapping_add(attempt << 32));
    let b_norm = system.as_ref().map_or(1.0, |system| system.b_norm);
    let mut unused_x = system.is_none().then(|| space.zeros());
    let mut products = 0;
    let mut relative = lanczos.residual_norm() / b_norm;
    let mut is_given_up = false;

    for number in 1.. {
        lanczos.begin_cycle();
        let mut steps = 0;
        while steps == 0 || !(lanczos.is_full() || run.stopped) {
            lanczos.step()?;
            steps += 1;
            run.report(Progress {
                column: 0,
                matvecs: products + steps,
                residual: relative,
                cycle: None,
                iterate: None,
            });
        }
        products += steps;
        let (orthogonality, reorthogonalized) = lanczos.audit()?;
        let restart = end_cycle(&lanczos.projected())?.agreed(space, options.which);
        let x = system.as_deref_mut().map(|system| &mut system.x).or(unused_x.as_mut());
        lanczos.restart(&restart, x.map_or(&mut [], |x| x), T::EPSILON.powi(2) * b_norm);

        if restart.singular && !is_given_up && relative > options.tolerance {
            run.warnings.push(Warning::SingularProjection { cycle: number });
            is_given_up = true;
        }
        let is_known = run.warnings.iter().any(|warning| matches!(warning, Warning::LostOrthogonality { .. }));
        if orthogonality > 10.0 * T::EPSILON.sqrt() && !is_known {
            run.warnings.push(Warning::LostOrthogonality { cycle: number, loss: orthogonality });
        }
        if !is_given_up {
            relative = lanczos.residual_norm() / b_norm;
        }
        let values = restart.theta;
        let residuals = restart.s.iter().map(|s| s.abs()).collect::<Vec<_>>();
        let norm = lanczos.norm;
        let converged = goal.converged(&values, &residuals, norm);
        let cycle = Cycle {
            number,
            matvecs: products,
            residual: relative,
            values,
            residuals,
            converged,
            norm,
            orthogonality,
            reorthogonalized,
        };
        match system.as_deref_mut() {
            Some(system) => {
                system.matvecs += steps;
                run.record(system, relative * b_norm, Some(&cycle));
                system.keep_if_best(space);
            }
            None => {
                run.report(Progress { column: 0, matvecs: products, residual: 0.0, cycle: Some(&cycle), iterate: None })
            }
        }
        let is_lost = system.as_ref().is_some_and(|system| system.is_lost(run.patience()));
        let is_solved = is_given_up || is_lost || relative <= options.tolerance.max(T::EPSILON);
        let outcome = ending(run, goal, &cycle, is_solved);
        run.cycles.push(cycle);
        if let Some(outcome) = outcome {
            return Ok((lanczos.into_pairs(), outcome));
        }
    }
    unreachable!("the limit on products ends the loop")
}

/// Why `cycle` is the last, if it is.
fn ending<T: Real>(run: &Run<'_, '_, T>, goal: &Goal, cycle: &Cycle, is_solved: bool) -> Option<Outcome> {
    let Options { cycles, basis, which, .. } = *run.options;
    let is_met = goal.is_met(cycle, which);
    let is_done = match cycles {
        Some(cycles) => cycle.number == cycles,
        // Once the pairs have converged, the deflated recurrence finishes the system more cheaply than cycles would.
        None => is_met && (is_solved || goal.wanted > 0),
    };
    let is_last = is_done || run.stopped || basis >= run.space.order || cycle.matvecs >= run.max_matvecs();
    let unmet = if run.stopped { Outcome::Stopped } else { Outcome::LimitReached };
    is_last.then_some(if is_met { Outcome::Converged } else { unmet })
}
