//! Multigrid as a strategy. Its set-up needs no column, and is stored as its near-null vectors, which depend neither on
//! the ranks nor much on the mass.

use std::path::Path;
use std::sync::Arc;

use lattice::{Buffer, Dirac, GaugeField, Precision};
use tracing::info;

use super::plain::{Plain, Recurrence};
use crate::Result;
use crate::files::deflation::{self, Stored};
use crate::solver::goals::LOOSEST_TOLERANCE;
use crate::solver::multigrid::{LONG_COARSE_ITERATIONS, LONG_DIRECTIONS, Levels, Meter, Shape, near_null_vectors};
use crate::solver::record::{self, Deflation};
use crate::solver::round::{Cost, Round, solutions};
use crate::solver::strategy::{Fallback, Settings, Strategy, no_space};
use crate::solver::watch::Watch;

/// A round that needs more steps than this is judged, and started afresh if it has gained.
const MAX_STEPS: usize = 60;
/// Short recurrences are given up at this many times the steps that they should take.
const PATIENCE: f64 = 2.0;
/// However few digits a round needs, a slow start may take as long as so great a reduction.
const SLOW_START_REDUCTION: f64 = 1e-4;
/// The coarse matrix misjudges a mode whose singular value is below this part of the diagonal term of M.
const LOW_MODE: f64 = 0.008;
/// The steps for each digit with the fine modes deflated, with the work of that, over those which [`Shape`] expects.
const DEFLATED_PACE: f64 = 1.12;

pub struct Multigrid<T: Precision> {
    dirac: Arc<Dirac<T>>,
    settings: Settings,
    shape: Shape,
    /// Near-null vectors from a file or from earlier levels, until the levels are made of them.
    loaded: Vec<Buffer<T>>,
    /// The κ that they were made for, if that is another.
    shared_from: Option<f64>,
    levels: Option<Levels<T>>,
    summary: Option<Deflation>,
    /// Whether the solves have shown that the lowest fine modes should be deflated.
    wants_fine_modes: bool,
    has_long_recurrences: bool,
}

impl<T: Precision> Multigrid<T> {
    pub fn new(dirac: Arc<Dirac<T>>, shape: Shape, settings: Settings) -> Self {
        Self {
            dirac,
            settings,
            shape,
            loaded: Vec::new(),
            shared_from: None,
            levels: None,
            summary: None,
            wants_fine_modes: shape.always_deflates,
            has_long_recurrences: false,
        }
    }

    fn set_up(&mut self, watch: &mut Watch<'_>) -> Result<usize> {
        let finding = if self.loaded.is_empty() { self.shape.near_null_cost() } else { 0.0 };
        let meter = Meter::new(watch, self.name(), finding + self.shape.levels_cost());
        let Self { dirac, shape, settings, loaded, .. } = self;
        let near_null =
            if loaded.is_empty() { near_null_vectors(dirac, shape, &meter)? } else { std::mem::take(loaded) };
        // A stop from here on takes loaded vectors with it.
        self.summary = None;
        let levels = Levels::new(dirac, near_null, shape, &meter)?;
        let coarse_dims = levels.coarse_lattice().dims();
        info!(
            target: "step", "multigrid: a coarse lattice of {coarse_dims} with {} unknowns a site, and a third level of {} site(s)",
            2 * shape.parameters.vectors,
            shape.third_level_sites
        );
        self.summary = Some(Deflation {
            kappa: settings.action.kappa(),
            action: Some(settings.action),
            squared: true,
            basis: shape.parameters.vectors,
            cycles: 1,
            eigenvalues: levels.coarse_modes.singular_values().iter().map(|value| value * value).collect(),
            residuals: levels.coarse_modes.residuals(),
            warnings: Vec::new(),
            multigrid: Some(record::Multigrid {
                vectors: shape.parameters.vectors,
                coarse_dims,
                shared_from: self.shared_from,
                chosen_by_auto: settings.is_auto,
                parameters: Some(shape.parameters),
            }),
        });
        self.levels = Some(levels);
        Ok(meter.matvecs())
    }

    fn find_fine_modes(&mut self, watch: &mut Watch<'_>) -> Result<usize> {
        let meter = Meter::new(watch, self.name(), self.shape.fine_modes_cost());
        let levels = self.levels.as_mut().expect("the levels are made first");
        levels.deflate_fine_level(&self.shape, &meter)?;
        if let Some(values @ [lowest, ..]) = levels.fine_modes() {
            info!(target: "step", "multigrid: deflating {} fine modes, from |Qv|/|v| = {lowest:.1e} up", values.len());
        }
        Ok(meter.matvecs())
    }

    /// Whether there are modes that are too low for the coarse level, and that are not yet deflated.
    fn can_deflate_more(&self) -> bool {
        let limit = LOW_MODE * self.settings.action.diagonal().abs();
        let lowest = self.levels.as_ref().and_then(|levels| levels.coarse_modes.singular_values().first());
        !self.wants_fine_modes && self.shape.parameters.fine_modes > 0 && lowest.is_some_and(|&value| value < limit)
    }

    /// Whether deflation would repay itself, if all that is left went at the pace of this round, whose columns took these
    /// `steps` for this `reduction` and have not been judged yet.
    fn would_deflation_pay(&self, steps: f64, reduction: f64, round: &Round<'_, '_>) -> bool {
        let excess = steps - DEFLATED_PACE * self.shape.steps_per_column(reduction);
        let in_hand = round.columns_in_hand() as f64 * (round.needed_reduction() / reduction).min(1.0).ln();
        let later = (round.columns_left - round.columns_in_hand()) as f64 * round.tolerance.ln();
        let rounds_left = (in_hand + later) / reduction.min(SLOW_START_REDUCTION).ln();
        excess * rounds_left * self.shape.step_cost() > self.shape.fine_modes_cost()
    }

    /// The steps in which short recurrences must bring a residual down by `reduction`.
    fn patient_steps(&self, reduction: f64) -> usize {
        let expected = self.shape.steps_per_column(reduction.min(SLOW_START_REDUCTION));
        MAX_STEPS.min((PATIENCE * expected) as usize)
    }
}

impl<T: Precision> Strategy for Multigrid<T> {
    fn name(&self) -> &'static str {
        "multigrid"
    }

    fn prepare(&mut self, watch: &mut Watch<'_>) -> Result<usize> {
        let mut matvecs = if self.levels.is_none() { self.set_up(watch)? } else { 0 };
        if self.wants_fine_modes && self.levels.as_ref().is_some_and(|levels| levels.fine_modes().is_none()) {
            matvecs += self.find_fine_modes(watch)?;
        }
        if let Some(levels) = self.levels.as_mut().filter(|_| self.has_long_recurrences) {
            levels.allow_coarse_iterations(self.shape.parameters.coarse_iterations.max(LONG_COARSE_ITERATIONS));
        }
        Ok(matvecs)
    }

    fn correct(&mut self, round: &mut Round<'_, '_>) -> Result<()> {
        let levels = self.levels.as_ref().expect("every round is prepared");
        let cost = Cost { per_product: self.shape.matvecs_per_step(), finishing: 0 };
        let rhs = round.residuals(&self.dirac);
        let mut options = round.options::<T>(cost);
        // A new round costs GCR nothing. The first goes furthest, since later residuals are low modes, whose large
        // corrections meet rounding sooner.
        let reach = 10.0 * T::EPSILON;
        options.tolerance = round.needed_reduction().clamp(reach, LOOSEST_TOLERANCE);
        let is_short = !self.has_long_recurrences;
        options.directions = self.shape.parameters.directions;
        if self.has_long_recurrences {
            options.directions = options.directions.max(LONG_DIRECTIONS);
            options.lockstep = options.lockstep.min(self.shape.long_lockstep(self.settings.sizes.block));
        }
        let most_steps = if is_short { self.patient_steps(options.tolerance) } else { MAX_STEPS };
        options.max_matvecs = options.max_matvecs.map(|steps| steps.min(most_steps));
        let solution = levels.solve(round.problem_with_goals(&rhs, cost, reach), &options)?;
        round.is_slow = is_short && solution.columns.iter().any(|column| column.matvecs >= most_steps);
        round.propose(&self.dirac, &solutions(&solution), &solution, cost);

        let count = solution.columns.len() as f64;
        let steps = solution.matvecs as f64 / count;
        let reduction = solution.columns.iter().map(|column| column.residual.powf(count.recip())).product();
        // A slow round is followed by a fallback, the first of which is this deflation.
        if !round.is_slow && !round.has_tail() && self.can_deflate_more() {
            self.wants_fine_modes = self.would_deflation_pay(steps, reduction, round);
        }
        Ok(())
    }

    fn fall_back(&mut self) -> Option<Fallback> {
        if self.can_deflate_more() {
            self.wants_fine_modes = true;
            return Some(Fallback::FineModes);
        }
        let levels = self.levels.as_mut()?;
        if !std::mem::replace(&mut self.has_long_recurrences, true) {
            if let Some(shape) = self.shape.cautious() {
                self.shape = shape;
                self.loaded = levels.prolongation.near_null_vectors().collect();
                self.levels = None;
            }
            return Some(Fallback::LongRecurrences);
        }
        levels.smoother.raise_precision().then_some(Fallback::SinglePrecision)
    }

    fn in_double(&self, dirac: &Arc<Dirac<f64>>) -> Box<dyn Strategy> {
        Box::new(Plain::new(Arc::clone(dirac), Recurrence::last_resort(dirac.action())))
    }

    fn space(&self) -> Option<&Deflation> {
        self.summary.as_ref()
    }

    fn save(&self, path: &Path, gauge: &GaugeField) -> Result<()> {
        let summary = self.summary.as_ref().ok_or_else(|| no_space(path))?;
        // Making the levels uses up the loaded vectors, so only one of the two has any.
        let of_levels = self.levels.iter().flat_map(|levels| levels.prolongation.near_null_vectors());
        let vectors =
            of_levels.chain(self.loaded.iter().cloned()).map(|vector| self.dirac.unpack_checkerboard(&vector));
        deflation::write::<T>(path, gauge, &self.settings.action, summary, vectors)
    }

    /// It takes no more vectors than its memory allows.
    fn load(&mut self, stored: &Stored) -> Result<()> {
        let Some(made) = stored.summary.multigrid.as_ref().filter(|made| Shape::can_use(made.vectors)) else {
            return Err(stored.refuse("another solver", "multigrid"));
        };
        let vectors = made.vectors.min(self.shape.parameters.vectors);
        let mut loaded = Vec::new();
        stored.read_vectors(vectors, |_, vector| loaded.push(self.dirac.pack_checkerboard(vector)))?;
        self.loaded = loaded;
        self.shape = self.shape.with_vectors(vectors).for_stored(made.parameters);
        let is_own = stored.summary.action == Some(self.settings.action);
        self.shared_from = made.shared_from.or((!is_own).then_some(stored.summary.kappa));
        let multigrid = Some(record::Multigrid { vectors, ..made.clone() });
        self.summary = is_own.then(|| Deflation { multigrid, ..stored.summary.clone() });
        Ok(())
    }
}
