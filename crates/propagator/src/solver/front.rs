//! The solver as its users see it.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use compute::Recycling;
use lattice::{Action, GaugeField, SpinorField};

use tracing::warn;

use super::auto::Auto;
use super::candidates::{self, Candidate};
use super::corrections::Corrections;
use super::multigrid::Shape;
use super::slices::SliceNorms;
use super::strategies::{Kind, Operators};
use super::strategy::Settings;
use super::{Method, Progress, Resources, RightHandSide, Solved, SolverOptions};
use crate::files::deflation::Stored;
use crate::quarks::field::Field;
use crate::solver::record::{Deflation, Solve};
use crate::{Error, PreparedSource, Propagator, QuarkSmearing, Result, Source};

/// A solver for one gauge field and action. Everything that it solves shares one deflation space.
/// With several ranks, all its methods are collective.
pub struct Solver<'g> {
    gauge: Field<'g>,
    corrections: Corrections,
    _recycling: Recycling,
}

impl Solver<'static> {
    /// As [`expecting`](Self::expecting), for a solver that owns its field or shares it.
    pub fn owning(
        columns: usize,
        gauge: impl Into<Arc<GaugeField>>,
        action: &Action,
        options: &SolverOptions,
    ) -> Result<Self> {
        Self::on(Field::Owned(gauge.into()), columns, action, options)
    }
}

impl<'g> Solver<'g> {
    /// A solver that expects one propagator; see [`expecting`](Self::expecting).
    pub fn new(gauge: &'g GaugeField, action: &Action, options: &SolverOptions) -> Result<Self> {
        Self::expecting(12, gauge, action, options)
    }

    /// A solver that expects this many columns in all. The more there are, the more it invests in deflation.
    pub fn expecting(columns: usize, gauge: &'g GaugeField, action: &Action, options: &SolverOptions) -> Result<Self> {
        Self::on(Field::Borrowed(gauge), columns, action, options)
    }

    fn on(gauge: Field<'g>, columns: usize, action: &Action, options: &SolverOptions) -> Result<Self> {
        let action = &action.on(&gauge)?;
        let Resources { sizes, slack, .. } = Resources::needed(columns, gauge.lattice(), action, options)?;
        let settings = Settings {
            action: *action,
            sizes,
            reorthogonalization: options.reorthogonalization,
            is_auto: options.method == Method::Auto,
        };
        let operators = Operators::new(&gauge, action, options)?;
        let untried = Candidate::all(gauge.lattice().dims(), action, sizes, options.tolerance);
        let chooser = Auto::new(untried, options.tolerance, *action);
        let first = match options.method {
            Method::Auto => Kind::first_trial(gauge.lattice(), options.double),
            method => Kind::of(method, sizes),
        };
        let corrections = Corrections {
            strategy: first.build(&operators, settings),
            chooser: settings.is_auto.then_some(chooser),
            shared: None,
            operators,
            options: options.clone(),
            settings,
            columns_done: 0,
            columns_left: columns,
        };
        Ok(Self { gauge, corrections, _recycling: Recycling::start().with_slack(slack.0) })
    }

    /// The gauge field.
    pub fn gauge(&self) -> &GaugeField {
        &self.gauge
    }

    /// The action, [as it acts on](Action::on) the field.
    pub fn action(&self) -> &Action {
        &self.corrections.settings.action
    }

    pub(crate) fn options(&self) -> &SolverOptions {
        &self.corrections.options
    }

    pub(crate) fn operator(&self) -> &lattice::Dirac<f64> {
        &self.corrections.operators.double
    }

    /// M ψ, in double precision.
    pub fn apply(&self, psi: &SpinorField) -> Result<SpinorField> {
        self.check_lattice([psi].into_iter())?;
        Ok(self.corrections.operators.double.apply(psi))
    }

    /// The name of the instruction set in use.
    pub fn isa(&self) -> &'static str {
        self.corrections.operators.double.isa().name()
    }

    /// How many columns it solves together next. The column that finds a deflation space goes alone.
    pub fn block_size(&self) -> usize {
        if self.corrections.strategy.sets_up_on_a_column() { 1 } else { self.corrections.settings.sizes.block }
    }

    /// Tells it how many more columns it will be given, which decides how much set-up pays.
    pub fn expect(&mut self, columns: usize) {
        self.corrections.columns_left = columns;
    }

    /// Tells it to expect so many more columns, unless it expects more already.
    pub fn expect_at_least(&mut self, columns: usize) {
        self.expect(columns.max(self.corrections.columns_left));
    }

    /// The propagator from a twelve-column source. Check its [`solves`](Propagator::solves) for misses.
    pub fn propagator(&mut self, source: &Source) -> Result<Propagator> {
        let smearing = QuarkSmearing::none(&self.gauge);
        let columns = twelve_columns(&source.prepare(self.action(), &smearing)?)?;
        self.propagator_of(columns, source)
    }

    /// The propagator from a source that may be smeared.
    pub fn propagator_from(&mut self, source: &PreparedSource<'_>) -> Result<Propagator> {
        Error::unless(source.action() == self.action(), || "the source was prepared for another action".into())?;
        self.propagator_of(twelve_columns(source)?, source.source())
    }

    fn propagator_of(&mut self, sources: Vec<SpinorField>, source: &Source) -> Result<Propagator> {
        let (columns, solves) = self.solve(sources)?.into_iter().unzip();
        Propagator::new(columns, self.action(), source)?.with_solves(solves, &self.corrections.options).on(&self.gauge)
    }

    /// M⁻¹ b and its record, for each b.
    pub fn solve(&mut self, sources: impl IntoIterator<Item = SpinorField>) -> Result<Vec<(SpinorField, Solve)>> {
        let mut results = Vec::new();
        let keep = |solved: Solved| results.push((solved.solution, solved.record));
        self.solve_each(sources.into_iter().map(RightHandSide::from), |_| ControlFlow::Continue(()), keep)?;
        Ok(results)
    }

    /// M⁻¹ b for right-hand sides that may have guesses. `watcher` is called often, and if it breaks the result is
    /// [`Error::Stopped`]; the solver can still be used then.
    pub fn solve_watched(
        &mut self,
        rhs: impl IntoIterator<Item = RightHandSide>,
        watcher: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Vec<Solved>> {
        let mut results = Vec::new();
        self.solve_each(rhs, watcher, |solved| results.push(solved))?;
        Ok(results)
    }

    /// Solves with only a block in memory: `rhs` are drawn as they are needed, and `take` is given each result in turn.
    pub fn solve_each(
        &mut self,
        rhs: impl IntoIterator<Item = RightHandSide>,
        watcher: impl FnMut(&Progress) -> ControlFlow<()>,
        mut take: impl FnMut(Solved),
    ) -> Result<()> {
        self.solve_stream(rhs.into_iter().map(Ok), watcher, |solved| {
            take(solved);
            Ok(())
        })
    }

    /// Solves any number of right-hand sides, in blocks that the solver chooses, with one block in memory. The first
    /// error of `sources` or of `take` ends the stream and is returned. With ranks, it must arise on all of them.
    pub fn solve_stream<E: From<Error>>(
        &mut self,
        sources: impl IntoIterator<Item = Result<RightHandSide, E>>,
        mut watcher: impl FnMut(&Progress) -> ControlFlow<()>,
        mut take: impl FnMut(Solved) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut sources = sources.into_iter();
        loop {
            let block = sources.by_ref().take(self.block_size()).collect::<Result<Vec<_>, E>>()?;
            if block.is_empty() {
                return Ok(());
            }
            self.check_lattice(block.iter().flat_map(|rhs| rhs.guess.iter().chain([&rhs.source])))?;
            block.iter().try_for_each(|rhs| self.check_boundary(&rhs.source))?;
            let (solved, was_asked_to_stop) = self.corrections.solve(block, &mut watcher)?;
            solved.into_iter().try_for_each(&mut take)?;
            if was_asked_to_stop {
                return Err(Error::Stopped.into());
            }
        }
    }

    fn check_lattice<'f>(&self, mut fields: impl Iterator<Item = &'f SpinorField>) -> Result<()> {
        Error::unless(fields.all(|field| field.lattice() == self.gauge.lattice()), || {
            "a source lives on another lattice".into()
        })
    }

    /// Collective.
    fn check_boundary(&self, source: &SpinorField) -> Result<()> {
        let norms = if self.action().open { source.slice_norms() } else { Vec::new() };
        Error::unless(norms.first().into_iter().chain(norms.last()).all(|&norm| norm == 0.0), || {
            "with open boundaries a source must be zero on the first and the last time slice".into()
        })
    }

    /// Replaces the residuals in the record of an earlier solve by those of `x` as a solution of M x = b, and its
    /// verdict by that of this solver's tolerances.
    pub fn judge(&self, b: &SpinorField, x: &SpinorField, record: &mut Solve) -> Result<()> {
        self.check_lattice([b, x].into_iter())?;
        self.check_boundary(b)?;
        let r = self.corrections.operators.double.local_residual_slice_norms(b, x);
        let mut norms = [b.local_slice_norms(), x.local_slice_norms(), r];
        b.lattice().world().join_norms(norms.iter_mut().flatten());
        let [b, x, r] = &norms;
        let verdict = self.corrections.accuracy().judge(&SliceNorms { b, x, r });
        record.residual = verdict.residual;
        record.slice_residual = Some(verdict.slice_residual);
        record.converged = verdict.converged;
        Ok(())
    }

    /// Why solves may miss, if the clover term is to blame.
    pub fn clover_warning(&self) -> Option<String> {
        self.corrections.operators.clover_warning()
    }

    /// The deflation space or multigrid set-up, once there is one.
    pub fn deflation(&self) -> Option<&Deflation> {
        self.corrections.strategy.space()
    }

    /// Whether its next solve is by multigrid, with or without a set-up so far.
    pub(crate) fn uses_multigrid(&self) -> bool {
        self.corrections.strategy.name() == Method::Multigrid.to_string()
    }

    /// Makes `auto` build a deflation space, so that there is one to save.
    pub fn insist_on_deflation(&mut self) {
        if let Some(chooser) = self.corrections.chooser.as_mut().filter(|chooser| chooser.on_trial.is_none()) {
            let kind = chooser.successor("the deflation space is to be saved", self.corrections.columns_left);
            self.corrections.change_to(kind);
            self.corrections.chooser = None;
        }
    }

    /// Stores the deflation space, in a file that does not depend on the ranks or the instruction set.
    pub fn save_deflation(&self, path: &Path) -> Result<()> {
        self.corrections.strategy.save(path, &self.gauge)
    }

    /// Takes a stored deflation space. One made for another field or operator is refused.
    pub fn load_deflation(&mut self, path: &Path) -> Result<()> {
        let method = self.corrections.options.method;
        if !method.can_deflate() || self.deflation().is_some() {
            return Err(Error::file(path, format!("solver {method} cannot take a deflation space now")));
        }
        let stored = Stored::open(path, &self.gauge, self.action())?;
        let sizes = self.corrections.settings.sizes;
        let kind = match (method, &stored.summary.multigrid) {
            (Method::Auto, None) => candidates::DEFLATED,
            (Method::Auto, Some(_)) => Kind::Multigrid(sizes.multigrid.map_or_else(|| self.multigrid_shape(), Ok)?),
            // What `auto` stored has always suited these two.
            (Method::MinresDr | Method::LanDrIndefinite, Some(made)) if made.chosen_by_auto => {
                warn!("{} holds a multigrid set-up, so {method} makes its own deflation space", path.display());
                return Ok(());
            }
            _ => Kind::of(method, sizes),
        };
        let mut strategy = kind.build(&self.corrections.operators, self.corrections.settings);
        strategy.load(&stored)?;
        self.corrections.strategy = strategy;
        self.corrections.chooser.iter_mut().for_each(|chooser| chooser.start_with(kind));
        self.corrections.chooser.take_if(|chooser| chooser.on_trial.is_none());
        Ok(())
    }

    /// What `--solver multigrid` would take, where `auto` had set no memory aside for it.
    fn multigrid_shape(&self) -> Result<Shape> {
        let options = SolverOptions { method: Method::Multigrid, ..self.corrections.options.clone() };
        // A resumed job's last columns still end in a whole propagator.
        let columns = self.corrections.columns_left.max(12);
        let resources = Resources::needed(columns, self.gauge.lattice(), self.action(), &options)?;
        Ok(resources.sizes.multigrid.expect("multigrid is given its sizes"))
    }

    /// Offers the stored multigrid set-up of another mass, best a lighter one. If multigrid is used, it takes its
    /// near-null vectors from there, which spares most of its set-up. Any other file is refused.
    pub fn share_set_up(&mut self, path: &Path) -> Result<()> {
        let stored = Stored::open_for_any_mass(path, &self.gauge, self.action())?;
        if stored.summary.multigrid.is_none() {
            return Err(stored.refuse("another solver", "multigrid"));
        }
        if self.deflation().is_some() {
            return Ok(());
        }
        let corrections = &mut self.corrections;
        if corrections.options.method == Method::Multigrid {
            return corrections.strategy.load(&stored);
        }
        corrections.chooser.iter_mut().for_each(Auto::note_shared_set_up);
        corrections.shared = Some(stored);
        Ok(())
    }
}

fn twelve_columns(prepared: &PreparedSource<'_>) -> Result<Vec<SpinorField>> {
    let source = prepared.source();
    Error::unless(source.makes_propagators(), || format!("source {source} makes no propagator; solve its columns"))?;
    prepared.columns(&Vec::from_iter(0..12))
}
