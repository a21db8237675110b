//! Runs one task: for each action and source, the solves, files and contractions that are not yet done.

use std::collections::BTreeMap;
use std::path::PathBuf;

use lattice::io::{GaugeFile, GaugeInfo};
use lattice::{Action, Complex64, GaugeField, SpinorField};
use tracing::{info, warn};

use super::clock::Clock;
use super::earlier::Earlier;
use super::folder::{Folder, propagator_name};
use super::{Status, Task};
use crate::files::Description;
use crate::report::{self, NoiseReport, PropagatorReport, Report, Run, Solve};
use crate::smearing::QuarkSmearing;
use crate::solver::{Solved, Watcher};
use crate::source::field_key;
use crate::{Bytes, Error, Parameters, Progress, Propagator, Result, Solver, Source, contract};

pub fn run(task: &Task<'_>, watcher: Watcher<'_>) -> Result<Status> {
    let (job, mut clock) = (task.job, Clock::start());
    stop_if_asked(job.read.world, watcher)?;
    let (gauge, info) = GaugeFile::open(&task.gauge_file, &job.read)?.read_projected()?;
    info!("{}: {} {}, plaquette {:.10}", task.gauge_file.display(), info.format, info.dims, info.plaquette);
    info.warnings.iter().for_each(|warning| warn!("{}: {warning}", task.gauge_file.display()));

    let (folder, earlier) = Folder::claim(task, &info.fingerprint)?;
    let mut report = match earlier {
        Earlier::Finished(report) => {
            if let Some(file) = folder.missing_file(&report) {
                warn!("{} is gone; --overwrite would compute it again", file.display());
            }
            return Ok(Status::AlreadyFinished(report));
        }
        Earlier::Unfinished(report) => {
            info!("resuming {}", task.folder.display());
            report
        }
        Earlier::Nothing => empty_report(task, info),
    };
    report.version = env!("CARGO_PKG_VERSION").into();
    let (threads, ranks, memory_allowed) = (compute::threads::count(), gauge.lattice().grid(), task.allowed);
    report.runs.push(Run {
        threads,
        ranks,
        isa: String::new(),
        memory_allowed,
        memory_peak: None,
        seconds: BTreeMap::new(),
    });
    folder.save_state(&report)?;
    clock.charge("read");

    let (parameters, key) = (&job.parameters, field_key(&gauge));
    let smearing = QuarkSmearing::new(&gauge, parameters.smear, parameters.ape);
    let sources = Source::place_all(&parameters.sources, task.dims, key);
    clock.charge("sources");
    let mut measurement =
        Measurement { task, parameters, gauge: &gauge, key, smearing, folder, report, clock, watcher };
    let outcome = parameters.actions.iter().try_for_each(|action| measurement.with_action(action, &sources));

    measurement.update_totals();
    match outcome {
        Ok(()) => measurement.folder.finish(&measurement.report)?,
        Err(Error::Stopped) => measurement.folder.save_state(&measurement.report)?,
        Err(_) => {}
    }
    outcome.map(|()| Status::Finished(measurement.report))
}

fn empty_report(task: &Task<'_>, gauge: GaugeInfo) -> Report {
    let absolute = std::path::absolute(&task.gauge_file).unwrap_or_else(|_| task.gauge_file.clone());
    Report {
        format: report::FORMAT,
        version: String::new(),
        // JSON holds only valid text.
        gauge_file: PathBuf::from(&*absolute.to_string_lossy()),
        gauge,
        parameters: task.job.parameters.clone(),
        source_checksums: task.source_checksums.clone(),
        converged: false,
        matvecs: 0,
        runs: Vec::new(),
        deflation: Vec::new(),
        propagators: Vec::new(),
        noise: Vec::new(),
    }
}

fn stop_if_asked(world: lattice::World, watcher: Watcher<'_>) -> Result<()> {
    if world.any(watcher(&Progress::default()).is_break()) { Err(Error::Stopped) } else { Ok(()) }
}

struct Measurement<'a, 'w> {
    task: &'a Task<'a>,
    parameters: &'a Parameters,
    gauge: &'a GaugeField,
    key: u64,
    smearing: QuarkSmearing<'a>,
    folder: Folder,
    report: Report,
    clock: Clock,
    watcher: Watcher<'w>,
}

impl<'a> Measurement<'a, '_> {
    fn with_action(&mut self, action: &Action, sources: &[Source]) -> Result<()> {
        let left = |source| self.columns_left(action, source);
        let open: Vec<(usize, &Source)> = sources.iter().enumerate().filter(|(_, source)| left(*source) > 0).collect();
        if !open.is_empty() {
            let mut solver = self.solver(action, sources.iter().map(left).sum())?;
            for (index, source) in open {
                info!("kappa {}, source {source}", action.kappa());
                match source {
                    Source::Noise(noise) if !source.makes_propagators() => {
                        self.estimate(&mut solver, action, source, noise.hits)?
                    }
                    _ => self.propagate(&mut solver, action, source, index)?,
                }
            }
            self.folder.drop_checkpoints("deflation-")?;
        }
        Ok(())
    }

    fn columns_left(&self, action: &Action, source: &Source) -> usize {
        let propagators = self.report.propagators.iter().map(|entry| (entry.kappa, &entry.source, entry.solves.len()));
        let mut entries =
            propagators.chain(self.report.noise.iter().map(|entry| (entry.kappa, &entry.source, entry.solves.len())));
        let done =
            entries.find(|&(kappa, other, _)| (kappa, other) == (action.kappa(), source)).map_or(0, |(.., done)| done);
        source.columns(self.task.dims).saturating_sub(done)
    }

    /// The solver for `columns` more columns, with a stored deflation space if there is one.
    fn solver(&mut self, action: &Action, columns: usize) -> Result<Solver<'a>> {
        let (parameters, world) = (self.parameters, self.gauge.lattice().world());
        stop_if_asked(world, self.watcher)?;
        let mut solver = Solver::with_sizes(self.task.sizes, columns, self.gauge, action, &parameters.solver)?;
        let own = self.folder.deflation_path(action, parameters.save_deflation);
        if let Some(given) = self.task.given_deflation(action) {
            solver.load_deflation(&given)?;
            if parameters.save_deflation {
                solver.save_deflation(&own)?;
            }
        } else if !world.any(!own.exists()) {
            solver.load_deflation(&own).unwrap_or_else(|error| warn!("{error}; making that deflation space again"));
        }
        if let Some(space) = solver.deflation() {
            info!("loaded a deflation space of {} pairs", space.eigenvalues.len());
            self.note_deflation(&solver);
        } else if parameters.save_deflation {
            solver.insist_on_deflation();
        }
        self.report.runs.iter_mut().rev().take(1).for_each(|run| run.isa = solver.isa().into());
        self.clock.charge("operator");
        Ok(solver)
    }

    fn note_deflation(&mut self, solver: &Solver<'_>) {
        if let Some(space) = solver.deflation() {
            self.report.deflation.retain(|other| other.kappa != space.kappa);
            self.report.deflation.push(space.clone());
        }
    }

    fn source_columns(&self, source: &Source, columns: &[usize]) -> Result<Vec<SpinorField>> {
        let mut fields = source.fields(columns, self.gauge.lattice(), self.key)?;
        self.smearing.apply(&mut fields);
        Ok(fields)
    }

    /// Solves these columns, and stores a deflation space as soon as there is one.
    fn solve(
        &mut self,
        solver: &mut Solver<'_>,
        action: &Action,
        source: &Source,
        columns: &[usize],
    ) -> Result<Vec<Solved>> {
        stop_if_asked(self.gauge.lattice().world(), self.watcher)?;
        let (fields, had_space) = (self.source_columns(source, columns)?, solver.deflation().is_some());
        self.clock.charge("sources");
        let solved = solver.solve_block(fields, self.watcher);
        self.clock.charge("solve");
        if !had_space && solver.deflation().is_some() {
            solver.save_deflation(&self.folder.deflation_path(action, self.parameters.save_deflation))?;
            self.note_deflation(solver);
        }
        let solved = solved?;
        for (column, (.., Solve { method, matvecs, residual, converged, .. })) in columns.iter().zip(&solved) {
            match converged {
                true => info!(target: "step", "column {column}: {method}, {matvecs} matvecs, residual {residual:.2e}"),
                false => warn!(
                    "column {column} missed the tolerance {:e}: {method}, {matvecs} matvecs, residual {residual:.2e}",
                    self.parameters.solver.tolerance
                ),
            }
        }
        Ok(solved)
    }

    fn propagate(&mut self, solver: &mut Solver<'_>, action: &Action, source: &Source, index: usize) -> Result<()> {
        let (parameters, lattice) = (self.parameters, self.gauge.lattice());
        let mut columns: Vec<_> =
            (0..12).map(|column| self.folder.load_column((action, source, column), lattice)).collect();
        solver.expect_fewer(columns.iter().flatten().count());
        loop {
            self.clock.charge("checkpoint");
            let block: Vec<usize> =
                (0..12).filter(|&column| columns[column].is_none()).take(solver.block_size()).collect();
            if block.is_empty() {
                break;
            }
            for (&column, (_, solution, solve)) in block.iter().zip(self.solve(solver, action, source, &block)?) {
                self.folder.save_column((action, source, column), &solution, &solve)?;
                columns[column] = Some((solution, solve));
            }
        }
        let (columns, solves) = columns.into_iter().flatten().unzip();
        let mut propagator = Propagator { columns, solves, action: *action, origin: source.origin() };

        let (description, mut files) = (Description::new(&self.report, action, source), BTreeMap::new());
        for &format in &parameters.write {
            stop_if_asked(lattice.world(), self.watcher)?;
            let (name, source_column) = (propagator_name(action, index, format), |column| {
                Ok(self.source_columns(source, &[column])?.remove(0))
            });
            format.write(
                &self.folder.path.join(&name),
                &propagator.columns,
                parameters.write_single,
                &description,
                source_column,
            )?;
            files.insert(format.to_string(), name.into());
        }
        self.clock.charge("write");

        let pcac = propagator.pcac();
        if parameters.smear_sink {
            self.smearing.apply(&mut propagator.columns);
        }
        let mut momenta = contract::correlators(&propagator, &[&[[0; 3]], &parameters.momenta[..]].concat());
        let (kappa, source, at_rest) = (action.kappa(), source.clone(), momenta.remove(0));
        self.report.propagators.push(PropagatorReport {
            kappa,
            source,
            files,
            solves: propagator.solves,
            at_rest,
            momenta,
            pcac,
        });
        self.clock.charge("contract");
        self.save_state()?;
        self.folder.drop_checkpoints("column-")
    }

    /// Noise is summed block by block, and only the sums are kept.
    fn estimate(&mut self, solver: &mut Solver<'_>, action: &Action, source: &Source, hits: usize) -> Result<()> {
        let (kappa, slices, total) = (action.kappa(), self.task.dims.extents()[3], source.columns(self.task.dims));
        let entries = &mut self.report.noise;
        let at =
            entries.iter().position(|entry| (entry.kappa, &entry.source) == (kappa, source)).unwrap_or(entries.len());
        if at == entries.len() {
            let (loops, pion) = (vec![vec![Complex64::ZERO; slices]; 16], vec![0.0; slices]);
            entries.push(NoiseReport { kappa, source: source.clone(), solves: Vec::new(), loops, pion });
        }
        while self.report.noise[at].solves.len() < total {
            let block: Vec<usize> = (self.report.noise[at].solves.len()..total).take(solver.block_size()).collect();
            for (&column, (eta, psi, mut solve)) in block.iter().zip(self.solve(solver, action, source, &block)?) {
                contract::add_noise_column(&mut self.report.noise[at], hits, &eta, &psi);
                // Hundreds of like curves would only swell the report.
                solve.history.retain(|_| column < 12);
                self.report.noise[at].solves.push(solve);
            }
            self.clock.charge("contract");
            self.save_state()?;
        }
        Ok(())
    }

    fn save_state(&mut self) -> Result<()> {
        self.update_totals();
        self.folder.save_state(&self.report)?;
        self.clock.charge("checkpoint");
        Ok(())
    }

    fn update_totals(&mut self) {
        let report = &mut self.report;
        report.matvecs = report.solves().map(|solve| solve.matvecs).sum();
        report.converged = report.solves().filter(|solve| !solve.converged).count() == 0;
        if let Some(run) = report.runs.last_mut() {
            (run.seconds, run.memory_peak) = (self.clock.seconds.clone(), compute::memory::peak().map(Bytes));
        }
    }
}
