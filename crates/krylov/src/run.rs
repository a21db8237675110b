//! What surrounds every method: checking the input, each system's verdict, and the result.

use bytemuck::cast_slice;
use compute::{Buffer, Real};

use crate::algebra::Space;
use crate::problem::Watcher;
use crate::system::System;
use crate::{Cycle, DeflationSpace, Error, MAX_BLOCK, Operator, Options, Outcome, Problem, Progress};
use crate::{Scalar, Solution, Warning};

/// One call of a method.
pub(crate) struct Run<'a, 'w, T> {
    pub space: &'a Space<'a, T>,
    pub options: &'a Options,
    watcher: Option<Watcher<'w>>,
    pub stopped: bool,
    /// Whether a failure should be blamed on an operator that is not Hermitian.
    pub needs_hermitian: bool,
    pub deflation: DeflationSpace<T>,
    pub eigen_outcome: Option<Outcome>,
    pub cycles: Vec<Cycle>,
    pub warnings: Vec<Warning>,
}

impl<T: Real> Run<'_, '_, T> {
    pub fn max_matvecs(&self) -> usize {
        self.options.max_matvecs.unwrap_or(self.space.order.saturating_mul(20).saturating_add(1000).min(1_000_000))
    }

    /// Tells the watcher, who may set `stopped`.
    pub fn report(&mut self, progress: Progress<'_>) {
        self.stopped |= self.watcher.as_mut().is_some_and(|watcher| watcher(&progress).is_break());
    }

    /// Notes a system's estimated residual norm in its history and tells the watcher.
    pub fn record(&mut self, system: &mut System<'_, T>, norm: f64, cycle: Option<&Cycle>) {
        system.estimate = norm / system.b_norm;
        system.note_estimate();
        self.report(Progress { column: system.column, matvecs: system.matvecs, residual: system.estimate, cycle });
    }

    /// b − A x for each system, whose `residual` becomes its relative norm. The product is not charged to the system.
    pub fn residuals(&self, systems: &mut [&mut System<'_, T>]) -> Vec<Buffer<T>> {
        let space = self.space;
        let mut residuals: Vec<_> = systems.iter().map(|_| space.zeros()).collect();
        space.apply(
            systems.iter().zip(&mut residuals).filter(|(s, _)| !s.x_is_zero).map(|(s, r)| (&s.x[..], &mut r[..])),
        );
        for group in systems.iter_mut().zip(&mut residuals).collect::<Vec<_>>().chunks_mut(MAX_BLOCK) {
            space.reduce_each(
                group,
                |(system, r)| space.update(r, -1.0, [(system.scale, system.b)]),
                |(system, _), [square]| system.residual = square.sqrt() / system.b_norm,
            );
        }
        residuals
    }

    /// Gives a system its outcome if its freshly recomputed residual is good enough, or if there is no point in going on.
    pub fn judge(&self, system: &mut System<'_, T>) {
        let is_falling = system.residual < 0.5 * system.last_judged;
        system.last_judged = system.residual;
        system.outcome = if system.residual <= self.options.tolerance {
            Some(Outcome::Converged)
        } else {
            self.interruption(system).or((!is_falling).then_some(system.if_stuck))
        };
        // The product was more than a final check if the solve goes on from it.
        system.matvecs += usize::from(system.outcome.is_none() && !system.x_is_zero);
    }

    pub fn interruption(&self, system: &System<'_, T>) -> Option<Outcome> {
        let limit = (system.matvecs >= self.max_matvecs()).then_some(Outcome::LimitReached);
        self.stopped.then_some(Outcome::Stopped).or(limit)
    }
}

/// Runs `method` on a problem.
pub(crate) fn run<S: Scalar, A: Operator<Scalar = S> + ?Sized>(
    a: &A,
    problem: Problem<'_, S>,
    options: &Options,
    method: impl FnOnce(&mut Run<'_, '_, S::Real>, &mut [System<'_, S::Real>]) -> Result<(), Error>,
) -> Result<Solution<S>, Error> {
    options.validate()?;
    let (space, Problem { sides, guesses, watcher }) = (&Space::new(&a)?, problem);
    if guesses.len() > sides.len() {
        return Err(Error::Options("there are more initial guesses than right-hand sides".into()));
    }
    sides.iter().try_for_each(|b| Error::unless_equal("a right-hand side", a.vector_len(), b.len()))?;
    guesses.iter().try_for_each(|x| Error::unless_equal("an initial guess", a.vector_len(), x.len()))?;
    let system = |i: usize| System::new(space, i, cast_slice(sides[i]), guesses.get(i).map(|x| cast_slice(x)));
    let mut systems = (0..sides.len()).map(system).collect::<Result<Vec<_>, _>>()?;

    let (deflation, cycles, warnings) = Default::default();
    let mut run = Run {
        space,
        options,
        watcher,
        stopped: false,
        needs_hermitian: true,
        deflation,
        eigen_outcome: None,
        cycles,
        warnings,
    };
    method(&mut run, &mut systems)?;

    let failed = |outcome| matches!(outcome, Outcome::Stagnated | Outcome::Breakdown | Outcome::LimitReached);
    if options.check && systems.iter().filter_map(|system| system.outcome).chain(run.eigen_outcome).any(failed) {
        space.diagnose(run.needs_hermitian)?;
    }
    Ok(Solution {
        columns: systems.into_iter().map(|system| system.finish(space).cast()).collect(),
        deflation: run.deflation.cast(),
        eigen_outcome: run.eigen_outcome,
        cycles: run.cycles,
        warnings: run.warnings,
        matvecs: space.matvecs.get(),
        vector_ops: space.vector_ops.get(),
    })
}
