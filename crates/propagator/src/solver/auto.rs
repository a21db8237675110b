//! `auto`: every strategy is on trial against the cheapest of those not yet tried, and GCR or BiCGStab goes first.
//!
//! The pace of the strategy on trial is observed, and only its candidate's cost is an estimate. It goes by counts and
//! never by clocks, so a run repeats bit for bit.

use lattice::Action;
use tracing::info;

use super::candidates::Candidate;
use super::pace::Budget;
use super::strategies::{Kind, Recurrence};
use super::strategy::Estimate;
use super::watch::Halt;

/// A set-up that has been paid for is given up only at this many times the matvecs expected of it.
const PATIENCE: f64 = 3.0;
/// BiCGStab slows down as it goes, so it is taken back only at this many times its early forecast.
const SLOWING: f64 = 2.0;

/// In fixed point, two columns take no longer than one.
pub const TRIAL_COLUMNS: usize = 2;

pub struct Auto {
    pub untried: Vec<Candidate>,
    has_begun: bool,
    /// `None` during the first trial.
    pub on_trial: Option<Candidate>,
    tolerance: f64,
    action: Action,
}

impl Auto {
    pub fn new(untried: Vec<Candidate>, tolerance: f64, action: Action) -> Self {
        Self { untried, has_begun: false, on_trial: None, tolerance, action }
    }

    /// Puts a stored set-up on trial, as if it had been chosen.
    pub fn start_with(&mut self, kind: Kind) {
        let is_it = |candidate: &mut Candidate| candidate.kind.name() == kind.name();
        self.on_trial = self.untried.extract_if(.., is_it).next();
        self.has_begun = true;
    }

    /// Takes note that another mass offers its set-up.
    pub fn note_shared_set_up(&mut self) {
        self.untried.iter_mut().for_each(|candidate| candidate.estimate.set_up = candidate.estimate.shared_set_up);
    }

    /// Whether the round that now begins takes only [`TRIAL_COLUMNS`]. The first does if the candidate is multigrid, which
    /// gains little from what the trial has reached.
    pub fn take_narrow_trial(&mut self, columns: usize) -> bool {
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        is_first
            && Candidate::cheapest(&self.untried, columns)
                .is_some_and(|candidate| matches!(candidate.kind, Kind::Multigrid(_)))
    }

    /// What the strategy on trial may take, if it has a candidate.
    pub fn budget(&self, columns: usize, is_steady: bool) -> Option<Budget> {
        let candidate = Candidate::cheapest(&self.untried, columns)?;
        let (least, unit) =
            self.on_trial.map_or((0.0, 1.0), |own| (PATIENCE * own.estimate.per_column, own.estimate.per_matvec));
        let per_column = candidate.estimate.per_column.max(least) / unit;
        Some(Budget {
            set_up: candidate.estimate.set_up / unit,
            per_column,
            columns: columns as f64,
            tolerance: self.tolerance,
            is_steady,
        })
    }

    /// The strategy to change to after a round of `method`, if any.
    pub fn review(&mut self, method: &str, halt: Option<Halt>, has_stalled: bool, columns: usize) -> Option<Kind> {
        let Some(Halt::TooSlow(forecast)) = halt else {
            return has_stalled.then(|| self.successor(&format!("{method} has stalled"), columns));
        };
        let is_first_trial = self.on_trial.is_none();
        let successor = self.successor(&format!("{method} would take {forecast:.0} matvecs a column"), columns);
        // With a twisted mass, BiCGStab that is slow at first will hardly converge at all.
        if is_first_trial && self.action.twist == 0.0 {
            self.untried.push(Candidate { kind: Kind::Bicgstab, estimate: Estimate::new(0.0, SLOWING * forecast) });
        }
        Some(successor)
    }

    /// The cheapest strategy that is left, or else the last resort.
    pub fn successor(&mut self, reason: &str, columns: usize) -> Kind {
        self.on_trial = Candidate::cheapest(&self.untried, columns);
        let kind = self.on_trial.map_or(Kind::Plain(Recurrence::last_resort(&self.action)), |candidate| candidate.kind);
        self.untried.retain(|candidate| candidate.kind != kind);
        match self.on_trial {
            Some(candidate) => info!(
                "auto: {} for {columns} columns at about {:.0} matvecs each, as {reason}",
                kind.name(),
                candidate.cost(columns)
            ),
            None => info!("auto: {}, as {reason}, and the memory allowed holds no other set-up", kind.name()),
        }
        kind
    }

    /// Says why the first `method` stays after the first block, whose first column took `spent` matvecs.
    pub fn confirm(&self, method: &str, spent: usize, columns: usize) {
        if self.on_trial.is_none()
            && let Some(candidate) = Candidate::cheapest(&self.untried, columns)
        {
            let cost = candidate.cost(columns);
            info!(
                "auto: {method}, as it took {spent} matvecs and {} for {columns} columns would take about {cost:.0} each",
                candidate.kind.name()
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::strategies::Family;
    use super::*;

    #[test]
    fn a_stored_set_up_is_on_trial_like_a_chosen_one() {
        let stored = Kind::Deflated(Family::Cgls);
        let candidate = Candidate { kind: stored, estimate: Estimate::new(2400.0, 400.0) };
        let mut auto = Auto::new(vec![candidate], 1e-10, Action::from_kappa(0.15));
        auto.start_with(stored);
        assert_eq!(auto.review("d-cgls", None, false, 12), None);
        assert_eq!(auto.review("d-cgls", Some(Halt::Stalled), true, 12), Some(Kind::Plain(Recurrence::Minres)));
    }

    #[test]
    fn a_set_up_that_does_not_pay_is_given_up_for_the_next_cheapest_and_at_last_for_minres() {
        let [cheap, dear] = [Family::Cgls, Family::Minres].map(Kind::Deflated);
        let candidate = |kind, set_up| Candidate { kind, estimate: Estimate::new(set_up, 400.0) };
        let mut auto =
            Auto::new(vec![candidate(dear, 60_000.0), candidate(cheap, 2400.0)], 1e-10, Action::from_kappa(0.15));
        assert_eq!(auto.review("bicgstab", None, false, 12), None);
        assert_eq!(auto.review("bicgstab", Some(Halt::TooSlow(1000.0)), false, 12), Some(cheap));
        assert_eq!(auto.budget(12, false).map(|budget| budget.allowance(0.0)), Some(2000.0));
        assert_eq!(auto.review("d-cgls", Some(Halt::TooSlow(3000.0)), false, 12), Some(Kind::Bicgstab));
        assert_eq!(auto.review("bicgstab", Some(Halt::Stalled), true, 12), Some(dear));
        assert_eq!(auto.review("d-minres", Some(Halt::Stalled), true, 12), Some(Kind::Plain(Recurrence::Minres)));
    }
}
