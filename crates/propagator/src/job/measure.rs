//! Runs one task: for each action and source, the solves, files and contractions that are not yet done.

use std::collections::BTreeMap;
use std::path::PathBuf;

use lattice::io::{GaugeFile, GaugeInfo};
use lattice::{Action, GaugeField, SpinorField};
use tracing::{info, warn};

use super::clock::Clock;
use super::earlier::{self, Earlier};
use super::folder::{Folder, Named};
use super::{Status, Task, names};
use crate::contract::NoiseSums;
use crate::files::{Description, StoredColumns};
use crate::periodic::Twist;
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

    let (folder, earlier) = Folder::claim(&task.request(Some(&info.fingerprint)), job.read.world)?;
    let mut report = match earlier {
        Earlier::Finished(report) => {
            if let Some(file) = earlier::missing_file(&folder.path, &report) {
                warn!("{} is gone; --overwrite would compute it again", file.display());
            }
            if earlier::is_outdated(&report) {
                warn!(
                    "{}: quarkprop 0.1.0 let these correlators depend on the source's place in the boundary phases; --overwrite would compute them again",
                    folder.path.display()
                );
            }
            report.warnings.iter().for_each(|warning| warn!("{warning}"));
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
    parameters.warnings().into_iter().for_each(|warning| measurement.warn(warning));
    let outcome = parameters.actions.iter().try_for_each(|action| measurement.with_action(action, &sources));

    measurement.update_totals();
    measurement.put_in_order(&sources);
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
        periodic_sources: true,
        warnings: Vec::new(),
        converged: false,
        matvecs: 0,
        runs: Vec::new(),
        deflation: Vec::new(),
        propagators: Vec::new(),
        noise: Vec::new(),
        superseded: Vec::new(),
    }
}

/// Collective: whether every time slice keeps its digits in single precision.
fn fits_single_precision(propagator: &Propagator) -> bool {
    let range = f64::from(f32::MIN_POSITIVE / f32::EPSILON)..f64::from(f32::MAX);
    propagator.columns.iter().flat_map(SpinorField::slice_norms).all(|norm| norm == 0.0 || range.contains(&norm))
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
            if let Some(warning) =
                solver.clover_warning().filter(|_| self.report.solves().any(|solve| !solve.converged))
            {
                self.warn(warning);
            }
            self.folder.drop_checkpoints(names::DEFLATION)?;
        }
        Ok(())
    }

    fn warn(&mut self, warning: String) {
        warn!("{warning}");
        if !self.report.warnings.contains(&warning) {
            self.report.warnings.push(warning);
        }
    }

    /// A propagator that was solved again was appended.
    fn put_in_order(&mut self, sources: &[Source]) {
        let actions = &self.parameters.actions;
        self.report.propagators.sort_by_key(|entry| {
            let action = actions.iter().position(|action| action.kappa() == entry.kappa);
            (action, sources.iter().position(|source| *source == entry.source))
        });
    }

    fn columns_left(&self, action: &Action, source: &Source) -> usize {
        let total = source.columns(self.task.dims);
        let is_this = |kappa: f64, other: &Source| kappa == action.kappa() && other == source;
        if self.report.propagators.iter().any(|entry| is_this(entry.kappa, &entry.source)) {
            return 0;
        }
        let noise = self.report.noise.iter().find(|entry| is_this(entry.kappa, &entry.source));
        noise.map_or(total, |entry| entry.open_columns(total).count())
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
        } else if parameters.solver.method.can_deflate() && !world.any(!own.exists()) {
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

    fn source_columns(&self, action: &Action, source: &Source, columns: &[usize]) -> Result<Vec<SpinorField>> {
        let twist = Twist::new(action, source.origin());
        let mut fields = source.fields(columns, self.gauge.lattice(), self.key, twist)?;
        self.smearing.apply(&mut fields, twist);
        Ok(fields)
    }

    /// Solves these columns, and stores a deflation space as soon as there is one.
    fn solve(
        &mut self,
        solver: &mut Solver<'_>,
        action: &Action,
        source: &Source,
        columns: &[usize],
        guesses: Vec<Option<SpinorField>>,
    ) -> Result<Vec<Solved>> {
        stop_if_asked(self.gauge.lattice().world(), self.watcher)?;
        let (fields, had_space) = (self.source_columns(action, source, columns)?, solver.deflation().is_some());
        self.clock.charge("sources");
        let solved = solver.solve_block(fields, guesses, self.watcher);
        self.clock.charge("solve");
        if !had_space && solver.deflation().is_some() {
            solver.save_deflation(&self.folder.deflation_path(action, self.parameters.save_deflation))?;
            self.note_deflation(solver);
        }
        let solved = solved?;
        for (column, (.., Solve { method, matvecs, residual, slice_residual, converged, .. })) in
            columns.iter().zip(&solved)
        {
            match converged {
                true => info!(target: "step", "column {column}: {method}, {matvecs} matvecs, residual {residual:.2e}"),
                false if *residual <= self.parameters.solver.tolerance => warn!(
                    "column {column} missed the tolerance {:e} of a time slice: {method}, {matvecs} matvecs, slice residual {:.2e}",
                    self.parameters.solver.slice_limit(),
                    slice_residual.unwrap_or_default()
                ),
                false => warn!(
                    "column {column} missed the tolerance {:e}: {method}, {matvecs} matvecs, residual {residual:.2e}",
                    self.parameters.solver.tolerance
                ),
            }
        }
        Ok(solved)
    }

    /// A column from an earlier run, out of its checkpoint or else out of the files of a superseded propagator.
    fn earlier_column(&self, named: Named<'_>, column: usize) -> Option<(SpinorField, Solve)> {
        let lattice = self.gauge.lattice();
        self.folder.load_column(named, column, lattice).or_else(|| {
            let mut superseded = self.report.superseded.iter();
            let entry =
                superseded.find(|entry| entry.kappa == named.action.kappa() && entry.source == *named.source)?;
            let read = |name| StoredColumns::open(&self.folder.path.join(name), lattice)?.column(column);
            Some((entry.files.values().find_map(|name| read(name).ok())?, entry.solves.get(column)?.clone()))
        })
    }

    fn propagate(&mut self, solver: &mut Solver<'_>, action: &Action, source: &Source, index: usize) -> Result<()> {
        let (parameters, lattice) = (self.parameters, self.gauge.lattice());
        let named = Named { name: &names::propagator(action, index), action, source };
        let mut columns: Vec<_> = (0..12).map(|column| self.earlier_column(named, column)).collect();
        for (column, earlier) in columns.iter_mut().enumerate() {
            if let Some((x, solve)) = earlier {
                solver.judge_again(&self.source_columns(action, source, &[column])?[0], x, solve);
            }
        }
        let is_open = |column: &usize| !columns[*column].as_ref().is_some_and(|(_, solve)| solve.converged);
        let mut open: Vec<usize> = (0..12).filter(is_open).collect();
        solver.expect_fewer(12 - open.len());
        while !open.is_empty() {
            self.clock.charge("checkpoint");
            let block: Vec<usize> = open.drain(..open.len().min(solver.block_size())).collect();
            let (guesses, records): (Vec<_>, Vec<_>) =
                block.iter().map(|&column| columns[column].take().unzip()).unzip();
            let solved = self.solve(solver, action, source, &block, guesses)?;
            for ((&column, (_, solution, mut solve)), earlier) in block.iter().zip(solved).zip(records) {
                let spent = earlier.map_or(0, |earlier| earlier.matvecs);
                solve.matvecs += spent;
                solve.history.iter_mut().for_each(|point| point.0 += spent);
                self.folder.save_column(named, column, &solution, &solve)?;
                columns[column] = Some((solution, solve));
            }
        }
        self.clock.charge("checkpoint");
        let (columns, solves) = columns.into_iter().flatten().unzip();
        let mut propagator = Propagator { columns, solves, action: *action, origin: source.origin() };

        let (description, mut files) = (Description::new(&self.report, action, source), BTreeMap::new());
        for &format in &parameters.write {
            stop_if_asked(lattice.world(), self.watcher)?;
            self.folder.check_lease()?;
            let name = format!("{}.{}", named.name, format.extension());
            let source_column = |column| Ok(self.source_columns(action, source, &[column])?.remove(0));
            format.write(
                &self.folder.path.join(&name),
                &propagator.columns,
                parameters.write_single,
                &description,
                source_column,
            )?;
            files.insert(format.to_string(), name.into());
        }
        if parameters.write_single && !parameters.write.is_empty() && !fits_single_precision(&propagator) {
            self.warn(format!("{} has time slices outside the range of 32-bit numbers, which its files have lost; write it in 64 bits", named.name));
        }
        self.clock.charge("write");

        let pcac = propagator.pcac();
        if parameters.smear_sink {
            self.smearing.apply(&mut propagator.columns, Twist::new(action, source.origin()));
        }
        let mut momenta = contract::correlators(&propagator, &[&[[0; 3]], &parameters.momenta[..]].concat());
        let (kappa, source, at_rest) = (action.kappa(), source.clone(), momenta.remove(0));
        let has_miss = propagator.solves.iter().any(|solve| !solve.converged);
        self.report.superseded.retain(|entry| entry.kappa != kappa || entry.source != source);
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
        if has_miss {
            self.folder.keep_columns(named)?;
            self.save_state()
        } else {
            self.save_state()?;
            self.folder.drop_columns(named)
        }
    }

    /// Noise is summed block by block, and only the sums are kept.
    fn estimate(&mut self, solver: &mut Solver<'_>, action: &Action, source: &Source, hits: usize) -> Result<()> {
        let (kappa, slices, total) = (action.kappa(), self.task.dims.extents()[3], source.columns(self.task.dims));
        let entries = &mut self.report.noise;
        let at =
            entries.iter().position(|entry| (entry.kappa, &entry.source) == (kappa, source)).unwrap_or(entries.len());
        if at == entries.len() {
            entries.push(NoiseReport::empty(kappa, source.clone(), slices));
        }
        while self.report.noise[at].open_columns(total).next().is_some() {
            let block: Vec<usize> = self.report.noise[at].open_columns(total).take(solver.block_size()).collect();
            for (&column, (eta, psi, mut solve)) in
                block.iter().zip(self.solve(solver, action, source, &block, Vec::new())?)
            {
                // Hundreds of like curves would only swell the report.
                solve.history.retain(|_| column < 12);
                self.report.noise[at].add(&NoiseSums::of_column(&eta, &psi, hits, source.origin()[3]), solve);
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
