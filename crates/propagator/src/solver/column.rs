//! One right-hand side on its way to a solution, in double precision.
//!
//! A round proposes a new x, and the proposal is taken only if its recomputed residual is smaller. So whatever an
//! inner method does, no progress is lost and the result is never worse than what it started from.

use compute::threads;
use lattice::{Buffer, Dirac, Real, SpinorField};

use crate::report::Solve;

const CHUNK: usize = 4096;
const HISTORY_POINTS: usize = 24;

pub struct Column {
    pub source: SpinorField,
    source_norm: f64,
    /// The even-odd system Q x = b.
    b: Buffer<f64>,
    x: Buffer<f64>,
    /// b − Q x before a round, and the proposal after it.
    pub work: Buffer<f64>,
    /// ‖b − Q x‖ over the norm of the source.
    pub residual: f64,
    pub matvecs: usize,
    pub method: &'static str,
    /// Rounds in a row that did not halve the residual.
    pub idle_rounds: usize,
    history: Vec<(usize, f64)>,
}

impl Column {
    /// Collective.
    pub fn new(dirac: &Dirac<f64>, source: SpinorField, method: &'static str) -> Self {
        let (b, x, mut work) = (dirac.even_odd_source(&source), dirac.zeros(), dirac.zeros());
        let mut square = [subtract_from(&b, &mut work)];
        dirac.lattice().world().sum(&mut square);
        let source_norm = source.norm().max(f64::MIN_POSITIVE);
        let residual = square[0].sqrt() / source_norm;
        Self {
            source,
            source_norm,
            b,
            x,
            work,
            residual,
            matvecs: 0,
            method,
            idle_rounds: 0,
            history: vec![(0, residual)],
        }
    }

    pub fn residual_norm(&self) -> f64 {
        self.residual * self.source_norm
    }

    /// Takes in a round's history, whose products count `matvecs` each. Call it before counting them.
    pub fn note_history(&mut self, samples: &[krylov::Sample], matvecs: usize) {
        let points =
            samples.iter().map(|sample| (self.matvecs + sample.matvecs * matvecs, sample.residual * self.residual));
        self.history.extend(points.filter(|(_, residual)| residual.is_finite()));
    }

    /// Makes the proposal from a copy of x, which `correct` is given with the residual norm that the round started at.
    pub fn propose(&mut self, correct: impl FnOnce(&mut [f64], f64)) {
        let norm = self.residual_norm();
        add_scaled(&mut self.work, 0.0, 1.0, &self.x);
        correct(&mut self.work, norm);
    }

    /// Collective: takes or rejects each column's proposal.
    pub fn judge_proposals(dirac: &Dirac<f64>, columns: &mut [&mut Self]) {
        let mut residuals: Vec<_> = columns.iter().map(|_| dirac.zeros()).collect();
        let proposals: Vec<&[f64]> = columns.iter().map(|column| &column.work[..]).collect();
        dirac.apply_even_odd(&proposals, &mut residuals.iter_mut().map(|r| &mut r[..]).collect::<Vec<_>>());
        let mut squares: Vec<f64> =
            columns.iter().zip(&mut residuals).map(|(column, r)| subtract_from(&column.b, r)).collect();
        dirac.lattice().world().sum(&mut squares);

        for ((column, r), square) in columns.iter_mut().zip(residuals).zip(squares) {
            let residual = square.sqrt() / column.source_norm;
            column.matvecs += 1;
            column.idle_rounds = if residual < 0.5 * column.residual { 0 } else { column.idle_rounds + 1 };
            if residual < column.residual {
                column.x = std::mem::replace(&mut column.work, r);
                column.residual = residual;
            } else {
                dirac.apply_even_odd(&[&column.x], &mut [&mut column.work]);
                subtract_from(&column.b, &mut column.work);
                column.matvecs += 1;
            }
        }
    }

    /// Collective: the source, the solution on all sites, and its record with the residual of the full system.
    pub fn finish(self, dirac: &Dirac<f64>, tolerance: f64) -> (SpinorField, SpinorField, Solve) {
        let Self { source, source_norm, b, x, work, method, history, .. } = self;
        drop((b, work));
        let solution = dirac.full_solution(&source, &x);
        let residual = dirac.apply(&solution).distance(&source) / source_norm;
        // Forming b and the even sites are half a matvec each, and the check is one.
        let matvecs = self.matvecs + 2;
        let rounded =
            |(matvecs, residual): (usize, f64)| (matvecs, format!("{residual:.2e}").parse().unwrap_or(residual));
        let mut next = 0;
        let is_due = |&(spent, _): &(usize, f64)| {
            let is_due = spent >= next;
            next = if is_due { spent + matvecs.div_ceil(HISTORY_POINTS) } else { next };
            is_due
        };
        let history = history.into_iter().filter(is_due).chain([(matvecs, residual)]).map(rounded).collect();
        (
            source,
            solution,
            Solve { method: method.into(), matvecs, residual, converged: residual <= tolerance, history },
        )
    }
}

/// r = b − r. Returns this rank's part of ‖r‖².
fn subtract_from(b: &[f64], r: &mut [f64]) -> f64 {
    add_scaled(r, -1.0, 1.0, b);
    local_square(r)
}

/// y = a y + b x.
pub fn add_scaled<T: Real>(y: &mut [T], a: f64, b: f64, x: &[T]) {
    let (a, b) = (T::narrow(a), T::narrow(b));
    threads::for_each_chunk(y, CHUNK, |i, y| y.iter_mut().zip(&x[i * CHUNK..]).for_each(|(y, &x)| *y = a * *y + b * x));
}

/// This rank's part of ‖x‖².
pub fn local_square<T: Real>(x: &[T]) -> f64 {
    let mut square = [0.0];
    threads::sum(x.len().div_ceil(CHUNK), &mut square, |i, sum| {
        sum[0] = x[i * CHUNK..].iter().take(CHUNK).map(|x| x.widen().powi(2)).sum()
    });
    square[0]
}
