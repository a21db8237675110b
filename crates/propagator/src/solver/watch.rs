//! Watches a round: passes its progress on, and halts it when it has stalled, has lost to deflation, or has refined its
//! eigenpairs enough. All ranks see the same numbers, so they halt together.

use std::ops::ControlFlow;

use lattice::World;

use super::column::Column;
use super::policy;

/// Asking all ranks whether to stop is a reduction, so it is done only this often.
const REPORTS_PER_POLL: usize = 16;

/// Where a solve stands.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Progress {
    /// The method at work.
    pub method: &'static str,
    /// The column that has just advanced, among all that this solver is given.
    pub column: usize,
    /// How many columns those are, as far as known.
    pub columns: usize,
    /// The column's matvecs.
    pub matvecs: usize,
    /// Its estimated residual.
    pub residual: f64,
    /// While eigenpairs are sought: the cycles done, the pairs good enough to deflate with, and the pairs kept.
    pub cycles: Option<[usize; 3]>,
}

/// The user's callback, which may break to stop.
pub type Watcher<'a> = &'a mut dyn FnMut(&Progress) -> ControlFlow<()>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Halt {
    Asked,
    /// With the column's matvecs and residual.
    TooSlow(usize, f64),
    Stalled,
    Refined,
}

/// The rules of one round.
pub struct Rules {
    pub world: World,
    pub tolerance: f64,
    /// Matvecs in one of the method's products.
    pub product: usize,
    /// Matvecs without halving the residual after which a column has stalled.
    pub patience: usize,
    /// The matvecs that BiCGStab may take for a column.
    pub budget: Option<f64>,
    /// For a restarted method: the products in a cycle, and the columns that will profit.
    pub refining: Option<(usize, usize)>,
}

struct Track {
    number: usize,
    matvecs: usize,
    residual: f64,
    /// The matvecs and residual when the residual was last halved.
    milestone: (usize, f64),
}

pub struct Watch<'a> {
    rules: Rules,
    watcher: Watcher<'a>,
    tracks: Vec<Track>,
    progress: Progress,
    reports: usize,
    wants_stop: bool,
    pub halt: Option<Halt>,
}

impl<'a> Watch<'a> {
    /// `columns` come with their numbers; `progress` holds what does not change.
    pub fn new<'c>(
        rules: Rules,
        watcher: Watcher<'a>,
        columns: impl Iterator<Item = (usize, &'c Column)>,
        progress: Progress,
    ) -> Self {
        let track = |(number, &Column { matvecs, residual, .. })| Track {
            number,
            matvecs,
            residual,
            milestone: (matvecs, residual),
        };
        Self {
            rules,
            watcher,
            tracks: columns.map(track).collect(),
            progress,
            reports: 0,
            wants_stop: false,
            halt: None,
        }
    }

    pub fn see(&mut self, inner: &krylov::Progress<'_>) -> ControlFlow<()> {
        let (rules, track) = (&self.rules, &mut self.tracks[inner.column]);
        let (matvecs, residual) = (track.matvecs + inner.matvecs * rules.product, track.residual * inner.residual);
        if residual < 0.5 * track.milestone.1 {
            track.milestone = (matvecs, residual);
        }
        self.progress = Progress { column: track.number, matvecs, residual, ..self.progress };
        let mut halt = None;
        if let Some((steps, columns)) = rules.refining {
            if let Some(cycle) = inner.cycle {
                let settled = policy::settled_pairs(cycle, rules.product == 2);
                self.progress.cycles = Some([cycle.number, settled, cycle.values.len()]);
                tracing::info!(target: "step", "cycle {}: {settled} of {} pairs converged, {matvecs} matvecs, residual {residual:.1e}", cycle.number, cycle.values.len());
                halt = policy::has_refined_enough(cycle, steps, columns, rules.product == 2, rules.tolerance)
                    .then_some(Halt::Refined);
            }
        } else if matvecs > track.milestone.0 + rules.patience {
            halt = Some(Halt::Stalled);
        } else if rules
            .budget
            .is_some_and(|budget| !policy::is_on_course(matvecs, track.milestone.1.ln() / rules.tolerance.ln(), budget))
        {
            halt = Some(Halt::TooSlow(matvecs, track.milestone.1));
        }

        self.wants_stop |= (self.watcher)(&self.progress).is_break();
        if self.reports.is_multiple_of(REPORTS_PER_POLL) && rules.world.any(self.wants_stop) {
            self.halt = Some(Halt::Asked);
        }
        self.reports += 1;
        self.halt = self.halt.or(halt);
        if self.halt.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}
