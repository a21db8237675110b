//! The multigrid cycle, an approximate inverse of Q:
//!
//! ```text
//! e = P_o H⁻¹ P_o† r;    z = e + p(B) A⁻¹ γ5 (r − Q e)
//! ```
//!
//! The coarse level removes the error in the low modes, and the *smoother* p the rest. It is one fixed GMRES polynomial
//! in B = A⁻¹ γ5 Q, so it needs no inner product.

use std::cell::RefCell;
use std::sync::Arc;

use bytemuck::{cast_slice, cast_slice_mut};
use compute::{Buffer, readable, writable};
use krylov::dirac::{DiracOperator, Form, as_real, as_real_mut};
use krylov::{DeflationSpace, Options, Polynomial, Problem, Solution, TwoLevel};
use lattice::coarse::{CoarseMatrix, Prolongation};
use lattice::{Action, Dirac, Lattice, Parity, Precision, Weights};
use num_complex::Complex;

use super::coarse::{CoarseSolver, Effort};
use super::low_modes;
use super::meter::Meter;
use super::operators::{CoarseOperator, Preconditioner};
use super::shape::{self, Shape};
use crate::Result;
use crate::solver::column::add_scaled;

/// 1 over about the centre of the spectrum of B. It only conditions the polynomial's basis.
const RELAXATION: f64 = 1.2;
/// The coarse solves to be seen before their low modes are judged.
const SOLVES_TO_JUDGE: usize = 8;
/// Deflation saves about this part of the steps that a coarse solve takes beyond a few.
const SAVING: f64 = 0.7;
const FEW_STEPS: f64 = 8.0;
/// What a coarse matvec costs in a full block, against one in a solve with its vector work.
const BLOCK_GAIN: f64 = 0.55;

/// A finished set-up. All methods are collective.
pub struct Levels<T> {
    dirac: Arc<Dirac<T>>,
    shape: Shape,
    pub prolongation: Prolongation<T>,
    coarse: CoarseSolver<T>,
    smoother: Polynomial,
}

impl<T: Precision> Levels<T> {
    pub fn new(
        dirac: Arc<Dirac<T>>,
        action: &Action,
        shape: Shape,
        near_null: Vec<Buffer<T>>,
        meter: &Meter<'_, '_>,
    ) -> Result<Self> {
        let coarse_lattice = shape::coarse_lattice(dirac.lattice(), dirac.lanes(), action);
        let mut prolongation = Prolongation::new(&dirac, &coarse_lattice, near_null);
        meter.advance(shape.vectors / 2, 0.4 * shape.projection_cost())?;
        let matrix = CoarseMatrix::new(&dirac, &prolongation);
        prolongation.drop_even_rows();
        // Each column of P takes one whole product, and as much again on the faces.
        meter.advance(4 * shape.vectors, 0.6 * shape.projection_cost())?;
        let coarse = CoarseSolver::new(matrix);
        let mut levels = Self { dirac, shape, prolongation, coarse, smoother: Polynomial::neumann(1, RELAXATION) };
        levels.smoother = levels.fitted_smoother(meter)?;
        Ok(levels)
    }

    /// The polynomial that does best on what the coarse level leaves of a random residual.
    fn fitted_smoother(&self, meter: &Meter<'_, '_>) -> Result<Polynomial> {
        let [mut r, mut e, mut left] = std::array::from_fn(|_| self.dirac.zeros());
        self.dirac.randomize(0, Parity::Odd, &mut r);
        self.correct_coarsely(&[&r], &mut [&mut e], &mut [&mut left])?;
        let jacobi = meter.on(DiracOperator::new(&self.dirac, Form::Jacobi));
        let smoother = Polynomial::gmres(&jacobi, cast_slice(&left), shape::SMOOTHER_DEGREE, RELAXATION);
        meter.check_not_stopped()?;
        Ok(smoother?)
    }

    pub fn coarse_lattice(&self) -> &Lattice {
        self.coarse.matrix.lattice()
    }

    pub fn coarse_effort(&self) -> Effort {
        self.coarse.effort.get()
    }

    /// The fine matvecs in one step of [`solve`](Self::solve).
    pub fn matvecs_per_step(&self) -> usize {
        self.smoother.degree() + 2
    }

    /// The fine matvecs that finding the coarse level's low modes takes as long as.
    pub fn low_modes_cost(&self) -> f64 {
        self.shape.low_modes as f64 * low_modes::MATVECS_PER_VECTOR * BLOCK_GAIN * self.shape.coarse_matvec_cost()
    }

    /// Whether the coarse solves have been slow enough for their low modes to pay over so many more `steps`.
    pub fn low_modes_pay(&self, steps: f64) -> bool {
        let effort = self.coarse.effort.get();
        let has_seen_enough = self.coarse.deflation.is_none() && effort.solves > SOLVES_TO_JUDGE;
        let saved = (effort.steps_per_solve() - FEW_STEPS) * SAVING;
        has_seen_enough && steps * saved * self.shape.coarse_matvec_cost() > self.low_modes_cost()
    }

    /// Finds the low modes for all later coarse solves. Returns them, and the filters that it took.
    pub fn deflate_coarse_level(&mut self, meter: &Meter<'_, '_>) -> Result<(&DeflationSpace<Complex<T>>, usize)> {
        let matrix = &self.coarse.matrix;
        let modes = low_modes::find(matrix, self.shape.low_modes, BLOCK_GAIN * self.shape.coarse_matvec_cost(), meter)?;
        let deflation = TwoLevel::new(&CoarseOperator::new(matrix), modes.pairs)?;
        self.coarse.effort.take();
        Ok((self.coarse.deflation.insert(deflation).pairs(), modes.filters))
    }

    /// Q x = b by flexible GCR around the cycle.
    pub fn solve(&self, problem: Problem<'_, Complex<T>>, mut options: Options) -> Result<Solution<Complex<T>>> {
        let zeros = || (0..options.lockstep).map(|_| self.dirac.zeros()).collect();
        let scratch = RefCell::new([zeros(), zeros()]);
        let cycle = |r: &[&[Complex<T>]], z: &mut [&mut [Complex<T>]]| {
            // A correction of zero ends the round, and its column goes on by other means.
            if self.cycle(&as_real(r), &mut as_real_mut(z), &mut scratch.borrow_mut()).is_err() {
                z.iter_mut().for_each(|z| z.fill(Complex::new(T::zero(), T::zero())));
            }
        };
        let preconditioner = Preconditioner { vector_len: self.dirac.vector_len() / 2, apply: &cycle };
        options.directions = shape::DIRECTIONS;
        let q = DiracOperator::new(&self.dirac, Form::EvenOdd);
        Ok(krylov::gcr(&q, problem.preconditioned_by(&preconditioner), &options)?)
    }

    fn cycle(&self, r: &[&[T]], z: &mut [&mut [T]], scratch: &mut [Vec<Buffer<T>>; 2]) -> Result<()> {
        let [left, smoothed] = scratch.each_mut().map(|block| &mut block[..r.len()]);
        self.correct_coarsely(r, z, &mut writable(left))?;
        let left: Vec<&[Complex<T>]> = readable(left).into_iter().map(cast_slice).collect();
        let jacobi = DiracOperator::new(&self.dirac, Form::Jacobi);
        self.smoother.apply(
            &jacobi,
            &left,
            &mut writable(smoothed).into_iter().map(cast_slice_mut).collect::<Vec<_>>(),
        );
        z.iter_mut().zip(smoothed).for_each(|(z, smoothed)| add_scaled(z, 1.0, 1.0, smoothed));
        Ok(())
    }

    /// e = P_o H⁻¹ P_o† r, and `left` = A⁻¹ γ5 (r − Q e).
    fn correct_coarsely(&self, r: &[&[T]], e: &mut [&mut [T]], left: &mut [&mut [T]]) -> Result<()> {
        let mut coarse = self.prolongation.restrict(Parity::Odd, r);
        self.coarse.solve(&mut coarse)?;
        self.prolongation.prolong(Parity::Odd, &coarse, e);
        self.dirac.jacobi_source(1.0, r, left);
        let e: Vec<&[T]> = e.iter().map(|e| &**e).collect();
        self.dirac.add_jacobi(Weights { product: -1.0, x: 0.0, y: 1.0 }, &e, left);
        Ok(())
    }
}
