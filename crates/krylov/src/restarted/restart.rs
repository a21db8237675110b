//! The small problem at the end of a cycle, and a method's answer to it.

use compute::Real;
use faer::{Col, ColRef, Mat, MatRef};

use crate::algebra::Space;
use crate::{Options, Which};

#[derive(Clone, Copy)]
pub struct Projected<'a> {
    /// T̄, of m + 1 rows and m columns.
    pub t: MatRef<'a, f64>,
    /// The residual's m + 1 coordinates.
    pub c: ColRef<'a, f64>,
    /// k, which is at most m.
    pub keep: usize,
    /// An eigenvalue of this size is zero within rounding.
    pub negligible: f64,
    pub options: &'a Options,
}

impl Projected<'_> {
    /// The entry of T̄ below T.
    pub fn beta(&self) -> f64 {
        self.t[(self.t.ncols(), self.t.ncols() - 1)]
    }

    /// The k pairs to keep. Nearness to zero is judged by `interior` values, and the ends of the spectrum by `exterior`.
    pub fn choose(&self, interior: &[f64], exterior: &[f64]) -> Vec<usize> {
        let which = self.options.which;
        let values = if which == Which::NearestZero { interior } else { exterior };
        let mut order: Vec<usize> = (0..values.len()).collect();
        order.sort_by(|&i, &j| which.rank(values[i], 0.0).total_cmp(&which.rank(values[j], 0.0)));
        let others = self.keep.saturating_sub(self.options.keep_largest);
        order[others..].sort_by(|&i, &j| exterior[j].total_cmp(&exterior[i]));
        order.truncate(self.keep);
        order
    }
}

pub struct Restart {
    /// The new basis is V_{m+1} P: k vectors yᵢ, then v_{k+1}.
    pub p: Mat<f64>,
    pub theta: Vec<f64>,
    pub s: Vec<f64>,
    /// x += V_m d.
    pub d: Col<f64>,
    /// The residual's coordinates in the new basis.
    pub c: Col<f64>,
    /// The linear system cannot be carried on; d is zero and c means nothing.
    pub singular: bool,
}

impl Restart {
    /// The root process's restart, with the most wanted pairs first.
    pub(super) fn agreed<T: Real>(self, space: &Space<'_, T>, which: Which) -> Self {
        let rows = self.p.nrows();
        let k = self.theta.len();
        let mut order: Vec<usize> = (0..=k).collect();
        order[..k]
            .sort_by(|&i, &j| which.rank(self.theta[i], self.s[i]).total_cmp(&which.rank(self.theta[j], self.s[j])));

        let mut numbers = vec![f64::from(self.singular)];
        numbers.extend([&self.theta, &self.s].iter().flat_map(|values| order[..k].iter().map(|&i| values[i])));
        numbers.extend(order.iter().map(|&i| self.c[i]).chain(self.d.iter().copied()));
        numbers.extend(order.iter().flat_map(|&i| self.p.col_as_slice(i)));
        space.broadcast_from_root(&mut numbers);

        let mut rest = &numbers[..];
        let [singular, theta, s, c, d] =
            [1, k, k, k + 1, rows - 1].map(|len| rest.split_off(..len).unwrap_or_default());
        let [c, d] = [c, d].map(|values| ColRef::from_slice(values).to_owned());
        let p = MatRef::from_column_major_slice(rest, rows, k + 1).to_owned();
        Self { p, theta: theta.to_vec(), s: s.to_vec(), d, c, singular: singular[0] != 0.0 }
    }
}
