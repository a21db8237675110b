//! BiCGStab on 1 − Kⁿ with K = 1 − ω B, where B is the even-odd operator over the site-diagonal term.
//!
//! With the right ω this takes hardly more matvecs than B itself, and 1/n of the vector work. The spectrum of B is
//! nearly a disc, and 1/ω should be its centre. That depends on the field and the action, so the disc's two ends on the
//! real axis are estimated by short power iterations.

use std::sync::Arc;

use bytemuck::{cast_slice, cast_slice_mut};
use compute::readable;
use krylov::Polynomial;
use krylov::dirac::{DiracOperator, Form};
use lattice::{Dirac, Parity, Precision, Weights};

use crate::Result;
use crate::solver::column::{add_scaled, local_square};
use crate::solver::round::{Cost, Round};
use crate::solver::strategy::{Footprint, Strategy};
use crate::solver::watch::Watch;

/// Odd, so that eigenvalues of K near −1 move away from zero.
const TERMS: usize = 5;
const POWER_STEPS: usize = 10;

pub fn footprint() -> Footprint {
    Footprint::of_recurrence(8.0)
}

pub struct Bicgstab<T> {
    dirac: Arc<Dirac<T>>,
    /// ω; `None` before the set-up.
    relaxation: Option<f64>,
    terms: usize,
}

impl<T: Precision> Bicgstab<T> {
    pub fn new(dirac: Arc<Dirac<T>>) -> Self {
        Self { dirac, relaxation: None, terms: 1 }
    }

    /// Of B + `shift`: the growth of a random vector in its last step.
    fn spectral_radius(&self, shift: f64) -> f64 {
        let mut x = self.dirac.zeros();
        let mut y = self.dirac.zeros();
        self.dirac.randomize(0, Parity::Odd, &mut x);
        for _ in 0..POWER_STEPS {
            self.dirac.add_jacobi(Weights::PRODUCT, &[&x], &mut [&mut y]);
            add_scaled(&mut y, 1.0, shift, &x);
            std::mem::swap(&mut x, &mut y);
        }
        let mut squares = [&x, &y].map(|vector| local_square(vector));
        self.dirac.lattice().world().sum(&mut squares);
        (squares[0] / squares[1]).sqrt()
    }
}

impl<T: Precision> Strategy for Bicgstab<T> {
    fn name(&self) -> &'static str {
        "bicgstab"
    }

    fn prepare(&mut self, _: &mut Watch<'_>) -> Result<usize> {
        if self.relaxation.is_some() {
            return Ok(0);
        }
        let near_end = 1.0 - self.spectral_radius(-1.0);
        let far_end = self.spectral_radius(0.0);
        // So few steps fall short of the far end, and too large an ω does more harm than too small a one.
        let relaxation = 2.0 / (near_end + far_end + 0.45 * (far_end - 1.0));
        self.terms = if relaxation.is_finite() { TERMS } else { 1 };
        self.relaxation = Some(if relaxation.is_finite() { relaxation.clamp(1.0, 1.5) } else { 1.0 });
        Ok(2 * POWER_STEPS)
    }

    fn correct(&mut self, round: &mut Round<'_, '_>) -> Result<()> {
        let dirac = &*self.dirac;
        let relaxation = self.relaxation.unwrap_or(1.0);
        let jacobi = DiracOperator::new(dirac, Form::Jacobi);
        let series = Polynomial::neumann(self.terms, relaxation);
        let cost = Cost::of_degree(self.terms);
        let mut sides = round.residuals(dirac);
        for r in &mut sides {
            dirac.jacobi_source(relaxation, &[&r.clone()], &mut [r]);
        }
        let options = round.options::<T>(cost);
        let solution = krylov::bicgstab(&series.times_operator().of(&jacobi), round.problem(&sides, cost), &options)?;

        // The right-hand sides' memory takes the corrections.
        let y: Vec<_> = solution.columns.iter().map(|column| cast_slice(&column.x)).collect();
        series.apply(&jacobi, &y, &mut sides.iter_mut().map(|e| cast_slice_mut(e)).collect::<Vec<_>>());
        round.propose(dirac, &readable(&sides), &solution, cost);
        Ok(())
    }

    /// The polynomial may be what failed, so this goes without.
    fn in_double(&self, dirac: &Arc<Dirac<f64>>) -> Box<dyn Strategy> {
        Box::new(Bicgstab::new(Arc::clone(dirac)))
    }
}
