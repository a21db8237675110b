//! The paper's method. The first round runs Minres-DR or Lan-DR on one column, and keeps the eigenpairs that it finds.
//! Every later round projects over them afresh, so single-precision eigenvectors never stall it.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use bytemuck::cast_slice;
use krylov::DeflationSpace;
use krylov::dirac::{DiracOperator, Form};
use lattice::{Action, Dims, Dirac, GaugeField, Lattice, Precision};
use num_complex::Complex;
use tracing::{info, warn};

use super::lanczos_stopping::{self, StoppingRule, deflated_column_cost, deflation_cost};
use super::plain::{Plain, Recurrence, hermitian_form, propose_from};
use crate::files::deflation::{self, Stored};
use crate::solver::record::Deflation;
use crate::solver::round::{Cost, Round, as_problem};
use crate::solver::strategy::{CLOVER_FIELD, Estimate, Footprint, Plan, Settings, Sizes, Strategy, no_space};
use crate::{Method, Result};

/// A restarted method, and the deflated one that follows it. With a twisted mass, each works on Q Q†.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// Minres-DR and D-Minres on Q.
    Minres,
    /// Minres-DR, then D-CGLS, which is D-Minres's equal on Q at half the vector work.
    Cgls,
    /// Lan-DR and D-CG on Q².
    SquaredCg,
    /// Lan-DR and D-CG on Q.
    IndefiniteCg,
}

impl Plan for Family {
    fn method(&self) -> Method {
        match self {
            Self::Minres | Self::Cgls => Method::MinresDr,
            Self::SquaredCg => Method::LanDr,
            Self::IndefiniteCg => Method::LanDrIndefinite,
        }
    }

    fn estimate(&self, dims: Dims, action: &Action, Sizes { keep, .. }: Sizes, tolerance: f64) -> Option<Estimate> {
        /// The costs were fitted to Wilson quarks. They grow with ‖Q‖, which a clover term enlarges by about this factor.
        const WITH_CLOVER: f64 = 1.35;
        let factor = if action.has_clover() { WITH_CLOVER } else { 1.0 };
        let [set_up, per_column] = [deflation_cost(dims, keep), deflated_column_cost(dims, keep, tolerance)];
        (keep > 0).then(|| Estimate::new(factor * set_up, factor * per_column))
    }

    fn footprint(&self, sizes: Sizes, _: &Lattice, _: bool) -> Footprint {
        let Sizes { basis, keep, .. } = sizes;
        // `auto` has tried BiCGStab first, which leaves a third field of clover blocks.
        let clover = if *self == Self::Cgls { 3.0 } else { 2.0 } * CLOVER_FIELD;
        Footprint { setting_up: basis as f64, held: keep as f64, stored: keep, clover, ..Footprint::of_recurrence(8.0) }
    }
}

pub struct Deflated<T> {
    dirac: Arc<Dirac<T>>,
    family: Family,
    settings: Settings,
    pairs: DeflationSpace<Complex<T>>,
    /// `None` until the pairs have been found.
    summary: Option<Deflation>,
}

impl<T: Precision> Deflated<T> {
    pub fn new(dirac: Arc<Dirac<T>>, family: Family, settings: Settings) -> Self {
        // D-CGLS would square Q Q† again.
        let family = if family == Family::Cgls && settings.action.twist != 0.0 { Family::SquaredCg } else { family };
        Self { dirac, family, settings, pairs: DeflationSpace::default(), summary: None }
    }

    fn form(&self) -> Form {
        if self.family == Family::SquaredCg { Form::EvenOddSquared } else { hermitian_form(&self.settings.action) }
    }

    fn find_pairs(&mut self, round: &mut Round<'_, '_>) -> Result<()> {
        let form = self.form();
        let cost = Cost::of_degree(form.matvecs());
        let Sizes { basis, keep, .. } = self.settings.sizes;
        // The stopping rule ends the cycles, not a tolerance.
        let options = round.options::<T>(cost).with_basis(basis, keep).with_cycles(usize::MAX);
        let mut options = options.with_reorthogonalization(self.settings.reorthogonalization);
        let allowed =
            round.allowed_matvecs().min(20 * lanczos_stopping::set_up(self.dirac.lattice().dims(), keep) as usize);
        options.max_matvecs = Some(allowed.div_ceil(cost.per_product));
        let stopping_rule =
            StoppingRule { form, steps: basis - keep, columns: round.columns_left, tolerance: round.tolerance };

        let rhs = round.residuals(&self.dirac);
        let watch = &mut *round.watch;
        let problem = as_problem(&rhs).watch(|progress| {
            watch.note(progress, cost.per_product);
            let Some(cycle) = progress.cycle else { return watch.report() };
            let settled = stopping_rule.settled_pairs(cycle);
            let pairs = cycle.values.len();
            watch.progress.cycles = Some([cycle.number, settled, pairs]);
            let crate::Progress { matvecs, residual, .. } = watch.progress;
            info!(target: "step", "cycle {}: {settled} of {pairs} pairs converged, {matvecs} matvecs, residual {residual:.1e}", cycle.number);
            watch.report()?;
            if stopping_rule.is_enough(cycle) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        let a = &DiracOperator::new(&self.dirac, form);
        let solution = match self.family {
            Family::Minres | Family::Cgls => krylov::minres_dr(a, problem, &options),
            Family::SquaredCg | Family::IndefiniteCg => krylov::lan_dr(a, problem, &options),
        }?;
        round.watch.check_not_stopped()?;
        propose_from(form, round, &self.dirac, &solution, rhs);

        solution.warnings.iter().for_each(|warning| warn!("{warning}"));
        self.summary = Some(Deflation {
            kappa: self.settings.action.kappa(),
            action: Some(self.settings.action),
            squared: form == Form::EvenOddSquared,
            basis,
            cycles: solution.cycles.len(),
            eigenvalues: solution.deflation.values().to_vec(),
            residuals: solution.deflation.residuals().to_vec(),
            warnings: solution.warnings.iter().map(ToString::to_string).collect(),
            multigrid: None,
        });
        self.pairs = solution.deflation;
        Ok(())
    }
}

impl<T: Precision> Strategy for Deflated<T> {
    fn name(&self) -> &'static str {
        match (self.family, &self.summary) {
            (Family::Minres | Family::Cgls, None) => "minres-dr",
            (Family::SquaredCg | Family::IndefiniteCg, None) => "lan-dr",
            (Family::Minres, Some(_)) => "d-minres",
            (Family::Cgls, Some(_)) => "d-cgls",
            (Family::SquaredCg | Family::IndefiniteCg, Some(_)) => "d-cg",
        }
    }

    fn sets_up_on_a_column(&self) -> bool {
        self.summary.is_none()
    }

    fn correct(&mut self, round: &mut Round<'_, '_>) -> Result<()> {
        if self.summary.is_none() {
            return self.find_pairs(round);
        }
        let form = self.form();
        let a = &DiracOperator::new(&self.dirac, form);
        let cost = Cost::of_degree(form.matvecs());
        let rhs = round.residuals(&self.dirac);
        let options = round.options::<T>(cost);
        let problem = round.problem(&rhs, cost);
        let solution = match self.family {
            Family::Minres => krylov::d_minres(a, &self.pairs, problem, &options),
            Family::Cgls => krylov::d_cgls(a, &self.pairs, problem, &options),
            Family::SquaredCg | Family::IndefiniteCg => krylov::d_cg(a, &self.pairs, problem, &options),
        }?;
        propose_from(form, round, &self.dirac, &solution, rhs);
        Ok(())
    }

    fn in_double(&self, dirac: &Arc<Dirac<f64>>) -> Box<dyn Strategy> {
        Box::new(Plain::new(Arc::clone(dirac), Recurrence::last_resort(dirac.action())))
    }

    fn space(&self) -> Option<&Deflation> {
        self.summary.as_ref()
    }

    fn save(&self, path: &Path, gauge: &GaugeField) -> Result<()> {
        let summary = self.summary.as_ref().ok_or_else(|| no_space(path))?;
        let vectors = self.pairs.vectors().iter().map(|vector| self.dirac.unpack_checkerboard(cast_slice(vector)));
        deflation::write::<T>(path, gauge, &self.settings.action, summary, vectors)
    }

    fn load(&mut self, stored: &Stored) -> Result<()> {
        let operator = |squared| if squared { "the squared operator (lan-dr)" } else { "the indefinite operator" };
        let is_squared = self.form() == Form::EvenOddSquared;
        if stored.summary.multigrid.is_some() {
            return Err(stored.refuse("multigrid", self.name()));
        }
        if stored.summary.squared != is_squared {
            return Err(stored.refuse(operator(stored.summary.squared), operator(is_squared)));
        }
        let mut pairs = DeflationSpace::default();
        let Deflation { eigenvalues, residuals, .. } = &stored.summary;
        stored.read_vectors(eigenvalues.len(), |i, vector| {
            pairs.push(eigenvalues[i], residuals[i], self.dirac.pack_checkerboard(vector).cast())
        })?;
        self.pairs = pairs;
        self.summary = Some(stored.summary.clone());
        Ok(())
    }
}
