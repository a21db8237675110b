//! One round as a strategy sees it: residuals of unit norm come out, and corrections go back in.

use std::ops::ControlFlow;

use bytemuck::cast_slice;
use krylov::{Options, Problem, Solution};
use lattice::{Buffer, Dirac, Precision};
use num_complex::Complex;

use super::column::Column;
use super::goals::{Goals, LOOSEST_TOLERANCE};
use super::watch::Watch;

pub struct Round<'r, 'w> {
    pub(super) outer: &'r Dirac<f64>,
    pub(super) columns: Vec<&'r mut Column>,
    pub watch: &'r mut Watch<'w>,
    pub tolerance: f64,
    pub(super) max_matvecs: usize,
    /// The columns that the solver expects yet to finish, these included.
    pub columns_left: usize,
    /// Set by a strategy that asks to fall back even if the round has gained.
    pub is_slow: bool,
}

/// How a strategy's products and its last step count as matvecs.
#[derive(Clone, Copy)]
pub struct Cost {
    /// For each product of the Krylov method.
    pub per_product: usize,
    /// For turning that method's solution into the correction.
    pub finishing: usize,
}

impl Cost {
    /// For a method on Q p(Q), whose solution is then multiplied by p(Q).
    pub fn of_degree(degree: usize) -> Self {
        Self { per_product: degree, finishing: degree - 1 }
    }
}

impl Round<'_, '_> {
    /// Each column's residual, scaled to unit norm, as a vector of `dirac`.
    pub fn residuals<T: Precision>(&self, dirac: &Dirac<T>) -> Vec<Buffer<T>> {
        let convert = |column: &&mut Column| {
            let mut r = dirac.zeros();
            dirac.add_from(&mut r, column.residual_norm().recip(), self.outer, &column.work);
            r
        };
        self.columns.iter().map(convert).collect()
    }

    /// The [residuals](Self::residuals), whose copies in double precision are freed, at the price of fresh memory for
    /// the proposals.
    pub fn take_residuals<T: Precision>(&mut self, dirac: &Dirac<T>) -> Vec<Buffer<T>> {
        let residuals = self.residuals(dirac);
        self.columns.iter_mut().for_each(|column| column.work = Buffer::zeros(0));
        residuals
    }

    pub fn columns_in_hand(&self) -> usize {
        self.columns.len()
    }

    /// Whether only some time slices are left to solve of a column, which is slow for reasons other than low modes.
    pub fn has_tail(&self) -> bool {
        self.columns.iter().any(|column| column.is_in_tail())
    }

    /// The matvecs that the round may take for a column.
    pub fn allowed_matvecs(&self) -> usize {
        self.max_matvecs - self.columns.iter().map(|column| column.own_matvecs()).min().unwrap_or(0)
    }

    /// The factor by which the worst residual must yet be reduced.
    pub fn needed_reduction(&self) -> f64 {
        self.columns.iter().map(|column| column.needed_reduction()).fold(f64::INFINITY, f64::min).max(f64::MIN_POSITIVE)
    }

    /// The options for iterating in precision `T`. What is left to gain is shared evenly among the rounds it will take.
    pub fn options<T: Precision>(&self, cost: Cost) -> Options {
        let reach = 30.0 * T::EPSILON;
        let needed = self.needed_reduction();
        let rounds = (needed.ln() / reach.ln()).ceil().max(1.0);
        let mut options = Options::default().with_tolerance(needed.powf(rounds.recip()).min(LOOSEST_TOLERANCE));
        options.check = false;
        options.lockstep = self.columns.len();
        options.max_matvecs = Some(self.allowed_matvecs().div_ceil(cost.per_product));
        options
    }

    /// The systems with these right-hand sides, watched for a stall, a lost race or a request to stop.
    pub fn problem<'p, T: Precision>(&'p mut self, rhs: &'p [Buffer<T>], cost: Cost) -> Problem<'p, Complex<T>> {
        self.problem_until(rhs, cost, |_| false)
    }

    /// The systems with these right-hand sides, ended as soon as the columns have met their [`Goals`] for a round that
    /// cannot go below `reach`.
    pub fn problem_with_goals<'p, T: Precision>(
        &'p mut self,
        rhs: &'p [Buffer<T>],
        cost: Cost,
        reach: f64,
    ) -> Problem<'p, Complex<T>> {
        let mut goals = Goals::new(self.columns.iter().map(|column| column.needed_reduction()), reach);
        self.problem_until(rhs, cost, move |progress| {
            goals.note(progress.column, progress.residual);
            goals.are_all_met()
        })
    }

    fn problem_until<'p, T: Precision>(
        &'p mut self,
        rhs: &'p [Buffer<T>],
        cost: Cost,
        mut is_over: impl FnMut(&krylov::Progress<'_>) -> bool + 'p,
    ) -> Problem<'p, Complex<T>> {
        let watch = &mut *self.watch;
        as_problem(rhs).watch(move |progress| {
            watch.see(progress, cost.per_product)?;
            if is_over(progress) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })
    }

    /// Proposes x + e for each column, and charges it what `solution` took.
    pub fn propose<T: Precision>(
        &mut self,
        dirac: &Dirac<T>,
        corrections: &[&[T]],
        solution: &Solution<Complex<T>>,
        cost: Cost,
    ) {
        // Products that the method charged to no column checked the eigenpairs.
        let mut uncharged = solution.matvecs - solution.columns.iter().map(|column| column.matvecs).sum::<usize>();
        for ((column, e), result) in self.columns.iter_mut().zip(corrections).zip(&solution.columns) {
            column.note_history(&result.history, cost.per_product);
            column.matvecs += (result.matvecs + std::mem::take(&mut uncharged)) * cost.per_product + cost.finishing;
            column.propose(|x, norm| self.outer.add_from(x, norm, dirac, e));
        }
    }
}

pub fn as_problem<T: Precision>(rhs: &[Buffer<T>]) -> Problem<'_, Complex<T>> {
    Problem::many(rhs.iter().map(|r| cast_slice::<T, Complex<T>>(r)))
}

/// The x of each system, as the kernels take them.
pub fn solutions<T: Precision>(solution: &Solution<Complex<T>>) -> Vec<&[T]> {
    solution.columns.iter().map(|column| cast_slice(&column.x)).collect()
}
