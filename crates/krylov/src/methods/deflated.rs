//! The Galerkin projection over a deflation space, followed by a short recurrence.

use crate::driver::run;
use crate::lockstep::{self, Recurrence};
use crate::{DeflationSpace, Error, Operator, Options, Problem, Scalar, Solution, least_squares};

/// The whole method of the recurrence `R`, after a projection over `deflation`, which may be empty.
pub(crate) fn deflated<A: Operator + ?Sized, R: Recurrence<<A::Scalar as Scalar>::Real>>(
    a: &A,
    deflation: &DeflationSpace<A::Scalar>,
    problem: Problem<'_, A::Scalar>,
    options: &Options,
) -> Result<Solution<A::Scalar>, Error> {
    deflation.check_fits(a.vector_len())?;
    run(a, problem, options, |run, systems| {
        lockstep::solve::<_, R>(run, systems, &deflation.projector().scaled(run.exponent));
        least_squares::mend(run, systems)
    })
}
