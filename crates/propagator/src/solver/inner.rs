//! One round of iterations in the working precision: an approximate solution e of Q e = r for each residual r.

use std::ops::ControlFlow;
use std::sync::Arc;

use bytemuck::cast_slice;
use krylov::dirac::{DiracOperator, Form};
use krylov::{DeflationSpace, Options, Problem, Solution};
use lattice::{Buffer, Dirac, Precision, Spinor};
use num_complex::Complex;

use super::column::Column;
use super::iteration::{Family, Iteration};
use super::polynomial;
use crate::Result;

/// The solver's part that depends on the working precision.
pub trait Inner: Send {
    /// The least factor by which one round should try to reduce a residual.
    fn reach(&self) -> f64;

    /// Collective: BiCGStab's preconditioned operator.
    fn polynomial(&self) -> Form;

    /// Leaves x + e in each column's `work`, which held its residual. Returns what the method reported.
    fn round(
        &mut self,
        iteration: Iteration,
        outer: &Dirac<f64>,
        columns: &mut [&mut Column],
        options: &Options,
        watcher: &mut dyn FnMut(&krylov::Progress<'_>) -> ControlFlow<()>,
    ) -> Result<Round>;

    /// The deflation space's values and residual norms.
    fn pairs(&self) -> (&[f64], &[f64]);

    /// One of its vectors, on the odd sites in natural order.
    fn export_vector(&self, index: usize) -> Buffer<Spinor>;

    fn import_pair(&mut self, value: f64, residual: f64, vector: &[Spinor]);

    fn forget_pairs(&mut self);
}

pub struct Round {
    pub cycles: usize,
    pub warnings: Vec<krylov::Warning>,
}

pub struct Working<T> {
    dirac: Arc<Dirac<T>>,
    deflation: DeflationSpace<Complex<T>>,
}

impl<T: Precision> Working<T> {
    pub fn new(dirac: Arc<Dirac<T>>) -> Self {
        Self { dirac, deflation: DeflationSpace::default() }
    }

    fn iterate(
        &self,
        iteration: Iteration,
        problem: Problem<'_, Complex<T>>,
        options: &Options,
    ) -> Result<Solution<Complex<T>>> {
        let a = &DiracOperator::new(&self.dirac, iteration.form());
        Ok(match iteration {
            Iteration::Bicgstab(_) => krylov::bicgstab(a, problem, options),
            Iteration::BlockCg => krylov::block_cg(a, problem, options),
            Iteration::Plain(Family::Minres) => krylov::minres(a, problem, options),
            Iteration::Plain(_) => krylov::cg(a, problem, options),
            Iteration::Restarted(Family::Minres | Family::Cgls) => krylov::minres_dr(a, problem, options),
            Iteration::Restarted(_) => krylov::lan_dr(a, problem, options),
            Iteration::Deflated(Family::Minres) => krylov::d_minres(a, &self.deflation, problem, options),
            Iteration::Deflated(Family::Cgls) => krylov::d_cgls(a, &self.deflation, problem, options),
            Iteration::Deflated(_) => krylov::d_cg(a, &self.deflation, problem, options),
        }?)
    }
}

impl<T: Precision> Inner for Working<T> {
    fn polynomial(&self) -> Form {
        polynomial::choose(&self.dirac)
    }

    fn reach(&self) -> f64 {
        30.0 * T::EPSILON
    }

    fn round(
        &mut self,
        iteration: Iteration,
        outer: &Dirac<f64>,
        columns: &mut [&mut Column],
        options: &Options,
        watcher: &mut dyn FnMut(&krylov::Progress<'_>) -> ControlFlow<()>,
    ) -> Result<Round> {
        let (dirac, form) = (&*self.dirac, iteration.form());
        let right_side = |column: &&mut Column| {
            let mut r = dirac.zeros();
            dirac.add_from(&mut r, column.residual_norm().recip(), outer, &column.work);
            if let Form::Neumann { relaxation, .. } = form {
                dirac.neumann_source(relaxation, &[&r.clone()], &mut [&mut r]);
            }
            r
        };
        let mut sides: Vec<Buffer<T>> = columns.iter().map(right_side).collect();
        let problem = Problem::many(sides.iter().map(|r| cast_slice::<T, Complex<T>>(r))).watch(watcher);
        let solution = self.iterate(iteration, problem, options)?;

        // The right-hand sides' memory takes the corrections.
        let y: Vec<&[T]> = solution.columns.iter().map(|column| cast_slice(&column.x)).collect();
        let mut e: Vec<&mut [T]> = sides.iter_mut().map(|r| &mut r[..]).collect();
        match form {
            Form::Neumann { degree, relaxation } => dirac.sum_neumann(degree, relaxation, &y, &mut e),
            Form::EvenOddSquared => dirac.apply_even_odd(&y, &mut e),
            _ => e.iter_mut().zip(y).for_each(|(e, y)| e.copy_from_slice(y)),
        }
        // Products that the method charged to no column checked the eigenpairs.
        let mut uncharged = solution.matvecs - solution.columns.iter().map(|column| column.matvecs).sum::<usize>();
        for ((column, e), result) in columns.iter_mut().zip(e).zip(&solution.columns) {
            column.note_history(&result.history, form.matvecs());
            column.matvecs += (result.matvecs + std::mem::take(&mut uncharged) + 1) * form.matvecs() - 1;
            column.propose(|x, norm| outer.add_from(x, norm, dirac, e));
        }
        if let Iteration::Restarted(_) = iteration {
            self.deflation = solution.deflation;
        }
        Ok(Round { cycles: solution.cycles.len(), warnings: solution.warnings })
    }

    fn pairs(&self) -> (&[f64], &[f64]) {
        (self.deflation.values(), self.deflation.residuals())
    }

    fn export_vector(&self, index: usize) -> Buffer<Spinor> {
        self.dirac.unpack_checkerboard(cast_slice(&self.deflation.vectors()[index]))
    }

    fn import_pair(&mut self, value: f64, residual: f64, vector: &[Spinor]) {
        self.deflation.push(value, residual, self.dirac.pack_checkerboard(vector).cast());
    }

    fn forget_pairs(&mut self) {
        self.deflation.truncate(0);
    }
}
