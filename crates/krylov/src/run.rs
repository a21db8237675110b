//! What surrounds every method: checking the input, each system's verdict, and the result.

use bytemuck::cast_slice;
use compute::{Buffer, Real};

use crate::algebra::Space;
use crate::least_squares;
use crate::problem::Watcher;
use crate::safeguard::Safeguard;
use crate::scaling::{ScaledOperator, times_power_of_two};
use crate::system::{NOTICEABLY_LESS, System};
use crate::{Cycle, DeflationSpace, Error, MAX_BLOCK, Operator, Options, Outcome, Problem, Progress};
use crate::{Scalar, Solution, Warning};

/// One call of a method.
pub(crate) struct Run<'a, 'w, T> {
    pub space: &'a Space<'a, T>,
    pub options: &'a Options,
    /// The operator of `space` is the caller's times 2 to this power, and so are all eigenvalues here.
    pub exponent: i32,
    watcher: Option<Watcher<'w>>,
    pub stopped: bool,
    /// Whether a failure should be blamed on an operator that is not Hermitian.
    pub needs_hermitian: bool,
    /// Whether the method is plain Minres, which is the last resort of the others.
    pub is_last_resort: bool,
    pub deflation: DeflationSpace<T>,
    pub eigen_outcome: Option<Outcome>,
    pub cycles: Vec<Cycle>,
    pub warnings: Vec<Warning>,
}

impl<T: Real> Run<'_, '_, T> {
    pub fn max_matvecs(&self) -> usize {
        self.options.max_matvecs.unwrap_or(self.space.order.saturating_mul(20).saturating_add(1000).min(1_000_000))
    }

    /// The products after which a residual that has not fallen is given up, leaving the rest to the last resort.
    pub fn patience(&self) -> usize {
        (self.max_matvecs() / 3).max(1000)
    }

    /// Tells the watcher, who may set `stopped`.
    pub fn report(&mut self, progress: Progress<'_>) {
        if let Some(watcher) = &mut self.watcher {
            let cycle = progress.cycle.map(|cycle| cycle.clone().scaled(-self.exponent));
            self.stopped |= watcher(&Progress { cycle: cycle.as_ref(), ..progress }).is_break();
        }
    }

    /// Notes a system's estimated residual norm in its history and tells the watcher.
    pub fn record(&mut self, system: &mut System<'_, T>, norm: f64, cycle: Option<&Cycle>) {
        system.estimate = norm / system.b_norm;
        system.note_estimate();
        self.report(Progress { column: system.column, matvecs: system.matvecs, residual: system.estimate, cycle });
    }

    /// As [`residuals`](Self::residuals), after taking each system back to the best iterate that it has had.
    pub fn best_residuals(&self, systems: &mut [&mut System<'_, T>]) -> Vec<Buffer<T>> {
        let mut residuals = self.residuals(systems);
        for (system, r) in systems.iter_mut().zip(&mut residuals) {
            if system.residual > self.options.tolerance || system.residual.is_nan() {
                self.return_to_best(system, r);
            }
        }
        residuals
    }

    /// `r` is the residual of x, before and after.
    fn return_to_best(&self, system: &mut System<'_, T>, r: &mut Buffer<T>) {
        let Some(mut safeguard) = system.safeguard.take() else { return };
        // A system is singular if going on from a least-squares solution broke down without gaining on it.
        let is_singular = std::mem::take(&mut safeguard.is_least_squares)
            && self.interruption(system).is_none()
            && safeguard.estimated.beats(system.residual / NOTICEABLY_LESS);
        if is_singular || safeguard.estimated.beats(system.residual) {
            if !is_singular && system.residual < safeguard.checked.residual {
                safeguard.checked.store(Some(&system.x), system.residual);
            }
            safeguard.estimated.restore(&mut system.x);
            *r = self.residuals(&mut [system]).remove(0);
        }
        safeguard.estimated.clear();
        if is_singular {
            system.if_stuck = Outcome::Singular;
        }
        if safeguard.checked.beats(system.residual) {
            safeguard.checked.restore(&mut system.x);
            *r = self.residuals(&mut [system]).remove(0);
        } else {
            safeguard.checked.store((!system.x_is_zero).then_some(&system.x), system.residual);
        }
        system.safeguard = Some(safeguard);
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
        let is_falling = system.residual < 0.5 * system.last_judged && system.if_stuck != Outcome::Singular;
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
    let unscaled = Space::new(&a)?;
    let Problem { sides, guesses, watcher } = problem;
    if guesses.len() > sides.len() {
        return Err(Error::Options("there are more initial guesses than right-hand sides".into()));
    }
    sides.iter().try_for_each(|b| Error::unless_equal("a right-hand side", a.vector_len(), b.len()))?;
    guesses.iter().try_for_each(|x| Error::unless_equal("an initial guess", a.vector_len(), x.len()))?;

    let operator = ScaledOperator::new(&unscaled, a.magnitude())?;
    let exponent = operator.exponent;
    let space = &unscaled.with_products(&operator);
    let eigen_tolerance = options.eigen_tolerance.map(|tolerance| times_power_of_two(tolerance, exponent));
    let options = &Options { eigen_tolerance, ..options.clone() };
    let mut systems = Vec::with_capacity(sides.len());
    for (column, b) in sides.into_iter().enumerate() {
        let guess = guesses.get(column).map(|x| cast_slice(x));
        let mut system = System::new(space, column, cast_slice(b), guess, exponent)?;
        system.safeguard = options.check.then(Safeguard::new);
        systems.push(system);
    }

    let mut run = Run {
        space,
        options,
        exponent,
        watcher,
        stopped: false,
        needs_hermitian: true,
        is_last_resort: false,
        deflation: DeflationSpace::default(),
        eigen_outcome: None,
        cycles: Vec::new(),
        warnings: Vec::new(),
    };
    method(&mut run, &mut systems)?;
    if options.check {
        mend_failures(&mut run, &mut systems)?;
    }
    let columns = systems.into_iter().map(|system| Ok(system.finish(space, options)?.cast()));
    Ok(Solution {
        columns: columns.collect::<Result<_, Error>>()?,
        deflation: run.deflation.scaled(-exponent).cast(),
        eigen_outcome: run.eigen_outcome,
        cycles: run.cycles.into_iter().map(|cycle| cycle.scaled(-exponent)).collect(),
        warnings: run.warnings,
        matvecs: unscaled.matvecs.get() + space.matvecs.get(),
        vector_ops: space.vector_ops.get(),
    })
}

/// Blames a failure on the operator if it is at fault, and otherwise tries the last resort.
fn mend_failures<T: Real>(run: &mut Run<'_, '_, T>, systems: &mut [System<'_, T>]) -> Result<(), Error> {
    let mut outcomes = systems.iter().filter_map(|system| system.outcome).chain(run.eigen_outcome);
    if outcomes.all(|outcome| matches!(outcome, Outcome::Converged | Outcome::Stopped)) {
        return Ok(());
    }
    match run.space.diagnose() {
        Err(Error::NotHermitian(_)) if !run.needs_hermitian => return Ok(()),
        diagnosis => diagnosis?,
    }
    if !run.is_last_resort {
        for system in systems.iter_mut().filter(|system| least_squares::is_needed(system)) {
            least_squares::retry(run, system);
        }
    }
    Ok(())
}
