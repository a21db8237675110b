//! The rough solve of H x = b on the coarse level: GCR on Q_c, preconditioned by the inverse of its site-diagonal part
//! and, once they have been found, by the projection over its low modes.

use std::cell::Cell;

use bytemuck::cast_slice;
use krylov::dirac::{as_real, as_real_mut};
use krylov::{Operator, Options, Problem, TwoLevel, Workspace};
use lattice::coarse::{CoarseMatrix, CoarseVector};
use lattice::{Parity, Precision};
use num_complex::Complex;

use super::operators::{CoarseOperator, Preconditioner};
use crate::Result;

/// The smoother leaves about as much of the error, so a better coarse solution would be wasted.
const TOLERANCE: f64 = 0.25;
pub const DIRECTIONS: usize = 16;
const MAX_STEPS: usize = 60;

pub struct CoarseSolver<T> {
    pub matrix: CoarseMatrix<T>,
    pub deflation: Option<TwoLevel<Complex<T>>>,
    pub effort: Cell<Effort>,
    workspace: Workspace,
}

/// The systems solved so far, and their steps.
#[derive(Clone, Copy, Debug, Default)]
pub struct Effort {
    pub solves: usize,
    pub steps: usize,
}

impl Effort {
    pub fn steps_per_solve(self) -> f64 {
        self.steps as f64 / self.solves.max(1) as f64
    }
}

impl<T: Precision> CoarseSolver<T> {
    pub fn new(matrix: CoarseMatrix<T>) -> Self {
        Self { matrix, deflation: None, effort: Cell::default(), workspace: Workspace::default() }
    }

    /// Collective: replaces each b by x.
    pub fn solve(&self, b: &mut [CoarseVector<T>]) -> Result<()> {
        let q = CoarseOperator::new(&self.matrix);
        let precondition = |r: &[&[Complex<T>]], z: &mut [&mut [Complex<T>]]| {
            self.matrix.apply_inverse_diagonal(Parity::Odd, &as_real(r), &mut as_real_mut(z));
            if let Some(deflation) = &self.deflation {
                deflation.correct(&q, r, z).expect("the low modes are vectors of this matrix");
            }
        };
        let preconditioner = Preconditioner { vector_len: q.vector_len(), apply: &precondition };
        let mut options = Options::default().with_tolerance(TOLERANCE);
        options.check = false;
        options.lockstep = b.len();
        options.directions = DIRECTIONS;
        options.max_matvecs = Some(MAX_STEPS);

        self.matrix.eliminate_even(b);
        let problem = Problem::many(b.iter().map(|[_, odd]| cast_slice::<T, Complex<T>>(odd)));
        let solution =
            krylov::gcr(&q, problem.preconditioned_by(&preconditioner).in_workspace(&self.workspace), &options)?;
        for ([_, odd], column) in b.iter_mut().zip(solution.columns) {
            self.effort.update(|effort| Effort { solves: effort.solves + 1, steps: effort.steps + column.matvecs });
            *odd = column.x.cast();
        }
        self.matrix.complete_even(b);
        Ok(())
    }
}
