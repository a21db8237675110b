//! D-CG (the paper's section 5): the Galerkin projection over a deflation space, then plain CG.

use super::cg::Cg;
use crate::run::run;
use crate::{DeflationSpace, Error, Operator, Options, Problem, Solution, lockstep};

/// Deflated CG: [`cg`](crate::cg) after a projection over `deflation`, which usually comes from
/// [`lan_dr`](crate::lan_dr) on the same A. See also [`Options::reproject`] and [`Options::related`].
pub fn d_cg<A: Operator + ?Sized>(
    a: &A,
    deflation: &DeflationSpace<A::Scalar>,
    problem: Problem<'_, A::Scalar>,
    options: &Options,
) -> Result<Solution<A::Scalar>, Error> {
    deflation.check_fits(a.vector_len())?;
    run(a, problem, options, |run, systems| {
        lockstep::solve::<_, Cg<_>>(run, systems, &deflation.projector());
        Ok(())
    })
}
