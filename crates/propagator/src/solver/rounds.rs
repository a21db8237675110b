//! Takes a block of columns to their solutions, and changes the method on the way where `auto` calls for it.
//!
//! Columns go through *rounds* in blocks: iterations in `f32` give a correction, and the residual is recomputed in
//! `f64`. Each deflated round projects afresh, so single-precision eigenvectors never stall it. A column on which
//! single precision makes no headway goes on in double.

use std::sync::Arc;

use krylov::dirac::Form;
use lattice::SpinorField;
use tracing::{info, warn};

use super::column::Column;
use super::inner::{Inner, Round, Working};
use super::iteration::{Family, Iteration};
use super::watch::{Halt, Rules, Watch};
use crate::report::Deflation;
use crate::{Error, Result};

use super::{Method, Progress, Sizes, Solved, Solver, Watcher, policy, polynomial};

/// Below this residual, a round that gains nothing has met rounding, which is not the method's fault.
const ROUNDING: f64 = 1e-13;

impl Solver<'_> {
    pub(crate) fn solve_block(
        &mut self,
        sources: Vec<SpinorField>,
        guesses: Vec<Option<SpinorField>>,
        watcher: Watcher<'_>,
    ) -> Result<Vec<Solved>> {
        Error::unless(sources.iter().all(|b| b.lattice() == self.gauge.lattice()), || {
            "a source lives on another lattice".into()
        })?;
        let mut columns: Vec<_> =
            sources.into_iter().map(|b| Column::new(&self.outer, self.accuracy(), b, self.iteration.name())).collect();
        Error::unless(columns.iter().all(|c| c.residual.is_finite()), || "a source holds NaN or an infinity".into())?;
        for (column, guess) in columns.iter_mut().zip(guesses) {
            if let Some(guess) = guess {
                column.start_from(&self.outer, &guess);
            }
        }
        self.expected = self.expected.max(self.done + columns.len());
        let is_first_bicgstab = matches!(self.iteration, Iteration::Bicgstab(_)) && !self.has_polynomial;
        if is_first_bicgstab {
            (self.iteration, self.has_polynomial) = (Iteration::Bicgstab(self.inner.polynomial()), true);
            columns[0].matvecs += polynomial::MATVECS;
        }
        while self.round(&mut columns, watcher)? {}

        if is_first_bicgstab && self.is_auto_on_bicgstab() {
            let (spent, budget, left) = (columns[0].matvecs, self.budget(), self.expected - self.done);
            info!(
                "auto: bicgstab, as it took {spent} matvecs and deflation pays for {left} columns only above {budget:.0}"
            );
        }
        self.done += columns.len();
        Ok(columns.into_iter().map(|column| column.finish(&self.outer)).collect())
    }

    /// One round on the columns that need it. Returns whether there were any.
    fn round(&mut self, columns: &mut [Column], watcher: Watcher<'_>) -> Result<bool> {
        let limit = self.options.max_matvecs;
        // One idle round is followed by one in double precision, and a second ends the column.
        let is_open = |(_, column): &(usize, &mut Column)| {
            !column.is_solved() && column.idle_rounds < 2 && column.matvecs < limit
        };
        let (mut numbers, mut open): (Vec<_>, Vec<_>) = (self.done..).zip(columns).filter(is_open).unzip();
        if open.is_empty() {
            return Ok(false);
        }
        if let Iteration::Restarted(_) = self.iteration {
            numbers.truncate(1);
            open.truncate(1);
        }
        let mut rescue =
            open.iter().any(|column| column.idle_rounds > 0).then(|| Working::new(Arc::clone(&self.outer)));
        let iteration = match (self.iteration, &rescue) {
            (Iteration::Deflated(_), Some(_)) => Iteration::Plain(Family::Minres),
            (Iteration::Bicgstab(_), Some(_)) => Iteration::Bicgstab(polynomial::PLAIN),
            (iteration, _) => iteration,
        };
        let reach = rescue.as_ref().map_or(self.inner.reach(), Inner::reach);
        let options = self.round_options(iteration, &open, reach);
        let progress = Progress { method: iteration.name(), columns: self.expected, ..Progress::default() };
        let mut rules = self.rules(iteration);
        // A tail takes its many matvecs for its depth, not for low modes.
        rules.budget = rules.budget.filter(|_| !open.iter().any(|column| column.is_in_tail()));
        let mut watch = Watch::new(rules, watcher, numbers.into_iter().zip(open.iter().map(|c| &**c)), progress);

        let inner: &mut dyn Inner = rescue.as_mut().map_or(&mut *self.inner, |rescue| rescue);
        let round = inner.round(iteration, &self.outer, &mut open, &options, &mut |progress| watch.see(progress))?;
        if watch.halt == Some(Halt::Asked) {
            return Err(Error::Stopped);
        }
        Column::judge_proposals(&self.outer, &mut open);
        // A column is known by the method that made the deflation space on it, or else by its last.
        open.iter_mut()
            .filter(|column| !column.method.ends_with("-dr"))
            .for_each(|column| column.method = iteration.name());

        let is_idle =
            open.iter().any(|column| column.idle_rounds > 0 && column.residual > ROUNDING && !column.is_in_tail());
        match (iteration, watch.halt) {
            (Iteration::Restarted(family), _) => self.adopt_deflation(family, round),
            (_, Some(Halt::TooSlow(matvecs, residual))) => {
                self.give_up_bicgstab(&format!(
                    "bicgstab is at {residual:.0e} after {matvecs} matvecs of the {:.0} it may take",
                    self.budget()
                ));
            }
            _ if is_idle && self.is_auto_on_bicgstab() => self.give_up_bicgstab("bicgstab has stalled"),
            _ => return Ok(true),
        }
        // The new method starts with a clean record.
        open.iter_mut().for_each(|column| column.idle_rounds = 0);
        Ok(true)
    }

    fn round_options(&self, iteration: Iteration, open: &[&mut Column], reach: f64) -> krylov::Options {
        let needed =
            open.iter().map(|column| column.needed_fall()).fold(f64::INFINITY, f64::min).max(f64::MIN_POSITIVE);
        let rounds = (needed.ln() / reach.ln()).ceil().max(1.0);
        let spent = open.iter().fold(usize::MAX, |least, column| column.matvecs.min(least));
        let mut allowed = self.options.max_matvecs - spent;

        let mut options = krylov::Options::default().with_tolerance(needed.powf(rounds.recip()).min(0.3));
        if let Iteration::Restarted(_) = iteration {
            let Sizes { basis, keep, .. } = self.sizes;
            // The watch ends the cycles, not a tolerance.
            options = options
                .with_basis(basis, keep)
                .with_cycles(usize::MAX)
                .with_reorthogonalization(self.options.reorthogonalization);
            allowed = allowed.min(20 * policy::set_up(self.gauge.lattice().dims(), keep) as usize);
        }
        (options.check, options.lockstep, options.max_matvecs) =
            (false, open.len(), Some(allowed.div_ceil(iteration.form().matvecs())));
        options
    }

    fn rules(&self, iteration: Iteration) -> Rules {
        let (lattice, Sizes { basis, keep, .. }) = (self.gauge.lattice(), self.sizes);
        Rules {
            world: lattice.world(),
            tolerance: self.options.tolerance,
            product: iteration.form().matvecs(),
            // Plateaus last about as long as the lowest modes take to be resolved, which grows with the extent.
            patience: 2000 + 200 * lattice.dims().extents().into_iter().fold(0, usize::max),
            budget: self.is_auto_on_bicgstab().then(|| self.budget()),
            refining: matches!(iteration, Iteration::Restarted(_)).then_some((basis - keep, self.expected - self.done)),
        }
    }

    pub(super) fn is_auto_on_bicgstab(&self) -> bool {
        self.options.method == Method::Auto && matches!(self.iteration, Iteration::Bicgstab(_))
    }

    /// The matvecs that BiCGStab may take for a column before deflation would be cheaper.
    fn budget(&self) -> f64 {
        policy::break_even(
            self.gauge.lattice().dims(),
            self.sizes.keep,
            self.expected - self.done,
            self.options.tolerance,
        )
    }

    pub(super) fn give_up_bicgstab(&mut self, reason: &str) {
        let (Sizes { basis, keep, .. }, left) = (self.sizes, self.expected - self.done);
        if keep == 0 {
            info!("auto: minres, as {reason}, and the memory allowed holds no basis");
            self.iteration = Iteration::Plain(Family::Minres);
        } else {
            info!("auto: minres-dr({basis},{keep}) for {left} columns, as {reason}");
            self.iteration = Iteration::Restarted(Family::Cgls);
        }
    }

    fn adopt_deflation(&mut self, family: Family, round: Round) {
        let (values, residuals) = self.inner.pairs();
        round.warnings.iter().for_each(|warning| warn!("{warning}"));
        self.deflation = Some(Deflation {
            kappa: self.action.kappa(),
            squared: self.iteration.form() == Form::EvenOddSquared,
            basis: self.sizes.basis,
            cycles: round.cycles,
            eigenvalues: values.to_vec(),
            residuals: residuals.to_vec(),
            warnings: round.warnings.iter().map(ToString::to_string).collect(),
        });
        self.iteration = Iteration::Deflated(family);
    }
}
