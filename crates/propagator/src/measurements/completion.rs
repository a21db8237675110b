//! Completes a propagator: columns that are in checkpoints or in stored files are checked against their equation, and
//! only the others are solved. A column that missed its tolerance serves as a guess. All methods are collective.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::time::Instant;

use lattice::internal::total_norm;
use lattice::{Action, SpinorField};
use tracing::warn;

use super::solving::Sources;
use super::{NamedPropagator, Workbench};
use crate::files::StoredColumns;
use crate::report::Solve;
use crate::solver::memory::SPINOR_FIELD;
use crate::{Propagator, Result, Solved};

/// Where a folder holds a propagator, beside its checkpoints.
#[derive(Clone, Copy)]
pub(super) struct Whereabouts<'n> {
    pub propagator: &'n NamedPropagator,
    /// The name of the result that records its solves.
    pub solves: &'n str,
    /// The name of the result that has its files.
    pub files: &'n str,
}

impl<'n> From<&'n NamedPropagator> for Whereabouts<'n> {
    fn from(propagator: &'n NamedPropagator) -> Self {
        Self { propagator, solves: &propagator.name, files: &propagator.name }
    }
}

pub(super) struct Completed {
    pub propagator: Propagator,
    /// The columns that are neither in a checkpoint nor in a file.
    pub unsaved: Vec<usize>,
    pub was_solved: bool,
}

/// A propagator on its way to completion.
struct Columns<'n> {
    at: Whereabouts<'n>,
    sources: Sources<'n>,
    has_own_folder: bool,
    records: [Option<Solve>; 12],
    in_memory: [Option<SpinorField>; 12],
    /// Those that are only in memory, oldest first, with the seconds that they took.
    unsaved: VecDeque<(usize, f64)>,
}

impl Workbench<'_> {
    /// How many columns [`complete`](Self::complete) would solve, if all that is stored is sound.
    pub(super) fn columns_to_solve(&self, at: Whereabouts<'_>) -> Result<usize> {
        let is_in_file = self.file_of(at).is_some();
        let absent = if is_in_file { 0 } else { 12 - self.store.folder.count_columns(at.propagator) };
        let reopened = if self.store.is_reopened(at.solves) { self.store.solves(at.solves)? } else { Vec::new() };
        Ok(absent.max(reopened.iter().filter(|solve| !solve.converged).count()))
    }

    /// With `has_own_folder` its checkpoints are kept apart from those of other propagators.
    pub(super) fn complete(
        &mut self,
        at: Whereabouts<'_>,
        sources: Sources<'_>,
        has_own_folder: bool,
    ) -> Result<Completed> {
        self.free_memory()?;
        let mut columns = Columns {
            at,
            sources,
            has_own_folder,
            records: Default::default(),
            in_memory: Default::default(),
            unsaved: VecDeque::new(),
        };
        let open = self.check_stored_columns(&mut columns)?;
        let mut was_solved = !open.is_empty();
        let outcome =
            self.solve_columns(&mut columns, &open).and_then(|()| self.gather_columns(&mut columns, &mut was_solved));
        if outcome.is_err() {
            // If this fails too, the first error is the one to report.
            let _ = self.save_oldest_columns(usize::MAX, &mut columns);
        }
        outcome?;
        let NamedPropagator { action, source, .. } = at.propagator;
        let propagator = Propagator::new(columns.in_memory.into_iter().flatten().collect(), action, source)?
            .with_solves(columns.records.into_iter().flatten().collect(), &self.scope.parameters.solver)
            .on(self.gauge())?;
        Ok(Completed {
            propagator,
            unsaved: columns.unsaved.into_iter().map(|(column, _)| column).collect(),
            was_solved,
        })
    }

    /// A column from its checkpoint, or else from a file.
    pub(super) fn stored_column(&self, at: Whereabouts<'_>, column: usize) -> Option<SpinorField> {
        let checkpoint = self.store.folder.load_column(at.propagator, column, &self.scope.lattice);
        checkpoint.map(|(field, _)| field).or_else(|| self.column_of_file(at, column))
    }

    /// The whole file of a propagator whose columns are read most cheaply, and with no change of convention.
    pub(super) fn file_of(&self, at: Whereabouts<'_>) -> Option<PathBuf> {
        let cost =
            |file: &PathBuf| [".npy", ".milc.lime"].iter().position(|ending| file.to_string_lossy().ends_with(ending));
        self.store.whole_files(at.files).into_iter().min_by_key(cost)
    }

    fn column_of_file(&self, at: Whereabouts<'_>, column: usize) -> Option<SpinorField> {
        let path = self.store.folder.path.join(self.file_of(at)?);
        let field = StoredColumns::open(&path, &self.scope.lattice).and_then(|stored| stored.column(column));
        field.inspect_err(|error| warn!("{error}")).ok()
    }

    /// Takes the records of the stored columns, and returns the numbers of those that have to be solved.
    fn check_stored_columns(&mut self, columns: &mut Columns<'_>) -> Result<Vec<usize>> {
        let at = columns.at;
        let recorded = self.store.solves(at.solves)?;
        let is_final = self.store.is_valid(at.solves) && recorded.len() == 12;
        let may_have_checkpoints = self.store.folder.may_have_columns(at.propagator);
        let mut open = Vec::new();
        for column in 0..12 {
            let load = || self.store.folder.load_column(at.propagator, column, &self.scope.lattice);
            let checkpoint = may_have_checkpoints.then(load).flatten();
            let is_from_file = checkpoint.is_none();
            let from_file = || Some((self.column_of_file(at, column)?, recorded.get(column)?.clone()));
            let Some((solution, record)) = checkpoint.or_else(from_file) else {
                self.give_up_file(at);
                open.push(column);
                continue;
            };
            let source = (columns.sources)(&[column])?.remove(0);
            let mut judged = record.clone();
            self.stage()?.solver.judge(&source, &solution, &mut judged)?;

            let is_single = is_from_file && self.scope.parameters.write_single;
            let action = &at.propagator.action;
            let allowed = record.residual.max(self.scope.parameters.solver.tolerance);
            let is_as_recorded = judged.residual <= 2.0 * allowed + rounding(action, is_single, &source, &solution);
            if is_from_file && is_final && !is_as_recorded {
                warn!("column {column} of {} does not solve its equation; solving it again", at.propagator.name);
                self.give_up_file(at);
                open.push(column);
                continue;
            }
            let is_kept = is_final && is_as_recorded && !(is_single && has_underflow(action, &solution));
            if !is_kept && !judged.converged {
                open.push(column);
            }
            columns.records[column] = Some(if is_kept { record } else { judged });
            columns.in_memory[column] = Some(solution);
        }
        self.store.clock.charge("read");
        Ok(open)
    }

    fn give_up_file(&mut self, at: Whereabouts<'_>) {
        if let Some(file) = self.file_of(at) {
            self.store.note_lost(&file);
        }
    }

    /// Solves the `open` columns, going on from those that have a record.
    fn solve_columns(&mut self, columns: &mut Columns<'_>, mut open: &[usize]) -> Result<()> {
        while !open.is_empty() {
            let (block, later) = open.split_at(open.len().min(self.block_size()?));
            let mut guess = |&column: &usize| {
                columns.records[column].as_ref()?;
                columns.in_memory[column].take().or_else(|| self.stored_column(columns.at, column))
            };
            let guesses = block.iter().map(&mut guess).collect();
            self.make_room_for_solver(columns)?;

            let start = Instant::now();
            let solved = self.solve_block(columns.sources, block, guesses)?;
            let seconds = start.elapsed().as_secs_f64() / block.len() as f64;
            for (&column, Solved { solution, mut record, .. }) in block.iter().zip(solved) {
                let spent = columns.records[column].as_ref().map_or(0, |earlier| earlier.matvecs);
                record.matvecs += spent;
                record.history.iter_mut().for_each(|point| point.0 += spent);
                columns.records[column] = Some(record);
                columns.in_memory[column] = Some(solution);
                columns.unsaved.push_back((column, seconds));
            }
            self.save_due_columns(columns, later.is_empty())?;
            open = later;
        }
        Ok(())
    }

    /// Finished columns wait on disk unless there is memory for them beside the solver.
    fn make_room_for_solver(&mut self, columns: &mut Columns<'_>) -> Result<()> {
        let has_set_up = self.stage()?.solver.deflation().is_some();
        if !self.checkpoints.has_room[usize::from(has_set_up)] {
            self.save_oldest_columns(usize::MAX, columns)?;
            columns.in_memory = Default::default();
        }
        Ok(())
    }

    /// After the last block no further solve puts the columns at risk.
    fn save_due_columns(&mut self, columns: &mut Columns<'_>, is_last_block: bool) -> Result<()> {
        let bytes = SPINOR_FIELD * self.scope.lattice.dims().volume();
        while !columns.unsaved.is_empty() {
            let at_risk = if is_last_block { 0.0 } else { columns.unsaved.iter().map(|(_, seconds)| seconds).sum() };
            // Ranks write all at once, so that the columns share the collective calls. Threads write one each.
            let most = if self.world().size() > 1 { usize::MAX } else { compute::threads::count() };
            let count = columns.unsaved.len().min(most);
            if !self.world().any(self.checkpoints.wants_columns(count, bytes, at_risk, &self.store.clock)) {
                break;
            }
            self.save_oldest_columns(count, columns)?;
        }
        Ok(())
    }

    fn save_oldest_columns(&mut self, most: usize, columns: &mut Columns<'_>) -> Result<()> {
        let Columns { at, has_own_folder, records, in_memory, unsaved, .. } = columns;
        let with_values =
            |(column, _): (usize, f64)| Some((column, in_memory[column].as_ref()?, records[column].as_ref()?));
        let oldest = Vec::from_iter(unsaved.drain(..most.min(unsaved.len())).filter_map(with_values));
        self.store.folder.save_columns(at.propagator, *has_own_folder, &oldest)?;
        self.store.clock.charge("checkpoint");
        Ok(())
    }

    /// Brings all twelve columns into memory. One that has been lost meanwhile is solved again.
    fn gather_columns(&mut self, columns: &mut Columns<'_>, was_solved: &mut bool) -> Result<()> {
        for column in 0..12 {
            if columns.in_memory[column].is_none() {
                columns.in_memory[column] = self.stored_column(columns.at, column);
                self.store.clock.charge("checkpoint");
            }
            if columns.in_memory[column].is_none() {
                self.stage()?.columns_left += 1;
                let solved = self.solve_block(columns.sources, &[column], Vec::new())?.remove(0);
                columns.records[column] = Some(solved.record);
                columns.in_memory[column] = Some(solved.solution);
                columns.unsaved.push_back((column, 0.0));
                *was_solved = true;
            }
        }
        Ok(())
    }
}

/// The relative residual that the rounding of a stored solution can cause.
fn rounding(action: &Action, is_single: bool, source: &SpinorField, solution: &SpinorField) -> f64 {
    let epsilon = if is_single { f32::EPSILON.into() } else { f64::EPSILON };
    let [b, x] = [source, solution].map(|field| total_norm(&field.slice_norms()));
    epsilon * action.norm_bound() * x / b.max(f64::MIN_POSITIVE)
}

/// Whether single precision has lost the digits of a time slice, as it does far from the source of a heavy quark.
fn has_underflow(action: &Action, solution: &SpinorField) -> bool {
    let norms = solution.slice_norms();
    let is_lost =
        |t: usize| norms[t] < f64::from(f32::MIN_POSITIVE / f32::EPSILON) && !action.is_boundary_slice(t, norms.len());
    (0..norms.len()).any(is_lost)
}
