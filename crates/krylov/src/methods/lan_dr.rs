//! Lan-DR (the paper's section 3): the Galerkin solution and the Ritz vectors of each cycle.

use faer::{Col, Mat};

use super::cg::Cg;
use crate::algebra::dense::symmetric_eigen;
use crate::driver::{refuse_preconditioner, run};
use crate::restarted::{self, Projected, Restart};
use crate::{Error, Operator, Options, Problem, Solution};

/// Lanczos with deflated restarting. It solves the first system and finds eigenpairs in the same cycles, then solves
/// any further systems by [`d_cg`](crate::d_cg). For indefinite A its eigenpairs are sound, but its residual is
/// erratic: prefer [`minres_dr`](crate::minres_dr).
///
/// Lan-DR(m, k) holds m + 2 vectors, and takes m products in its first cycle and m − k in each later one.
pub fn lan_dr<A: Operator + ?Sized>(
    a: &A,
    problem: Problem<'_, A::Scalar>,
    options: &Options,
) -> Result<Solution<A::Scalar>, Error> {
    refuse_preconditioner(&problem, "lan_dr")?;
    run(a, problem, options, |run, systems| restarted::solve::<_, Cg<_>>(run, systems, end_cycle))
}

pub(crate) fn end_cycle(projected: &Projected<'_>) -> Result<Restart, Error> {
    let Projected { t, c, .. } = *projected;
    let m = t.ncols();
    let beta = projected.beta();
    let (theta, g) = symmetric_eigen(t.subrows(0, m))?;

    // Step 4: T d = c. The new residual is ρ v_{m+1}, where the sign of ρ matters.
    let singular = theta.iter().any(|value| value.abs() <= projected.negligible);
    let parts = g.transpose() * c.subrows(0, m);
    let d = &g * Col::from_fn(m, |i| if singular { 0.0 } else { parts[i] / theta[i] });
    let rho = -beta * d[m - 1];

    // Steps 3 and 5: keep k Ritz vectors, and go on from v_{m+1}.
    let kept = projected.choose(&theta, &theta);
    let k = kept.len();
    Ok(Restart {
        p: Mat::from_fn(
            m + 1,
            k + 1,
            |row, i| if i < k && row < m { g[(row, kept[i])] } else { f64::from(i == k && row == m) },
        ),
        theta: kept.iter().map(|&i| theta[i]).collect(),
        s: kept.iter().map(|&i| beta * g[(m - 1, i)]).collect(),
        c: Col::from_fn(k + 1, |i| if i == k { rho } else { 0.0 }),
        d,
        singular,
    })
}
