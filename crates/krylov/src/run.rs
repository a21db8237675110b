//! What surrounds every method: checking the input, the state of each system, its verdict, and the result.

use bytemuck::cast_slice;
use compute::{Buffer, Real};

use crate::algebra::Space;
use crate::problem::Watcher;
use crate::{Column, Cycle, DeflationSpace, Error, MAX_BLOCK, Operator, Options, Outcome, Problem, Progress};
use crate::{Sample, Scalar, Solution, Warning};

const MAX_SAMPLES: usize = 2048;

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
        let sample = Sample { matvecs: system.matvecs, residual: system.estimate };
        let history = &mut system.history;
        if history.len() == MAX_SAMPLES {
            let mut keep = false;
            history.retain(|_| {
                keep = !keep;
                keep
            });
            system.sample_every *= 2;
        }
        if system.samples_offered.is_multiple_of(system.sample_every) {
            history.push(sample);
        }
        system.samples_offered += 1;
        self.report(Progress { column: system.column, matvecs: sample.matvecs, residual: sample.residual, cycle });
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

/// One right-hand side and its iterate. Both are scaled by `scale`, so that no square overflows or underflows.
pub(crate) struct System<'b, T> {
    column: usize,
    b: &'b [T],
    scale: f64,
    pub b_norm: f64,
    pub x: Buffer<T>,
    pub x_is_zero: bool,
    pub matvecs: usize,
    /// The relative residual, as last recomputed and as last estimated.
    pub residual: f64,
    pub estimate: f64,
    last_judged: f64,
    /// The outcome if the residual should turn out not to have fallen.
    pub if_stuck: Outcome,
    pub outcome: Option<Outcome>,
    history: Vec<Sample>,
    samples_offered: usize,
    sample_every: usize,
}

impl<'b, T: Real> System<'b, T> {
    fn new(space: &Space<'_, T>, column: usize, b: &'b [T], guess: Option<&[T]>) -> Result<Self, Error> {
        let mean_size = |x: &[T], what| {
            let n = space.order.max(1) as f64;
            let [mean] =
                space.reduce(space.sweep(1, [], |at, []| [at.of(x).iter().map(|x| x.widen().abs() / n).sum()]));
            if mean.is_finite() { Ok(mean) } else { Err(Error::NotFinite(what)) }
        };
        let (mut scale, mut b_norm) = (1.0, space.norm(b));
        if !(1e-6..1e6).contains(&b_norm) {
            let limit = T::max_value().widen().log2() - 2.0;
            scale = (-mean_size(b, "a right-hand side")?.log2()).clamp(-limit, limit).round().exp2();
            b_norm = space.reduce(space.update(&mut space.zeros(), 0.0, [(scale, b)]))[0].sqrt();
        }
        let (mut x, guess) = (space.zeros(), guess.filter(|_| b_norm > 0.0));
        if let Some(guess) = guess {
            mean_size(guess, "an initial guess")?;
            space.update(&mut x, 0.0, [(scale, guess)]);
        }
        let residual = f64::from(b_norm > 0.0);
        Ok(Self {
            column,
            b,
            scale,
            b_norm,
            x,
            x_is_zero: guess.is_none(),
            matvecs: 0,
            residual,
            estimate: residual,
            last_judged: f64::INFINITY,
            if_stuck: Outcome::Stagnated,
            outcome: (b_norm == 0.0).then_some(Outcome::Converged),
            history: Vec::with_capacity(MAX_SAMPLES),
            samples_offered: 0,
            sample_every: 1,
        })
    }

    fn finish(mut self, space: &Space<'_, T>) -> Column<T> {
        if self.scale != 1.0 {
            space.scale(&mut self.x, self.scale.recip());
        }
        self.history.shrink_to_fit();
        let Self { x, residual, matvecs, history, .. } = self;
        Column { x, outcome: self.outcome.unwrap_or(Outcome::Stopped), residual, matvecs, history }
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
