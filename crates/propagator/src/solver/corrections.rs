//! The loop of corrections: x += e, where a strategy solves Q e = b − Q x roughly, until the residual recomputed in
//! `f64` is small enough.
//!
//! A correction is kept only if it helps. After a round that does not halve a residual, a strategy falls back on
//! more robust forms, one at a time. When it has none left the next round is in double precision, and if that gains nothing
//! either the column is given up.

use tracing::warn;

use super::SolverOptions;
use super::accuracy::Accuracy;
use super::auto::{Auto, TRIAL_COLUMNS};
use super::column::{Column, RightHandSide, Solved};
use super::round::Round;
use super::strategies::{Kind, Operators, Recurrence};
use super::strategy::{Settings, Strategy};
use super::watch::{Halt, Watch, Watcher};
use crate::files::deflation::Stored;
use crate::{Error, Method, Result};

/// Below this residual, a round that gains nothing has met rounding, which is not the method's fault.
const ROUNDING: f64 = 1e-13;

/// How a round went.
#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    Progress,
    /// It made the strategy's set-up, so it says nothing of later rounds.
    SetUpMade,
    /// It took too long, or a column that was hard for other reasons stagnated.
    Slow,
    /// A column stagnated.
    Stalled,
    /// `auto` ended it, as a whole column would take so many matvecs.
    Outpaced(f64),
}

pub struct Corrections {
    pub operators: Operators,
    pub options: SolverOptions,
    pub settings: Settings,
    pub strategy: Box<dyn Strategy>,
    /// Set while `auto` may yet change the strategy.
    pub chooser: Option<Auto>,
    /// The multigrid set-up of another mass, for when multigrid is chosen.
    pub shared: Option<Stored>,
    pub columns_done: usize,
    /// As far as known, with those in hand.
    pub columns_left: usize,
}

impl Corrections {
    pub fn accuracy(&self) -> Accuracy {
        Accuracy::new(&self.options, &self.settings.action)
    }

    pub fn change_to(&mut self, kind: Kind) {
        self.strategy = kind.build(&self.operators, self.settings);
        if matches!(kind, Kind::Plain(_)) {
            self.chooser = None;
        }
        if let Some(Err(error)) =
            self.shared.take_if(|_| kind.name() == Method::Multigrid).map(|stored| self.strategy.load(&stored))
        {
            warn!("{error}; making a multigrid set-up for this mass");
        }
    }

    /// Collective: solves a block of columns together. With them comes whether the watcher asked to stop too late for
    /// this block.
    pub fn solve(&mut self, rhs: Vec<RightHandSide>, watcher: Watcher<'_>) -> Result<(Vec<Solved>, bool)> {
        let dirac = &self.operators.double;
        let mut columns = Column::start_all(dirac, self.accuracy(), rhs, self.columns_done, self.strategy.name());
        Error::unless(columns.iter().all(|c| c.residual.is_finite()), || "a source holds NaN or an infinity".into())?;
        self.columns_left = self.columns_left.max(columns.len());

        let mut watch = Watch::new(watcher, dirac.lattice(), self.columns_done + self.columns_left);
        loop {
            let limit = self.options.max_matvecs;
            let is_open = |column: &&mut Column| {
                !column.is_solved() && column.stagnant_rounds < 2 && column.own_matvecs() < limit
            };
            let mut open: Vec<&mut Column> = columns.iter_mut().filter(is_open).collect();
            if open.is_empty() {
                break;
            }
            match self.strategy.prepare(&mut watch) {
                Ok(matvecs) => open[0].charge_set_up(matvecs),
                Err(Error::Krylov(krylov::Error::NotFinite(_))) => {
                    self.abandon_set_up();
                    continue;
                }
                Err(error) => return Err(error),
            }
            self.round(open, &mut watch)?;
        }
        if self.columns_done == 0
            && let Some(chooser) = &self.chooser
        {
            chooser.confirm(columns[0].method, columns[0].matvecs, self.columns_left);
        }
        self.columns_done += columns.len();
        self.columns_left -= columns.len();
        Ok((Column::finish_all(&self.operators.double, columns), watch.was_asked_to_stop()))
    }

    /// Goes on by another method after a set-up has overflowed, as happens in 16 bits if ‖Q‖ is in the thousands.
    fn abandon_set_up(&mut self) {
        let reason = format!("the set-up of {} overflowed", self.strategy.name());
        let kind = match &mut self.chooser {
            Some(chooser) => chooser.successor(&reason, self.columns_left),
            None => Kind::Plain(Recurrence::last_resort(&self.settings.action)),
        };
        let cause = self.operators.clover_warning().map(|warning| format!(": {warning}")).unwrap_or_default();
        warn!("{reason}, so {} takes over{cause}", kind.name());
        self.change_to(kind);
    }

    /// Lets the strategy correct the columns once, and then acts on how that went.
    fn round(&mut self, mut columns: Vec<&mut Column>, watch: &mut Watch<'_>) -> Result<()> {
        if self.strategy.sets_up_on_a_column() {
            columns.truncate(1);
        } else if self.chooser.as_mut().is_some_and(|chooser| chooser.take_narrow_trial(self.columns_left)) {
            columns.truncate(TRIAL_COLUMNS);
        }
        let (method, outcome) = self.correct(&mut columns, watch)?;
        if self.change_course(method, outcome) {
            columns.iter_mut().for_each(|column| column.stagnant_rounds = 0);
        }
        Ok(())
    }

    /// Returns the name of the method that did the work.
    fn correct(&mut self, columns: &mut [&mut Column], watch: &mut Watch<'_>) -> Result<(&'static str, Outcome)> {
        let outer = &self.operators.double;
        let makes_set_up = self.strategy.sets_up_on_a_column();
        let needs_double = !makes_set_up && columns.iter().any(|column| column.stagnant_rounds > 0);
        let mut in_double = needs_double.then(|| self.strategy.in_double(outer));
        let strategy = in_double.as_mut().unwrap_or(&mut self.strategy);
        let method = strategy.name();
        // The far slices of a heavy quark take many matvecs for their depth, and not because of low modes.
        let budget = match &self.chooser {
            Some(chooser) if !columns.iter().any(|column| column.is_in_tail()) => {
                chooser.budget(self.columns_left, strategy.converges_steadily())
            }
            _ => None,
        };
        watch.begin_round(method, columns, budget);

        let SolverOptions { tolerance, max_matvecs, .. } = self.options;
        let columns_left = self.columns_left;
        let lent = columns.iter_mut().map(|column| &mut **column).collect();
        let mut round = Round { outer, columns: lent, watch, tolerance, max_matvecs, columns_left, is_slow: false };
        strategy.correct(&mut round)?;
        let is_slow = round.is_slow;
        watch.check_not_stopped()?;
        Column::judge_proposals(outer, columns);
        for column in columns.iter_mut().filter(|column| !column.made_set_up) {
            column.method = method;
            column.made_set_up = makes_set_up;
        }

        let stagnant = || columns.iter().filter(|column| column.stagnant_rounds > 0 && column.residual > ROUNDING);
        let outcome = match watch.halt {
            _ if makes_set_up => Outcome::SetUpMade,
            Some(Halt::TooSlow(forecast)) => Outcome::Outpaced(forecast),
            _ if stagnant().any(|column| !column.is_in_tail() && column.own_matvecs() < max_matvecs) => {
                Outcome::Stalled
            }
            _ if is_slow || stagnant().next().is_some() => Outcome::Slow,
            _ => Outcome::Progress,
        };
        Ok((method, outcome))
    }

    /// Decides what follows a round of `method`. Returns whether the next one is of another kind.
    fn change_course(&mut self, method: &str, outcome: Outcome) -> bool {
        if matches!(outcome, Outcome::Slow | Outcome::Stalled)
            && let Some(fallback) = self.strategy.fall_back()
        {
            fallback.log(method);
            return true;
        }
        let successor = match (outcome, &mut self.chooser) {
            (Outcome::Outpaced(forecast), Some(chooser)) => {
                chooser.review(method, Some(Halt::TooSlow(forecast)), false, self.columns_left)
            }
            (Outcome::Stalled, Some(chooser)) => chooser.review(method, None, true, self.columns_left),
            _ => None,
        };
        successor.into_iter().for_each(|kind| self.change_to(kind));
        successor.is_some() || outcome == Outcome::SetUpMade
    }
}
