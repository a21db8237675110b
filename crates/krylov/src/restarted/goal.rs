//! When the eigenpairs are good enough.

use compute::Real;

use crate::run::Run;
use crate::{Cycle, DeflationSpace, Outcome, Which};

/// A Ritz value with a residual above this fraction of ‖A‖ says nothing of the eigenvalues near it.
const ACCIDENTAL: f64 = 0.01;

pub struct Goal {
    pub wanted: usize,
    pub tolerance: Option<f64>,
    /// The tolerance over ‖A‖, where none is given.
    pub relative_tolerance: f64,
    /// The tolerance over the smallest wanted |θ|, if that allows more.
    pub of_smallest_value: f64,
    /// Estimates must reach this fraction of the tolerance, so that recomputed residuals meet all of it.
    pub margin: f64,
    /// Only pairs that [`Which::rank`] puts below this are wanted.
    pub bound: f64,
    /// Estimates below this fraction of ‖A‖ mean nothing.
    pub rounding: f64,
}

impl Goal {
    pub(crate) fn new<T: Real>(run: &Run<'_, '_, T>) -> Self {
        let options = run.options;
        Self {
            wanted: options.wanted.unwrap_or((options.keep - options.keep_largest) * 3 / 4).min(run.space.order),
            tolerance: options.eigen_tolerance,
            relative_tolerance: T::EPSILON.powf(0.7),
            of_smallest_value: options.relative_eigen_tolerance,
            margin: 0.5,
            bound: f64::INFINITY,
            rounding: 0.1 * T::EPSILON,
        }
    }

    pub fn tolerance_for(&self, values: &[f64], norm: f64) -> f64 {
        let smallest = values.iter().take(self.wanted).map(|value| value.abs()).reduce(f64::min).unwrap_or(0.0);
        self.tolerance.unwrap_or(self.relative_tolerance * norm).max(self.of_smallest_value * smallest)
    }

    /// How many pairs, counted from the first, have estimates that are good enough.
    pub fn converged(&self, values: &[f64], residuals: &[f64], norm: f64) -> usize {
        let enough = (self.margin * self.tolerance_for(values, norm)).max(self.rounding * norm);
        residuals.iter().take_while(|&&residual| residual <= enough).count()
    }

    pub fn is_met(&self, cycle: &Cycle, which: Which) -> bool {
        let rank = |i: usize| which.rank(cycle.values[i], cycle.residuals[i]);
        let inside = (0..cycle.values.len()).take_while(|&i| rank(i) < self.bound).count();
        if inside >= self.wanted || inside == cycle.values.len() {
            return cycle.converged >= self.wanted;
        }
        // The first pair beyond the bound must have settled, or it could yet move inside.
        let has_settled = cycle.converged > inside || cycle.residuals[inside] <= 1e-4 * (rank(inside) - self.bound);
        // A vector converges long after its value, and until then its residual ranks it behind that pair.
        let may_move_inside = |i: usize| {
            let is_accidental = cycle.residuals[i] > ACCIDENTAL * cycle.norm;
            !is_accidental && which.rank(cycle.values[i], 0.0) < self.bound.midpoint(rank(inside))
        };
        cycle.converged >= inside && has_settled && !(inside + 1..cycle.values.len()).any(may_move_inside)
    }

    /// The outcome by recomputed residuals, given the one by estimates.
    pub fn verdict<T>(&self, estimated: Outcome, pairs: &DeflationSpace<T>, norm: f64) -> Outcome {
        let tolerance = self.tolerance_for(pairs.values(), norm);
        let good = pairs.residuals().iter().take_while(|&&residual| residual <= tolerance).count();
        if estimated == Outcome::Converged && good < self.wanted { Outcome::Stagnated } else { estimated }
    }
}
