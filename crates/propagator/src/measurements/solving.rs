//! The solver of the action in hand, and its deflation space or multigrid set-up on disk.

use std::path::{Path, PathBuf};

use lattice::SpinorField;
use tracing::{info, warn};

use super::{Key, Workbench};
use crate::report::{Deflation, Solve};
use crate::{Error, Result, RightHandSide, Solved, Solver, SolverOptions};

/// Gives the right-hand sides with these numbers.
pub(super) type Sources<'s> = &'s dyn Fn(&[usize]) -> Result<Vec<SpinorField>>;

/// Where a stage finds and stores its set-up.
pub(crate) struct SetUpFiles {
    pub own: PathBuf,
    /// One that the job was told to start from.
    pub given: Option<PathBuf>,
    /// Those of lighter masses, whose near-null vectors multigrid can share.
    pub of_other_masses: Vec<PathBuf>,
}

pub(crate) struct StageSolver<'a> {
    pub solver: Solver<'a>,
    pub(super) files: SetUpFiles,
    pub(super) columns_left: usize,
    /// A set-up is loaded before the first solve, and not at all for contractions.
    has_looked_for_set_up: bool,
    pub(super) has_solved: bool,
}

impl<'a> StageSolver<'a> {
    pub fn new(solver: Solver<'a>, files: SetUpFiles, columns_left: usize) -> Self {
        Self { solver, files, columns_left, has_looked_for_set_up: false, has_solved: false }
    }
}

fn no_solver() -> Error {
    Error::Parameter("a measurement that solves must name its action among its needs".into())
}

impl<'a> Workbench<'a> {
    /// Solves the right-hand sides with these `numbers`, in blocks that the solver chooses, with one block in memory.
    /// `sources` makes those of a block, and `take` is given each solution with its number.
    pub fn solve(
        &mut self,
        numbers: &[usize],
        sources: &dyn Fn(&[usize]) -> Result<Vec<SpinorField>>,
        mut take: impl FnMut(&mut Self, usize, Solved) -> Result<()>,
    ) -> Result<()> {
        self.free_memory()?;
        let mut rest = numbers;
        while !rest.is_empty() {
            let (block, later) = rest.split_at(rest.len().min(self.block_size()?));
            for (&number, solved) in block.iter().zip(self.solve_block(sources, block, Vec::new())?) {
                take(self, number, solved)?;
            }
            self.store.clock.charge("contract");
            self.store.save()?;
            rest = later;
        }
        Ok(())
    }

    pub(super) fn stage(&mut self) -> Result<&mut StageSolver<'a>> {
        self.solver.as_mut().ok_or_else(no_solver)
    }

    pub(super) fn block_size(&mut self) -> Result<usize> {
        self.load_set_up()?;
        Ok(self.stage()?.solver.block_size())
    }

    /// Loads the set-up that is given, or else one that an earlier run left. Failing that, the solver is offered those
    /// of other masses.
    pub(super) fn load_set_up(&mut self) -> Result<()> {
        let parameters = &self.scope.parameters;
        let world = self.world();
        let StageSolver { solver, files, columns_left, has_looked_for_set_up, .. } = self.stage()?;
        if std::mem::replace(has_looked_for_set_up, true) {
            return Ok(());
        }
        solver.expect(*columns_left);
        if let Some(given) = &files.given {
            solver.load_deflation(given)?;
        } else if parameters.solver.method.can_deflate()
            && !world.any(!files.own.exists())
            && let Err(error) = solver.load_deflation(&files.own)
        {
            warn!("{error}; making that deflation space again");
        }
        let must_copy = files.given.is_some() && parameters.save_deflation && solver.deflation().is_some();
        match solver.deflation() {
            Some(Deflation { multigrid: Some(multigrid), .. }) => {
                info!("loaded a multigrid set-up of {} vectors", multigrid.vectors)
            }
            Some(space) => info!("loaded a deflation space of {} pairs", space.eigenvalues.len()),
            None => {
                // A file that is missing or does not suit only means that this mass makes its own.
                let _ = files.of_other_masses.iter().find(|file| solver.share_set_up(file).is_ok());
                if parameters.save_deflation {
                    solver.insist_on_deflation();
                }
            }
        }
        if must_copy {
            self.save_set_up()?;
        }
        self.store.clock.charge("operator");
        self.record_set_up()
    }

    /// Solves these columns, and stores a set-up as soon as there is one.
    pub(super) fn solve_block(
        &mut self,
        sources: Sources<'_>,
        columns: &[usize],
        mut guesses: Vec<Option<SpinorField>>,
    ) -> Result<Vec<Solved>> {
        self.stop_if_asked()?;
        self.load_set_up()?;
        guesses.resize(columns.len(), None);
        let block =
            sources(columns)?.into_iter().zip(guesses).map(|(b, guess)| Ok(RightHandSide::with_guess(b, guess)));
        self.store.clock.charge("sources");

        let stage = self.solver.as_mut().ok_or_else(no_solver)?;
        let before = stage.solver.deflation().cloned();
        stage.solver.expect(stage.columns_left.max(columns.len()));
        let mut solved = Vec::new();
        let outcome = stage.solver.solve_stream(block, &mut *self.watcher, |column| {
            solved.push(column);
            Ok::<_, Error>(())
        });
        stage.columns_left = stage.columns_left.saturating_sub(solved.len());
        stage.has_solved = true;
        self.store.clock.charge("solve");
        self.follow_set_up(before.as_ref())?;
        // A request to stop that came with the end of the block is heard again before the next one.
        if solved.len() < columns.len() {
            outcome?;
        }
        let options = &self.scope.parameters.solver;
        columns.iter().zip(&solved).for_each(|(&column, solved)| log(column, &solved.record, options));
        Ok(solved)
    }

    /// Keeps the folder in step with a set-up that the solver has made, changed or given up.
    fn follow_set_up(&mut self, before: Option<&Deflation>) -> Result<()> {
        let is_kept = self.scope.parameters.save_deflation;
        let solver = &self.stage()?.solver;
        let action = *solver.action();
        let Some(space) = solver.deflation() else {
            // A resumed job must not be bound to what `auto` has given up. But stored vectors stay good if multigrid
            // was only stopped while it made its levels of them.
            let was_stopped = solver.uses_multigrid() && before.is_some_and(|before| before.multigrid.is_some());
            if before.is_some() && !was_stopped {
                self.store.folder.remove_checkpoint(&self.scope.naming.set_up(&action))?;
            }
            return Ok(());
        };
        if before == Some(space) {
            return Ok(());
        }
        let is_new = before.is_none_or(|before| before.multigrid.is_some() != space.multigrid.is_some());
        let is_stored_elsewhere = space.multigrid.as_ref().is_some_and(|multigrid| multigrid.shared_from.is_some());
        if is_new && (is_kept || !is_stored_elsewhere) {
            self.save_set_up()?;
        }
        self.record_set_up()
    }

    pub(super) fn save_set_up(&mut self) -> Result<()> {
        self.store.folder.check_lease()?;
        let StageSolver { solver, files, .. } = self.stage()?;
        solver.save_deflation(&files.own)?;
        let action = *solver.action();
        if self.scope.parameters.save_deflation {
            self.store.note_file(Path::new(&self.scope.naming.set_up(&action)))?;
        }
        self.store.clock.charge(if self.scope.parameters.save_deflation { "write" } else { "checkpoint" });
        Ok(())
    }

    fn record_set_up(&mut self) -> Result<()> {
        let solver = &self.solver.as_ref().ok_or_else(no_solver)?.solver;
        let Some(space) = solver.deflation() else { return Ok(()) };
        self.store.put(&Key::of_set_up(&self.scope.naming, solver.action()), std::slice::from_ref(space))
    }
}

fn log(column: usize, record: &Solve, options: &SolverOptions) {
    let Solve { method, matvecs, residual, .. } = record;
    let tolerance = options.tolerance;
    match record.slice_residual {
        _ if record.converged => {
            info!(target: "step", "column {column}: {method}, {matvecs} matvecs, residual {residual:.2e}");
        }
        Some(of_slice) if *residual <= tolerance => warn!(
            "column {column} missed the tolerance {:e} of a time slice: {method}, {matvecs} matvecs, slice residual {of_slice:.2e}",
            options.slice_limit()
        ),
        _ => warn!(
            "column {column} missed the tolerance {tolerance:e}: {method}, {matvecs} matvecs, residual {residual:.2e}"
        ),
    }
}
