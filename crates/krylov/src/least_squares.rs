//! The last resort for a Hermitian system on which a method has failed.
//!
//! If b has a part outside the range of A, the Galerkin methods diverge, and a projection over a nearly null vector
//! swamps x. Plain Minres from the initial guess has neither fault, and can tell that the system is singular.

use compute::Real;

use crate::Outcome;
use crate::deflation::Projector;
use crate::lockstep;
use crate::methods::minres::Minres;
use crate::run::Run;
use crate::system::{NOTICEABLY_LESS, System};

/// Whether the method gave up on `system` well above the rounding floor.
pub(crate) fn is_needed<T: Real>(system: &System<'_, T>) -> bool {
    let gave_up = matches!(system.outcome, Some(Outcome::Stagnated | Outcome::Breakdown | Outcome::Singular));
    gave_up && system.residual > 1000.0 * T::EPSILON
}

/// Solves `system` again by Minres, and leaves the better of the two results.
pub(crate) fn retry<T: Real>(run: &mut Run<'_, '_, T>, system: &mut System<'_, T>) {
    let first_outcome = system.outcome;
    let first_residual = system.residual;
    let first_x = system.start_again(run.space);
    lockstep::solve::<T, Minres<T>>(run, std::slice::from_mut(system), &Projector::none());

    // Nothing is below the least-squares residual, except by the rounding of a swamped x.
    let margin = if system.outcome == Some(Outcome::Singular) { NOTICEABLY_LESS } else { 1.0 };
    if first_residual < margin * system.residual {
        system.x = first_x;
        system.residual = first_residual;
        system.outcome = if run.stopped { Some(Outcome::Stopped) } else { first_outcome };
    }
}
