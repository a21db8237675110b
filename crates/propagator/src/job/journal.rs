//! What a task has finished: its report, kept up to date in its folder.

use std::collections::BTreeMap;
use std::path::PathBuf;

use lattice::io::GaugeInfo;
use lattice::{Action, Lattice};
use tracing::{info, warn};

use super::Task;
use super::clock::Clock;
use super::earlier::{self, Earlier};
use super::folder::Folder;
use super::report::{Deflation, HadronReport, PropagatorReport, Report, Run, ThreePointReport};
use super::work::{Insertion, NamedPropagator, Pair, Product, Work};
use crate::files::format_for;
use crate::{Bytes, Hadron, Result, Source};

/// All methods are collective.
pub struct Journal {
    pub report: Report,
    pub folder: Folder,
    pub clock: Clock,
}

pub enum Opened {
    /// An earlier run finished the task.
    Finished(Report),
    Open(Journal),
}

impl Journal {
    /// Claims the task's folder, and takes up what an earlier run left there.
    pub fn open(task: &Task<'_>, lattice: &Lattice, gauge: GaugeInfo, clock: Clock) -> Result<Opened> {
        let (folder, earlier) = Folder::claim(&task.request(Some(&gauge.fingerprint)), lattice.world())?;
        let mut report = match earlier {
            Earlier::Finished(report) => {
                warn_of_finished(&folder, &report);
                return Ok(Opened::Finished(report));
            }
            Earlier::Unfinished(report) => {
                info!("resuming {}", task.folder.display());
                report
            }
            Earlier::Nothing => empty_report(task, gauge),
        };
        report.version = env!("CARGO_PKG_VERSION").into();
        report.runs.push(Run {
            threads: compute::threads::count(),
            ranks: lattice.grid(),
            isa: String::new(),
            memory_allowed: task.allowed,
            memory_peak: None,
            seconds: BTreeMap::new(),
        });
        folder.save_state(&report)?;
        Ok(Opened::Open(Self { report, folder, clock }))
    }

    /// The columns of `product` that are not yet in the report.
    pub fn columns_left(&self, action: &Action, product: &Product) -> usize {
        match product {
            Product::Propagator(named, _) => 12 * usize::from(self.entry_of(named).is_none()),
            Product::ThreePoints(_, insertions) => {
                12 * insertions.iter().filter(|insertion| self.three_point_of(insertion).is_none()).count()
            }
            Product::Estimate { source, .. } => {
                let total = source.columns(self.report.gauge.dims);
                let entry = self.report.noise.iter().find(|entry| entry.is_of(action, source));
                entry.map_or(total, |entry| entry.open_columns(total).count())
            }
        }
    }

    pub fn entry_of(&self, named: &NamedPropagator) -> Option<&PropagatorReport> {
        self.report.propagators.iter().find(|entry| entry.is_of(&named.action, &named.source))
    }

    pub fn three_point_of(&self, insertion: &Insertion) -> Option<&ThreePointReport> {
        self.report.three_points.iter().find(|entry| entry.file == insertion.file())
    }

    pub fn has_hadrons_of(&self, pair: &Pair) -> bool {
        self.report.hadrons.iter().any(|entry| entry.hadron == pair.hadrons[0] && entry.source == pair.quarks[0].source)
    }

    pub fn remove_hadrons(&mut self, hadrons: &[Hadron], source: &Source) {
        self.report.hadrons.retain(|entry| !(entry.source == *source && hadrons.contains(&entry.hadron)));
    }

    pub fn warn(&mut self, warning: String) {
        warn!("{warning}");
        if !self.report.warnings.contains(&warning) {
            self.report.warnings.push(warning);
        }
    }

    pub fn note_isa(&mut self, isa: &str) {
        if let Some(run) = self.report.runs.last_mut() {
            run.isa = isa.into();
        }
    }

    pub fn note_deflation(&mut self, space: &Deflation) {
        self.report.deflation.retain(|other| other.action != space.action);
        self.report.deflation.push(space.clone());
    }

    pub fn save(&mut self) -> Result<()> {
        self.update_totals();
        self.folder.save_state(&self.report)?;
        self.clock.charge("checkpoint");
        Ok(())
    }

    /// Writes the final report, with its entries in the order of the work.
    pub fn finish(mut self, work: &Work, sources: &[Source]) -> Result<Report> {
        let action_place = |action: Option<Action>| work.stages.iter().position(|stage| Some(stage.action) == action);
        let source_place = |source: &Source| sources.iter().position(|other| other == source);
        let hadron_place =
            |entry: &HadronReport| self.report.parameters.hadrons.iter().position(|hadron| *hadron == entry.hadron);
        self.report.hadrons.sort_by_cached_key(|entry| (source_place(&entry.source), hadron_place(entry)));
        self.report.three_points =
            work.insertions().filter_map(|(_, insertion)| self.three_point_of(insertion).cloned()).collect();
        self.report.propagators.sort_by_cached_key(|entry| (action_place(entry.action), source_place(&entry.source)));
        self.report.noise.sort_by_cached_key(|entry| (action_place(entry.action), source_place(&entry.source)));
        self.report.deflation.sort_by_key(|space| action_place(space.action));
        self.update_totals();
        self.folder.finish(&self.report)?;
        Ok(self.report)
    }

    fn update_totals(&mut self) {
        let report = &mut self.report;
        report.matvecs = report.solves().map(|solve| solve.matvecs).sum();
        let converged = report.solves().all(|solve| solve.converged);
        report.converged = converged;
        if let Some(run) = report.runs.last_mut() {
            run.seconds = self.clock.seconds.clone();
            run.memory_peak = compute::memory::peak().map(Bytes);
        }
    }
}

fn warn_of_finished(folder: &Folder, report: &Report) {
    if let Some(file) = earlier::missing_file(&folder.path, report) {
        warn!("{} is gone; --overwrite would compute it again", file.display());
    }
    if earlier::is_outdated(report) {
        warn!(
            "{}: quarkprop 0.1.0 let these correlators depend on the source's place in the boundary phases; \
             --overwrite would compute them again",
            folder.path.display()
        );
    }
    report.warnings.iter().for_each(|warning| warn!("{warning}"));
}

fn empty_report(task: &Task<'_>, gauge: GaugeInfo) -> Report {
    let absolute = std::path::absolute(&task.gauge_file).unwrap_or_else(|_| task.gauge_file.clone());
    Report {
        format: format_for(task.job.parameters.is_plain() && !gauge.open_boundary),
        version: String::new(),
        // JSON holds only valid text.
        gauge_file: PathBuf::from(&*absolute.to_string_lossy()),
        gauge,
        gauge_fixing: None,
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
        hadrons: Vec::new(),
        three_points: Vec::new(),
        superseded: Vec::new(),
    }
}
