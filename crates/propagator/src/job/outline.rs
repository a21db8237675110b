//! The work of a task in numbers, known before its field is read.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;

use lattice::{Action, Lattice};

use super::Task;
use super::plan::Planning;
use super::schedule::{Schedule, Stage, Step};
use crate::measurements::Scope;
use crate::solver::memory::{GAUGE_FIELD, PROCESS, PROPAGATOR, SPINOR_FIELD};
use crate::{Bytes, Error, Parameters, Resources, Result, SolverOptions, Source};

/// What is solved with one action and its set-up.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StageOutline {
    /// The hopping parameter.
    pub kappa: f64,
    /// The names of the quarks that have the action.
    pub quarks: Vec<String>,
    /// The columns of the job's sources.
    pub columns: usize,
    /// The columns of sequential sources.
    pub sequential_columns: usize,
    /// The hadrons of each source that can be contracted once it is solved.
    pub hadrons: usize,
}

impl<'a> Planning<'a> {
    /// Collective: a task with all its figures, and as yet no file.
    pub fn outline(&self, parameters: Arc<Parameters>, lattice: Lattice) -> Result<Task<'a>> {
        let allowed = self.allowed;
        let sources = parameters.sources.iter().flat_map(|source| match source {
            Source::RandomPoints(count, _) => vec![Source::Point([0; 4]); *count],
            _ => vec![source.clone()],
        });
        let scope = Scope::new((*parameters).clone(), parameters.actions.clone(), lattice, &[], sources.collect());
        let mut schedule = Schedule::new(&scope, &self.job.registered, false);
        let local_sites = lattice.region().volume();
        let smeared_links =
            if parameters.ape.or(parameters.smear_links).is_some() { GAUGE_FIELD * local_sites } else { 0 };
        let beside_solver = smeared_links + schedule.units.iter().map(|unit| unit.needs.memory.0).max().unwrap_or(0);
        let second_actions = Vec::from_iter(schedule.units.iter().filter_map(|unit| unit.needs.second_action));
        let solvers = if second_actions.is_empty() { 1 } else { 2 };
        // Two solvers share the process and the gauge field.
        let shared = (solvers - 1) * (PROCESS + GAUGE_FIELD * local_sites);
        let with_solvers = |one: usize| (solvers * one).saturating_sub(shared);
        let solver_options = SolverOptions {
            memory: Some(Bytes(allowed.0.saturating_sub(beside_solver).saturating_add(shared) / solvers)),
            has_dense_sources: parameters.sources.iter().any(Source::may_fill_lattice) || !parameters.loops.is_empty(),
            ..parameters.solver.clone()
        };
        let actions: Vec<Action> = schedule.stages.iter().map(|stage| stage.action).chain(second_actions).collect();
        let columns = actions.iter().map(|action| schedule.columns_of(action)).max().unwrap_or(0);
        let resources = match Resources::most_of(columns, &lattice, &actions, &solver_options) {
            Err(Error::Memory { needed, .. }) => {
                Err(Error::Memory { needed: Bytes(with_solvers(needed.0) + beside_solver), allowed })
            }
            resources => resources,
        }?;
        if resources.near_null_vectors.is_some() {
            schedule = Schedule::new(&scope, &self.job.registered, true);
        }

        let between_stages = schedule.stages.iter().flat_map(|stage| &stage.afterwards);
        let together = between_stages.map(|&number| schedule.units[number].needs.inputs.len()).max();
        let without_solver =
            together.map_or(0, |count| PROCESS + (GAUGE_FIELD + count * PROPAGATOR + SPINOR_FIELD) * local_sites);
        let peak = |solver: usize| Bytes(with_solvers(solver).max(without_solver) + beside_solver);
        peak(resources.memory.0).check_within(allowed)?;

        let has_propagators = schedule.units.iter().any(|unit| !unit.needs.inputs.is_empty());
        let roomy =
            resources.with_finished_columns.map(|memory| Some(peak(memory.0)).filter(|&memory| memory <= allowed));
        let undeflated = resources.memory_undeflated.map(|least| roomy[0].unwrap_or(peak(least.0)));
        let memory = roomy.into_iter().flatten().fold(peak(resources.memory.0), Bytes::max);
        let mut checkpoints = self.checkpoints.clone();
        checkpoints.has_room = roomy.map(|memory| memory.is_some());

        let waiting = waiting_propagators(&schedule);
        let stages: Vec<StageOutline> =
            schedule.stages.iter().map(|stage| outline_of(stage, &schedule, &scope)).collect();
        let (disk, checkpoint_disk) =
            disk_space(&schedule, &scope, resources.deflation_disk, usize::from(has_propagators) + waiting);
        Ok(Task {
            gauge_file: PathBuf::new(),
            folder: PathBuf::new(),
            dims: lattice.dims(),
            solves: stages.iter().map(|stage| stage.columns + stage.sequential_columns).sum(),
            stages,
            propagators_in_memory: together.unwrap_or(1),
            propagators_waiting: waiting,
            basis: resources.basis,
            near_null_vectors: resources.near_null_vectors,
            block: resources.block,
            memory,
            memory_undeflated: undeflated,
            disk,
            checkpoint_disk,
            disk_in_use: Bytes(0),
            job: self.job,
            parameters,
            solver_options,
            allowed,
            source_checksums: Vec::new(),
            given_set_ups: Vec::new(),
            checkpoints,
        })
    }
}

fn outline_of(stage: &Stage, schedule: &Schedule<'_>, scope: &Scope) -> StageOutline {
    let quarks = scope.parameters.quarks.iter().filter(|quark| quark.action == stage.action);
    let quarks = quarks.map(|quark| quark.name.clone()).collect();
    let mut outline =
        StageOutline { kappa: stage.action.kappa(), quarks, columns: 0, sequential_columns: 0, hadrons: 0 };
    let mut contractions = stage.afterwards.clone();
    for step in &stage.steps {
        match step {
            Step::Propagator(_, followers) => {
                outline.columns += 12;
                contractions.extend(followers);
            }
            Step::Solving(number) => match &schedule.units[*number].needs {
                needs if needs.inputs.is_empty() => {
                    outline.columns += needs.columns * (1 + usize::from(needs.second_action.is_some()))
                }
                needs => outline.sequential_columns += needs.columns,
            },
        }
    }
    let needs = contractions.iter().map(|&number| &schedule.units[number].needs);
    let first_source = scope.propagator_sources().next();
    outline.hadrons = needs.filter(|needs| needs.source_number == first_source).map(|needs| needs.hadrons).sum();
    outline
}

/// The most that wait on disk at a time: all that outlast their stage, or else those of one source.
fn waiting_propagators(schedule: &Schedule<'_>) -> usize {
    let mut outlasting = HashSet::new();
    let mut of_one_source = 0;
    for stage in &schedule.stages {
        outlasting.extend(
            stage.afterwards.iter().flat_map(|&number| schedule.units[number].inputs()).map(|input| &input.name),
        );
        for step in &stage.steps {
            let Step::Solving(number) = step else { continue };
            let inputs = || schedule.units[*number].inputs();
            outlasting.extend(inputs().filter(|input| input.action != stage.action).map(|input| &input.name));
            of_one_source = of_one_source.max(inputs().map(|input| &input.name).collect::<HashSet<_>>().len());
        }
    }
    outlasting.len().max(of_one_source)
}

/// That of the results, and that of the checkpoints with so many `propagators` among them.
fn disk_space(schedule: &Schedule<'_>, scope: &Scope, set_up: Bytes, propagators: usize) -> (Bytes, Bytes) {
    let parameters = &scope.parameters;
    let volume = scope.lattice.dims().volume();
    let files = schedule.units.iter().fold(0, |sum: usize, unit| sum.saturating_add(unit.needs.disk.0));
    let [kept_set_up, passing_set_up] = if parameters.save_deflation { [set_up.0, 0] } else { [0, set_up.0] };
    let has_passing_field = parameters.gauge_fix.is_some() && !parameters.keeps_fixed_field();
    let passing_field = usize::from(has_passing_field) * GAUGE_FIELD * volume;
    (
        Bytes(files.saturating_add(kept_set_up * parameters.actions.len())),
        Bytes(propagators.saturating_mul(PROPAGATOR * volume).saturating_add(passing_set_up + passing_field)),
    )
}
