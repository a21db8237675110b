//! Solves M x = b for many b with one Dirac operator.

mod accuracy;
mod column;
mod inner;
mod iteration;
mod options;
mod policy;
mod polynomial;
mod rounds;
mod sizes;
mod watch;

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use compute::Recycling;
use lattice::internal::Number;
use lattice::{Action, Dirac, GaugeField, SpinorField};

use self::accuracy::Accuracy;
use self::inner::{Inner, Working};
use self::iteration::{Family, Iteration};
pub use self::options::{Method, SolverOptions};
pub(crate) use self::sizes::{Demand, Sizes};
pub use self::watch::Progress;
pub(crate) use self::watch::Watcher;
use crate::files::deflation;
use crate::periodic::Twist;
use crate::report::{Deflation, Solve};
use crate::source::field_key;
use crate::{Bytes, Error, Propagator, Result, Source};

/// A solver for one gauge field and action. Everything that it solves shares one deflation space.
/// With several ranks, all its methods are collective.
pub struct Solver<'g> {
    gauge: &'g GaugeField,
    action: Action,
    options: SolverOptions,
    sizes: Sizes,
    outer: Arc<Dirac<f64>>,
    inner: Box<dyn Inner>,
    iteration: Iteration,
    deflation: Option<Deflation>,
    /// Columns finished, and columns expected in all.
    done: usize,
    expected: usize,
    has_polynomial: bool,
    _recycling: Recycling,
}

/// A source, its solution, and the record.
pub(crate) type Solved = (SpinorField, SpinorField, Solve);

impl<'g> Solver<'g> {
    /// A solver that expects one propagator; see [`expecting`](Self::expecting).
    pub fn new(gauge: &'g GaugeField, action: &Action, options: &SolverOptions) -> Result<Self> {
        Self::expecting(12, gauge, action, options)
    }

    /// A solver that expects this many columns in all. The more there are, the more it invests in deflation.
    pub fn expecting(columns: usize, gauge: &'g GaugeField, action: &Action, options: &SolverOptions) -> Result<Self> {
        let lattice = gauge.lattice();
        let allowed = options.memory.unwrap_or_else(|| Bytes::available(lattice.world()));
        let demand = Demand { lattice: *lattice, columns, gauge_fields: 1, allowed };
        options.validate()?;
        Self::with_sizes(Sizes::choose(&demand, action, options)?, columns, gauge, action, options)
    }

    pub(crate) fn with_sizes(
        sizes: Sizes,
        columns: usize,
        gauge: &'g GaugeField,
        action: &Action,
        options: &SolverOptions,
    ) -> Result<Self> {
        let outer = Arc::new(Dirac::new(gauge, action)?);
        let inner: Box<dyn Inner> = match options.double {
            true => Box::new(Working::new(Arc::clone(&outer))),
            false => Box::new(Working::new(Arc::new(Dirac::<f32>::new(gauge, action)?))),
        };
        Ok(Self {
            gauge,
            action: *action,
            options: options.clone(),
            sizes,
            outer,
            inner,
            iteration: Iteration::first(options.method),
            deflation: None,
            done: 0,
            expected: columns,
            has_polynomial: false,
            _recycling: Recycling::start(),
        })
    }

    /// The propagator from a twelve-column source. Check its [`solves`](Propagator::solves) for misses.
    pub fn propagator(&mut self, source: &Source) -> Result<Propagator> {
        let (lattice, key) = (self.gauge.lattice(), field_key(self.gauge));
        source.check(lattice)?;
        Error::unless(source.makes_propagators(), || format!("source {source} makes no propagator; run it in a job"))?;
        let sources = source.fields(&Vec::from_iter(0..12), lattice, key, Twist::new(&self.action, source.origin()))?;
        let (columns, solves) = self.solve(sources)?.into_iter().unzip();
        Ok(Propagator { columns, solves, action: self.action, origin: source.origin() })
    }

    /// M⁻¹ b and its record, for each b.
    pub fn solve(&mut self, sources: impl IntoIterator<Item = SpinorField>) -> Result<Vec<(SpinorField, Solve)>> {
        let (mut sources, mut results) = (sources.into_iter().peekable(), Vec::new());
        while sources.peek().is_some() {
            let block = sources.by_ref().take(self.block_size()).collect();
            let solved = self.solve_block(block, Vec::new(), &mut |_| ControlFlow::Continue(()))?;
            results.extend(solved.into_iter().map(|(_, solution, solve)| (solution, solve)));
        }
        Ok(results)
    }

    /// The deflation space, once there is one.
    pub fn deflation(&self) -> Option<&Deflation> {
        self.deflation.as_ref()
    }

    /// Stores the deflation space, in a file that does not depend on the ranks or the instruction set.
    pub fn save_deflation(&self, path: &Path) -> Result<()> {
        let summary =
            self.deflation.as_ref().ok_or_else(|| Error::file(path, "there is no deflation space to save"))?;
        let number = if self.options.double { Number::F64_BIG } else { Number::F32_BIG };
        deflation::write(path, self.gauge, &self.action, summary, number, |index| self.inner.export_vector(index))
    }

    /// Takes a stored deflation space. One made for another field or operator is refused.
    pub fn load_deflation(&mut self, path: &Path) -> Result<()> {
        let method = self.options.method;
        let family =
            match if method == Method::Auto { Iteration::Restarted(Family::Cgls) } else { Iteration::first(method) } {
                Iteration::Restarted(family) if self.deflation.is_none() => family,
                _ => return Err(Error::file(path, format!("solver {method} cannot take a deflation space now"))),
            };
        let file = deflation::Stored::open(path, self.gauge, &self.action, family == Family::SquaredCg)?;
        // Nothing is taken from a file that turns out to be damaged.
        let imported = file.read_pairs(|value, residual, vector| self.inner.import_pair(value, residual, vector));
        imported.inspect_err(|_| self.inner.forget_pairs())?;
        (self.iteration, self.deflation) = (Iteration::Deflated(family), Some(file.summary));
        Ok(())
    }

    fn accuracy(&self) -> Accuracy {
        Accuracy::new(&self.options, &self.action)
    }

    /// Replaces the residuals in the record of an earlier solve by those of `x` as a solution of M x = b.
    pub(crate) fn judge_again(&self, b: &SpinorField, x: &SpinorField, record: &mut Solve) {
        let verdict = self.accuracy().judge(&self.outer, b, x);
        record.residual = verdict.residual;
        record.slice_residual = Some(verdict.slice_residual);
        record.converged = verdict.converged;
    }

    /// Why solves may miss, if the clover term is to blame.
    pub(crate) fn clover_warning(&self) -> Option<String> {
        /// On a smooth field no eigenvalue of the clover term is below about a fifth of the diagonal.
        const NEARLY_SINGULAR: f64 = 0.05;
        let block = self.outer.weakest_clover_block()?;
        (block.eigenvalue < NEARLY_SINGULAR * self.action.diagonal().abs()).then(|| {
            format!(
                "at kappa {} the clover term is nearly singular, with an eigenvalue of about {:.0e} at site {:?}, \
                 which makes the even-odd system very hard; lower csw or kappa, or take a smoother field",
                self.action.kappa(),
                block.eigenvalue,
                block.site
            )
        })
    }

    /// Makes `auto` deflate from the start.
    pub(crate) fn insist_on_deflation(&mut self) {
        if self.is_auto_on_bicgstab() {
            self.give_up_bicgstab("the deflation space is to be saved");
        }
    }

    /// Counts columns that an earlier run solved as done.
    pub(crate) fn expect_fewer(&mut self, columns: usize) {
        self.done += columns;
    }

    pub(crate) fn isa(&self) -> &'static str {
        self.outer.isa().name()
    }

    /// How many columns to give to the next [`solve_block`](Self::solve_block). The column that finds the deflation
    /// space goes alone.
    pub(crate) fn block_size(&self) -> usize {
        if matches!(self.iteration, Iteration::Restarted(_)) { 1 } else { self.sizes.block }
    }
}
