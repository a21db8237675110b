//! D-Minres (the paper's section 6): the Galerkin projection over a deflation space, then plain Minres.

use super::deflated::deflated;
use super::minres::Minres;
use crate::{DeflationSpace, Error, Operator, Options, Problem, Solution};

/// Deflated Minres: [`minres`](crate::minres) after a projection over `deflation`, which usually comes from
/// [`minres_dr`](crate::minres_dr) on the same A. See also [`Options::reproject`] and [`Options::related`].
pub fn d_minres<A: Operator + ?Sized>(
    a: &A,
    deflation: &DeflationSpace<A::Scalar>,
    problem: Problem<'_, A::Scalar>,
    options: &Options,
) -> Result<Solution<A::Scalar>, Error> {
    deflated::<_, Minres<_>>(a, deflation, problem, options)
}
