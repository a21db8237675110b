//! D-CG (the paper's section 5): the Galerkin projection over a deflation space, then plain CG.

use super::cg::Cg;
use super::deflated::deflated;
use crate::{DeflationSpace, Error, Operator, Options, Problem, Solution};

/// Deflated CG: [`cg`](crate::cg) after a projection over `deflation`, which usually comes from
/// [`lan_dr`](crate::lan_dr) on the same A. See also [`Options::reproject`] and [`Options::related`].
pub fn d_cg<A: Operator + ?Sized>(
    a: &A,
    deflation: &DeflationSpace<A::Scalar>,
    problem: Problem<'_, A::Scalar>,
    options: &Options,
) -> Result<Solution<A::Scalar>, Error> {
    deflated::<_, Cg<_>>(a, deflation, problem, options)
}
