//! What an earlier run left in a task's folder, and what this run does with it.
//!
//! Rank 0 alone looks, and tells the others, so that ranks which see the folder differently cannot part ways.

use std::path::{Path, PathBuf};

use lattice::{Dims, World};
use serde::{Deserialize, Serialize};

use super::names::{self, CHECKPOINT, STATE};
use crate::files::to_json;
use crate::report::{self, Report};
use crate::{Error, Parameters, Result};

/// What an earlier run of the same task left.
#[derive(Serialize, Deserialize)]
pub enum Earlier {
    /// Nothing, or only what is to be overwritten.
    Nothing,
    Unfinished(Report),
    Finished(Report),
}

/// What this run wants of a folder.
pub struct Request<'a> {
    pub folder: &'a Path,
    pub parameters: &'a Parameters,
    pub source_checksums: &'a [String],
    pub dims: Dims,
    /// `None` before the links have been read.
    pub fingerprint: Option<&'a str>,
    pub overwrite: bool,
    /// The gauge and source files that the job reads.
    pub inputs: Vec<&'a Path>,
    /// The stored deflation spaces that it loads.
    pub given_spaces: Vec<PathBuf>,
}

impl Request<'_> {
    /// Collective. Fails if the folder holds results that may not be replaced.
    pub fn decide(&self, world: World) -> Result<Earlier> {
        let decision = world.on_root(|| self.decide_alone())?;
        let json = world.broadcast(to_json(&decision).as_bytes());
        let told = || serde_json::from_slice(&json).map_err(|error| Error::file(self.folder, error));
        world.agree(decision.map_or_else(told, Ok))
    }

    fn decide_alone(&self) -> Result<Earlier> {
        let earlier = match self.find() {
            Err(_) if self.overwrite => Earlier::Nothing,
            Ok(Earlier::Finished(report))
                if self.overwrite && (missing_file(self.folder, &report).is_some() || is_outdated(&report)) =>
            {
                Earlier::Nothing
            }
            found => found?,
        };
        if let Earlier::Nothing = earlier {
            self.check_spares_inputs()?;
        }
        Ok(earlier)
    }

    fn find(&self) -> Result<Earlier> {
        let refuse =
            |why: String| Error::file(self.folder, format!("{why}; use --overwrite to replace them, or another --out"));
        let finished = self.folder.join(report::FILE_NAME);
        let is_finished = finished.exists();
        let path = if is_finished { finished } else { self.folder.join(STATE) };
        if !path.exists() {
            return match names::results_in(self.folder)?.iter().all(|result| self.is_given_space(result)) {
                true => Ok(Earlier::Nothing),
                false => Err(refuse("it holds results without a report".into())),
            };
        }
        let mut report =
            Report::read(&path).map_err(|error| refuse(format!("it holds results that cannot be read ({error})")))?;
        let changed = self.differences(&report);
        if !changed.is_empty() {
            return Err(refuse(format!("it holds results made with other parameters ({})", changed.join(", "))));
        }
        if report.gauge.dims != self.dims || self.fingerprint.is_some_and(|own| own != report.gauge.fingerprint) {
            let other = report.gauge_file.display();
            return Err(refuse(format!("it holds results of another gauge field, read from {other}")));
        }

        let has_other_solver = !self.parameters.differences(&report.parameters, &[]).is_empty();
        if is_finished && (report.converged || !has_other_solver) {
            return Ok(Earlier::Finished(report));
        }
        if is_outdated(&report) {
            report.superseded.append(&mut report.propagators);
            report.noise.clear();
        }
        if has_other_solver {
            let missed = report.propagators.extract_if(.., |entry| entry.has_miss());
            report.superseded.extend(missed.collect::<Vec<_>>());
            report.noise.iter_mut().for_each(report::NoiseReport::reopen_misses);
            report.three_points.retain(|entry| !entry.has_miss());
        }
        report.periodic_sources = true;
        report.parameters = self.parameters.clone();
        Ok(Earlier::Unfinished(report))
    }

    /// The means by which columns are solved may change from run to run, unless results are to be replaced.
    fn differences(&self, report: &Report) -> Vec<String> {
        let ours = &self.parameters.solver;
        let lacks_slices = ours.slice_tolerance.is_some_and(|limit| limit > 0.0)
            && report.solves().any(|solve| solve.slice_residual.is_none());
        let is_same_goal = ours.has_tolerances_of(&report.parameters.solver) && !lacks_slices;
        let ignored: &[&str] = if is_same_goal && !self.overwrite { &["solver"] } else { &[] };
        let mut changed = self.parameters.differences(&report.parameters, ignored);
        if report.source_checksums != self.source_checksums {
            changed.push("the content of a source file".into());
        }
        changed
    }

    /// What starting afresh deletes. The records come first, so that none outlives the files that it lists.
    pub fn replaced_files(&self) -> Result<Vec<PathBuf>> {
        let mut files = [STATE, report::FILE_NAME, CHECKPOINT].map(|name| self.folder.join(name)).to_vec();
        files.extend(names::results_in(self.folder)?.into_iter().filter(|result| !self.is_given_space(result)));
        Ok(files)
    }

    fn is_given_space(&self, file: &Path) -> bool {
        self.given_spaces.iter().any(|space| is_lost_with(space, file))
    }

    fn check_spares_inputs(&self) -> Result<()> {
        let replaced: Vec<PathBuf> = self.replaced_files()?.into_iter().filter(|file| file.exists()).collect();
        let mut inputs = self.inputs.iter().copied().chain(self.given_spaces.iter().map(PathBuf::as_path));
        match inputs.find(|input| replaced.iter().any(|file| is_lost_with(input, file))) {
            Some(input) => Err(Error::file(
                input,
                format!(
                    "this job reads that file, but overwriting {} would delete it; move it, or use another --out",
                    self.folder.display()
                ),
            )),
            None => Ok(()),
        }
    }
}

/// Whether deleting `doomed`, a file, link or folder, would make `input` unreadable.
fn is_lost_with(input: &Path, doomed: &Path) -> bool {
    /// Links can form a loop.
    const MAX_LINKS: usize = 40;
    let place =
        |path: &Path| Some(std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?.join(path.file_name()?));
    let Some(doomed) = place(doomed) else { return false };
    let follow = |link: &PathBuf| place(&link.with_file_name(link.read_link().ok()?));
    std::iter::successors(place(input), follow).take(MAX_LINKS).any(|step| step.starts_with(&doomed))
}

/// Whether quarkprop 0.1.0 wrote it with boundary phases in space, for which its correlators depend on the source's place.
pub fn is_outdated(report: &Report) -> bool {
    report.parameters.has_spatial_phases() && !report.periodic_sources
}

/// A file that `report` lists and that is gone from `folder`.
pub fn missing_file(folder: &Path, report: &Report) -> Option<PathBuf> {
    let names = report.propagators.iter().flat_map(|entry| entry.files.values());
    let names = names.chain(report.three_points.iter().map(|entry| &entry.file));
    names.map(|name| folder.join(name)).find(|file| !file.exists())
}
