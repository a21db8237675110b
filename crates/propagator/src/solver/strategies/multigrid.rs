//! Multigrid as a strategy. Its set-up needs no column, and is stored as its near-null vectors, which depend neither on
//! the ranks nor much on the mass. The low modes of the coarse level are found once its solves have shown that they pay.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use lattice::{Buffer, Dirac, GaugeField, Precision};
use tracing::info;

use super::plain::{Plain, Recurrence};
use crate::Result;
use crate::files::deflation::{self, Stored};
use crate::record::{self, Deflation};
use crate::solver::multigrid::{COARSE_DIRECTIONS, DIRECTIONS, Levels, Meter, Shape, near_null_vectors};
use crate::solver::round::{Cost, Round, as_problem, solutions};
use crate::solver::strategy::{Footprint, Settings, Strategy, no_space};
use crate::solver::watch::Watch;

/// A round that needs more steps than this is judged, and started afresh if it has gained.
const MAX_STEPS: usize = 60;

pub fn footprint(shape: &Shape, block: usize) -> Footprint {
    // GCR's vectors, the right-hand side, two for the cycle and one for the kernel.
    let per_column = 2 * DIRECTIONS + 8;
    let coarse_vectors = block * (2 * COARSE_DIRECTIONS + 10) + 4 * shape.low_modes;
    let coarse_level = shape.coarse_matrix_size() + coarse_vectors as f64 * shape.coarse_vector_size();
    Footprint {
        per_column,
        // Both parities of P, and eight of its columns with their products; no column is in a round yet.
        setting_up: 2 * shape.vectors + 24 + block + shape.coarse_matrix_size() as usize - per_column,
        held: shape.vectors + coarse_level as usize,
        stored: shape.vectors,
    }
}

pub struct Multigrid<T> {
    dirac: Arc<Dirac<T>>,
    settings: Settings,
    shape: Shape,
    /// Near-null vectors from a file, until the levels are made of them.
    loaded: Vec<Buffer<T>>,
    /// The κ that they were made for, if that is another.
    shared_from: Option<f64>,
    levels: Option<Levels<T>>,
    summary: Option<Deflation>,
    /// The outer steps that are expected yet.
    steps_left: f64,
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
            steps_left: 0.0,
        }
    }

    fn set_up(&mut self, watch: &mut Watch<'_>) -> Result<usize> {
        let finding = if self.loaded.is_empty() { self.shape.near_null_cost() } else { 0.0 };
        let meter = Meter::new(watch, self.name(), finding + self.shape.projection_cost());
        let near_null = match std::mem::take(&mut self.loaded) {
            loaded if loaded.is_empty() => near_null_vectors(&self.dirac, &self.shape, &meter)?,
            loaded => loaded,
        };
        // A stop from here on takes loaded vectors with it.
        self.summary = None;
        let levels = Levels::new(Arc::clone(&self.dirac), &self.settings.action, self.shape, near_null, &meter)?;
        let coarse_dims = levels.coarse_lattice().dims();
        info!(target: "step", "multigrid: a coarse lattice of {coarse_dims}, with {} unknowns a site", 2 * self.shape.vectors);
        self.summary = Some(Deflation::of_multigrid(
            &self.settings.action,
            record::Multigrid {
                vectors: self.shape.vectors,
                coarse_dims,
                shared_from: self.shared_from,
                chosen_by_auto: self.settings.is_auto,
            },
        ));
        self.levels = Some(levels);
        Ok(meter.matvecs())
    }
}

impl<T: Precision> Strategy for Multigrid<T> {
    fn name(&self) -> &'static str {
        "multigrid"
    }

    fn prepare(&mut self, watch: &mut Watch<'_>) -> Result<usize> {
        let name = self.name();
        let Some((levels, summary)) = self.levels.as_mut().zip(self.summary.as_mut()) else {
            return self.set_up(watch);
        };
        if levels.low_modes_pay(self.steps_left) {
            let steps = levels.coarse_effort().steps_per_solve();
            let meter = Meter::new(watch, name, levels.low_modes_cost());
            let (pairs, filters) = levels.deflate_coarse_level(&meter)?;
            info!(target: "step", "multigrid: deflating {} coarse pairs, as a coarse solve took {steps:.0} steps", pairs.len());
            summary.cycles = filters;
            summary.eigenvalues = pairs.values().to_vec();
            summary.residuals = pairs.residuals().to_vec();
        }
        Ok(0)
    }

    fn is_adding_to_set_up(&self) -> bool {
        self.levels.as_ref().is_some_and(|levels| levels.low_modes_pay(self.steps_left))
    }

    fn correct(&mut self, round: &mut Round<'_, '_>) -> Result<()> {
        let levels = self.levels.as_ref().expect("every round is prepared");
        let cost = Cost { per_product: levels.matvecs_per_step(), finishing: 0 };
        let sides = round.residuals(&self.dirac);
        let mut options = round.options::<T>(cost);
        options.max_matvecs = options.max_matvecs.map(|steps| steps.min(MAX_STEPS));
        // Those in hand are half done, on average.
        let columns_left = round.columns_left as f64 - sides.len() as f64 / 2.0;
        let steps_left = columns_left * self.shape.steps_per_column(round.tolerance);
        let watch = &mut *round.watch;
        let problem = as_problem(&sides).watch(|progress| {
            watch.see(progress, cost.per_product)?;
            if levels.low_modes_pay(steps_left) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        let solution = levels.solve(problem, options)?;
        round.propose(&self.dirac, &solutions(&solution), &solution, cost);
        self.steps_left = steps_left;
        Ok(())
    }

    fn in_double(&self, dirac: &Arc<Dirac<f64>>) -> Box<dyn Strategy> {
        Box::new(Plain::new(Arc::clone(dirac), Recurrence::Minres))
    }

    fn space(&self) -> Option<&Deflation> {
        self.summary.as_ref()
    }

    fn save(&self, path: &Path, gauge: &GaugeField) -> Result<()> {
        let summary = self.summary.as_ref().ok_or_else(|| no_space(path))?;
        let vector = |number: usize| match &self.levels {
            Some(levels) => self.dirac.unpack_checkerboard(&levels.prolongation.near_null_vector(number)),
            None => self.dirac.unpack_checkerboard(&self.loaded[number]),
        };
        deflation::write::<T>(path, gauge, &self.settings.action, summary, vector)
    }

    /// It takes no more vectors than its memory allows.
    fn load(&mut self, stored: &Stored) -> Result<()> {
        let Some(made) = stored.summary.multigrid.as_ref().filter(|made| Shape::can_use(made.vectors)) else {
            return Err(stored.refuse("another solver", "multigrid"));
        };
        let vectors = made.vectors.min(self.shape.vectors);
        let mut loaded = Vec::new();
        stored.read_vectors(vectors, |_, vector| loaded.push(self.dirac.pack_checkerboard(vector)))?;
        self.loaded = loaded;
        self.shape.vectors = vectors;
        let is_own = stored.summary.action == Some(self.settings.action);
        self.shared_from = made.shared_from.or((!is_own).then_some(stored.summary.kappa));
        self.summary = is_own
            .then(|| Deflation::of_multigrid(&self.settings.action, record::Multigrid { vectors, ..made.clone() }));
        Ok(())
    }
}
