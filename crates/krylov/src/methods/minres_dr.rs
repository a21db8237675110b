//! Minres-DR (the paper's section 6): the least-squares solution and the harmonic Ritz vectors of each cycle.
//!
//! With T̄ = Q [R; 0] and q the last column of Q, the new basis spans the chosen harmonic Ritz vectors and q, along
//! which the residual lies. It is then rotated to Ritz vectors of that subspace. The paper does not do this, but it
//! restores A yᵢ = θᵢ yᵢ + sᵢ v_{k+1}, so that both methods share one Lanczos process and one deflation space.

use faer::{Col, ColRef, Mat, MatRef};

use super::minres::Minres;
use crate::algebra::dense::{full_qr, invert_upper, symmetric_eigen};
use crate::driver::{refuse_preconditioner, run};
use crate::restarted::{self, Projected, Restart};
use crate::{Error, Operator, Options, Problem, Solution, Which};

/// Minres with deflated restarting, for any Hermitian A. It solves the first system, whose residual never rises, and
/// finds eigenpairs in the same cycles, then solves any further systems by [`d_minres`](crate::d_minres).
/// Storage and products are those of [`lan_dr`](crate::lan_dr).
pub fn minres_dr<A: Operator + ?Sized>(
    a: &A,
    problem: Problem<'_, A::Scalar>,
    options: &Options,
) -> Result<Solution<A::Scalar>, Error> {
    refuse_preconditioner(&problem, "minres_dr")?;
    run(a, problem, options, |run, systems| restarted::solve::<_, Minres<_>>(run, systems, end_cycle))
}

fn end_cycle(projected: &Projected<'_>) -> Result<Restart, Error> {
    let Projected { t, c, .. } = *projected;
    let m = t.ncols();

    // Step 4: d minimizes ‖c − T̄ d‖.
    let (q, r) = full_qr(t);
    let r_inverse = invert_upper(r.as_ref());
    if !(r_inverse.is_all_finite() && r_inverse.norm_max() * projected.negligible < 1.0) {
        // A has a null vector in the basis, which harmonic Ritz values cannot see.
        return Ok(Restart { singular: true, d: Col::zeros(m), ..super::lan_dr::end_cycle(projected)? });
    }
    let d = &r_inverse * (q.subcols(0, m).transpose() * c);

    // Steps 3 and 5.
    let mut p = match bordered_subspace(projected, q.col(m))? {
        Some(p) => p,
        None => harmonic_subspace(projected, q.as_ref(), r_inverse.as_ref())?,
    };
    let k = p.ncols() - 1;
    let kept = p.submatrix(0, 0, m, k).to_owned();
    let (theta, rotation) = symmetric_eigen((kept.transpose() * t.subrows(0, m) * &kept).as_ref())?;
    p.submatrix_mut(0, 0, m, k).copy_from(kept * rotation);
    let s = p.col(k).transpose() * t * p.submatrix(0, 0, m, k);
    Ok(Restart { c: p.transpose() * (c - t * &d), s: s.iter().copied().collect(), p, theta, d, singular: false })
}

/// P from the symmetric matrix that T̄ becomes with one more column, chosen so that q is its null vector. Its other
/// eigenvalues are the harmonic Ritz values, and it stays accurate when A is nearly singular. `None` if the corner
/// entry is too large for that, or if other pairs than those nearest zero are kept.
fn bordered_subspace(projected: &Projected<'_>, q: ColRef<'_, f64>) -> Result<Option<Mat<f64>>, Error> {
    let t = projected.t;
    let options = projected.options;
    let m = t.ncols();
    let k = projected.keep;
    let corner = -projected.beta() * q[m - 1] / q[m];
    if options.which != Which::NearestZero
        || options.keep_largest > 0
        || corner.is_nan()
        || corner.abs() > 1e3 * t.norm_max()
    {
        return Ok(None);
    }
    let bordered = Mat::from_fn(m + 1, m + 1, |i, j| {
        if j < m {
            t[(i, j)]
        } else if i < m {
            t[(m, i)]
        } else {
            corner
        }
    });
    let (values, vectors) = symmetric_eigen(bordered.as_ref())?;
    let mut nearest: Vec<usize> = (0..=m).collect();
    nearest.sort_by(|&i, &j| values[i].abs().total_cmp(&values[j].abs()));
    let z = Mat::from_fn(m + 1, k + 1, |row, i| vectors[(row, nearest[i])]);
    // Rotate these so that only the last has a last entry.
    let (turn, _) = full_qr(z.row(m).transpose().as_mat());
    let mut p = z * turn.reverse_cols();
    p.row_mut(m).subcols_mut(0, k).fill(0.0);
    Ok(Some(p))
}

/// P from H z = μ z with H = R⁻ᵀ T R⁻¹, whose harmonic Ritz pairs are 1/μ and R⁻¹z.
fn harmonic_subspace(
    projected: &Projected<'_>,
    q: MatRef<'_, f64>,
    r_inverse: MatRef<'_, f64>,
) -> Result<Mat<f64>, Error> {
    let m = projected.t.ncols();
    let (mu, z) = symmetric_eigen((r_inverse.transpose() * q.submatrix(0, 0, m, m)).as_ref())?;
    let g = r_inverse * z;
    let harmonic: Vec<f64> = mu.iter().map(|mu| mu.recip()).collect();
    let rayleigh: Vec<f64> = mu.iter().zip(g.col_iter()).map(|(mu, g)| mu / g.squared_norm_l2()).collect();
    let kept = projected.choose(&harmonic, &rayleigh);
    let k = kept.len();
    let columns = Mat::from_fn(m + 1, k + 1, |row, i| {
        if i == k {
            q[(row, m)]
        } else if row < m {
            g[(row, kept[i])]
        } else {
            0.0
        }
    });
    Ok(full_qr(columns.as_ref()).0.subcols(0, k + 1).to_owned())
}
