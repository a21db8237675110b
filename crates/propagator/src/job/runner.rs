//! Runs a task, or resumes it: for each quark, the products that its journal does not yet hold.

use std::ops::ControlFlow;

use lattice::io::GaugeFile;
use tracing::{info, warn};

use super::clock::Clock;
use super::journal::{Journal, Opened};
use super::plan::naming;
use super::steps::{Steps, stop_if_asked};
use super::work::{self, Product, Quark};
use super::{Status, Task, fixed_field};
use crate::solver::Watcher;
use crate::{Error, Progress, QuarkSmearing, Result, Solver, Source};

impl Task<'_> {
    /// Collective: runs the task, or resumes it. `watcher` is called often, and may break to stop it.
    pub fn run(&self, mut watcher: impl FnMut(&Progress) -> ControlFlow<()>) -> Result<Status> {
        match run(self, &mut watcher) {
            Err(Error::Stopped) => Ok(Status::Stopped),
            result => result.map_err(|error| naming(&self.gauge_file, error)),
        }
    }
}

fn run(task: &Task<'_>, watcher: Watcher<'_>) -> Result<Status> {
    let clock = Clock::start();
    let parameters = &task.job.parameters;
    stop_if_asked(task.job.read.world, watcher)?;
    let (mut gauge, info) = GaugeFile::open(&task.gauge_file, &task.job.read)?.read_projected()?;
    info!("{}: {} {}, plaquette {:.10}", task.gauge_file.display(), info.format, info.dims, info.plaquette);
    info.warnings.iter().for_each(|warning| warn!("{}: {warning}", task.gauge_file.display()));
    let actions = parameters.actions.iter().map(|action| action.on(&gauge)).collect::<lattice::Result<Vec<_>>>()?;
    parameters.sources.iter().try_for_each(|source| source.check_boundary(&actions[0], task.dims))?;
    let mut journal = match Journal::open(task, gauge.lattice(), info, clock)? {
        Opened::Finished(report) => return Ok(Status::AlreadyFinished(report)),
        Opened::Open(journal) => journal,
    };
    parameters.warnings().into_iter().for_each(|warning| journal.warn(warning));
    journal.clock.charge("read");

    let quarks = work::quarks(parameters, &actions, &Source::place_all_for(&parameters.sources, &gauge, &actions[0]));
    if let Some(condition) = parameters.gauge_fix {
        gauge = fixed_field::for_task(&gauge, condition, actions[0].open, &mut journal, watcher)?;
    }
    let smearing = QuarkSmearing::on_any_links(&gauge, parameters.smear, parameters.ape, parameters.smear_links)?;
    journal.clock.charge("sources");
    let mut order: Vec<&Quark> = quarks.iter().collect();
    if task.near_null_vectors.is_some() {
        // The near-null vectors of a light quark serve the heavier ones, but not the other way round.
        order.sort_by(|a, b| {
            a.action.mass.total_cmp(&b.action.mass).then(a.action.twist.abs().total_cmp(&b.action.twist.abs()))
        });
    }
    for (turn, quark) in order.iter().enumerate() {
        let outcome = run_quark(task, quark, &order[..turn], &smearing, &mut journal, watcher);
        if let Err(Error::Stopped) = outcome {
            journal.save()?;
        }
        outcome?;
    }
    journal.finish(&quarks).map(Status::Finished)
}

fn run_quark(
    task: &Task<'_>,
    quark: &Quark,
    earlier: &[&Quark],
    smearing: &QuarkSmearing<'_>,
    journal: &mut Journal,
    watcher: Watcher<'_>,
) -> Result<()> {
    let Quark { action, products, .. } = quark;
    let columns_left = products.iter().map(|product| journal.columns_left(action, product)).sum();
    if columns_left == 0 {
        return Ok(());
    }
    stop_if_asked(task.job.read.world, watcher)?;
    let parameters = &task.job.parameters;
    let solver = Solver::expecting(task.columns, smearing.gauge(), action, &task.solver_options)?;
    let file_of = |quark: &Quark| journal.folder.place_of(&quark.space_name, parameters.save_deflation);
    let space_file = file_of(quark);
    let earlier_files: Vec<_> =
        earlier.iter().filter(|_| task.near_null_vectors.is_some()).map(|quark| file_of(quark)).collect();
    let mut steps = Steps { parameters, solver, smearing, journal, space_file, columns_left, watcher };
    steps.take_up_space(task.given_deflation(&quark.space_name), &earlier_files)?;
    for product in products {
        if steps.journal.columns_left(action, product) > 0 {
            info!("kappa {}, source {}", action.kappa(), product.source());
            match product {
                Product::Propagator(named) => steps.propagate(named)?,
                Product::Estimate { source, hits } => steps.estimate(source, *hits)?,
            }
        }
    }
    let Steps { solver, journal, .. } = steps;
    if let Some(warning) = solver.clover_warning().filter(|_| journal.report.solves().any(|solve| !solve.converged)) {
        journal.warn(warning);
    }
    match solver.deflation().and_then(|space| space.multigrid.as_ref()) {
        // Later masses may share it.
        Some(_) => Ok(()),
        None => journal.folder.drop_checkpoints(&quark.space_name),
    }
}
