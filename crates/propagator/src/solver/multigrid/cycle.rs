//! The multigrid cycle, an approximate inverse of Q:
//!
//! ```text
//! e = ω P_o H⁻¹ P_o† r;    z = e + p(B) A⁻¹ γ5 (r − Q e)
//! ```
//!
//! The coarse level removes the error in the low modes, and the *smoother* p the rest. Cutting those modes into
//! aggregates roughens them, so H overrates their eigenvalues, and ω > 1 makes up for that. p is one fixed GMRES
//! polynomial in B = A⁻¹ γ5 Q. It runs in 16 bits, unless e is so much larger than r that rounding would swamp r − Q e.

use std::sync::Arc;

use bytemuck::cast_slice;
use krylov::dirac::{DiracOperator, Form};
use krylov::{DeflationSpace, Options, Polynomial, Problem, Solution};
use lattice::coarse::{CoarseMatrix, Prolongation, box_counts};
use lattice::{Dirac, Lattice, Parity, Precision, Weights};
use num_complex::Complex;

use super::coarse::CoarseSolver;
use super::low_modes;
use super::meter::Meter;
use super::shape::{self, Recurrences, Shape};
use crate::Result;
use crate::solver::column::rescale;
use crate::solver::compact::Evaluator;
use crate::solver::preconditioner::preconditioner;
use crate::solver::strategy::Fallback;

/// 1 over about the centre of the spectrum of B. It only conditions the polynomial's basis.
const RELAXATION: f64 = 1.2;
/// Up to this ‖d e‖/‖r‖, with d the diagonal of M, 16 bits add less to the residual than the smoother leaves of it.
const COMPACT_GAIN: f64 = 256.0;

/// The levels below the fine one. All methods are collective.
pub struct Levels<T: Precision> {
    dirac: Arc<Dirac<T>>,
    /// The same in 16 bits, until they have failed.
    compact: Option<Arc<Dirac<T, T::Compact>>>,
    pub prolongation: Prolongation<T>,
    coarse: CoarseSolver<T>,
    /// ω.
    overcorrection: f64,
    smoother: Polynomial,
    pub recurrences: Recurrences,
}

impl<T: Precision> Levels<T> {
    /// With an undeflated coarse level. `compact` is `dirac` in 16 bits.
    pub fn new(
        dirac: &Arc<Dirac<T>>,
        compact: &Arc<Dirac<T, T::Compact>>,
        mut prolongation: Prolongation<T>,
        shape: &Shape,
        meter: &Meter<'_, '_>,
    ) -> Result<Self> {
        let vectors = prolongation.vectors();
        meter.advance(vectors / 2, 0.4 * shape::projection_cost(vectors))?;
        let matrix = CoarseMatrix::new(dirac, &prolongation);
        prolongation.drop_even_rows();
        // Each column of P takes one whole product, and as much again on the faces.
        meter.advance(4 * vectors, 0.6 * shape::projection_cost(vectors))?;
        let mut levels = Self {
            dirac: Arc::clone(dirac),
            compact: Some(Arc::clone(compact)),
            prolongation,
            coarse: CoarseSolver::new(matrix),
            overcorrection: shape.overcorrection,
            smoother: Polynomial::neumann(1, RELAXATION),
            recurrences: Recurrences::SHORT,
        };
        levels.smoother = levels.fitted_smoother()?;
        meter.advance(levels.matvecs_per_step(), 0.0)?;
        Ok(levels)
    }

    /// The polynomial that does best on what the coarse level leaves of a random residual.
    fn fitted_smoother(&self) -> Result<Polynomial> {
        let [mut r, mut e, mut left] = std::array::from_fn(|_| self.dirac.zeros());
        self.dirac.randomize(0, Parity::Odd, &mut r);
        self.correct_coarsely(&[&r], &mut [&mut e])?;
        self.dirac.jacobi_source(1.0, &[&r], &mut [&mut left]);
        self.dirac.add_jacobi(Weights { product: -1.0, x: 0.0, y: 1.0 }, &[&e], &mut [&mut left]);
        let jacobi = DiracOperator::new(&self.dirac, Form::Jacobi);
        Ok(Polynomial::gmres(&jacobi, cast_slice(&left), shape::SMOOTHER_DEGREE, RELAXATION)?)
    }

    pub fn coarse_lattice(&self) -> &Lattice {
        self.coarse.matrix.lattice()
    }

    /// The fine matvecs in one step of [`solve`](Self::solve).
    pub fn matvecs_per_step(&self) -> usize {
        self.smoother.degree() + 2
    }

    /// Finds the low modes for all later coarse solves, and returns them.
    pub fn deflate_coarse_level(&mut self, shape: &Shape, meter: &Meter<'_, '_>) -> Result<DeflationSpace<Complex<T>>> {
        let matrix = &self.coarse.matrix;
        let near_null = self.prolongation.coarse_near_null_vectors().into_iter().map(|[_, odd]| odd);
        let pairs = low_modes::pairs(matrix, near_null.collect(), shape, meter)?;
        let counts = box_counts(self.dirac.lattice().dims(), matrix.lattice().dims(), shape.boxes);
        self.coarse.deflation = low_modes::in_boxes(matrix, &pairs, counts, shape, meter)?;
        Ok(pairs)
    }

    /// Lengthens the recurrences, or if they are long, smooths in the full precision from now on.
    pub fn fall_back(&mut self) -> Option<Fallback> {
        if self.recurrences == Recurrences::SHORT {
            self.recurrences = Recurrences::LONG;
            return Some(Fallback::LongRecurrences);
        }
        let is_narrower = size_of::<T::Compact>() < size_of::<T>();
        self.compact.take_if(|_| is_narrower).map(|_| Fallback::SinglePrecision)
    }

    /// Q x = b by flexible GCR around the cycle.
    pub fn solve(&self, problem: Problem<'_, Complex<T>>, mut options: Options) -> Result<Solution<Complex<T>>> {
        let cycle = preconditioner(self.dirac.vector_len(), self.cycle(options.lockstep));
        options.directions = self.recurrences.directions;
        let q = DiracOperator::new(&self.dirac, Form::EvenOdd);
        Ok(krylov::gcr(&q, problem.preconditioned_by(&cycle), &options)?)
    }

    /// The map from r to z, for blocks of up to so many vectors.
    pub fn cycle(&self, block: usize) -> impl FnMut(&[&[T]], &mut [&mut [T]]) {
        let mut compact = self.compact.as_deref().map(|dirac| Evaluator::new(dirac, &self.smoother, block));
        let mut full = None;
        let most_gain = COMPACT_GAIN / self.dirac.action().diagonal().abs();
        move |r, z| {
            if self.correct_coarsely(r, z).is_err() {
                // A correction of zero ends the round, and its column goes on by other means.
                return z.iter_mut().for_each(|z| z.fill(T::zero()));
            }
            let both: Vec<&[T]> = r.iter().copied().chain(z.iter().map(|e| &**e)).collect();
            let norms = self.dirac.norms(&both);
            let pairs = || norms.iter().zip(&norms[r.len()..]);
            let bounds: Vec<f64> = pairs().map(|(r, &e)| r.max(e)).collect();
            match compact.as_mut().filter(|_| pairs().all(|(r, &e)| e <= most_gain * r)) {
                Some(compact) => compact.smooth(r, &bounds, z),
                None => full
                    .get_or_insert_with(|| Evaluator::new(&*self.dirac, &self.smoother, block))
                    .smooth(r, &bounds, z),
            }
        }
    }

    /// e = ω P_o H⁻¹ P_o† r.
    fn correct_coarsely(&self, r: &[&[T]], e: &mut [&mut [T]]) -> Result<()> {
        let mut coarse = self.prolongation.restrict(Parity::Odd, r);
        self.coarse.solve(&mut coarse, self.recurrences)?;
        coarse.iter_mut().flatten().for_each(|half| rescale(half, self.overcorrection));
        self.prolongation.prolong(Parity::Odd, &coarse, e);
        Ok(())
    }
}
