//! Finds the reports under a folder, and makes sure that they can be averaged.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use super::time::TimeAxis;
use crate::report::{self, Report};
use crate::{Error, Result, Source};

/// How the results were computed and stored makes no difference to them, except for the tolerance.
const IRRELEVANT: [&str; 4] = ["solver", "write", "write_single", "save_deflation"];
const MAX_DEPTH: usize = 9;

/// The reports under `folder`, at least one, in the order of the numbers in their folders' names, and
/// those folders.
pub fn read(folder: &Path) -> Result<(Vec<Report>, Vec<PathBuf>)> {
    let mut paths = find(folder)?;
    paths.sort_by_cached_key(|path| with_padded_numbers(&path.to_string_lossy()));
    let reports = paths.iter().map(|path| Report::read(path)).collect::<Result<Vec<_>>>()?;
    let first =
        reports.first().ok_or_else(|| Error::file(folder, format!("there is no {} under it", report::FILE_NAME)))?;

    let mut fields = HashMap::new();
    for (path, report) in paths.iter().zip(&reports) {
        let mut changed = report.parameters.differences(&first.parameters, &IRRELEVANT);
        changed.extend((report.gauge.dims != first.gauge.dims).then(|| "lattice size".into()));
        changed.extend(
            (report.parameters.solver.tolerance != first.parameters.solver.tolerance).then(|| "tolerance".into()),
        );
        changed.extend(
            (TimeAxis::of(report).is_open() != TimeAxis::of(first).is_open()).then(|| "open boundaries".into()),
        );
        if report.parameters.has_spatial_phases() && report.periodic_sources != first.periodic_sources {
            changed.push("the convention for boundary phases in space, which changed after quarkprop 0.1.0".into());
        }
        let problem = if !changed.is_empty() {
            format!(
                "its parameters differ from those of {} ({}); analyze them apart",
                paths[0].display(),
                changed.join(", ")
            )
        } else if let Some(twin) = fields.insert(&report.gauge.fingerprint, path) {
            format!("it is of the same gauge field as {}, which would count twice", twin.display())
        } else if !report.converged {
            "some of its solves missed the tolerance; solve it again or move it away".into()
        } else {
            continue;
        };
        return Err(Error::file(path, problem));
    }
    Ok((reports, paths.iter().map(|path| path.with_file_name("")).collect()))
}

fn find(folder: &Path) -> Result<Vec<PathBuf>> {
    // A file in place of the folder is an error, not an empty walk.
    std::fs::read_dir(folder).map_err(Error::io(folder))?;
    let mut found = Vec::new();
    for entry in WalkDir::new(folder).follow_links(true).min_depth(1).max_depth(MAX_DEPTH) {
        let path = match entry {
            Ok(entry) => entry.into_path(),
            // A dangling link holds no report.
            Err(error) if error.path().is_some_and(|path| !path.exists()) => continue,
            Err(error) => return Err(Error::file(folder, error)),
        };
        if path.ends_with(report::FILE_NAME) {
            found.push(path);
        } else if path.ends_with("checkpoint") && !path.with_file_name(report::FILE_NAME).exists() {
            tracing::warn!("{} is unfinished and left out", path.parent().unwrap_or(folder).display());
        }
    }
    Ok(found)
}

/// So that configuration 90 comes before 100, which matters for binning.
fn with_padded_numbers(name: &str) -> Vec<u8> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let padding = |run: &[u8]| if run[0].is_ascii_digit() { 20usize.saturating_sub(run.len()) } else { 0 };
    runs.flat_map(|run| std::iter::repeat_n(b'0', padding(run)).chain(run.iter().copied())).collect()
}

/// Sources of one kind have the same expectation value.
pub fn kind(source: &Source) -> String {
    match source {
        Source::Point(_) => "point".into(),
        Source::Wall(_) => "wall".into(),
        Source::Momentum(_, [x, y, z]) => format!("momentum {x},{y},{z}"),
        Source::Noise(noise) => format!("z{}", noise.roots),
        _ => source.to_string(),
    }
}

pub fn distinct<V: PartialEq>(values: impl Iterator<Item = V>) -> Vec<V> {
    values.fold(Vec::new(), |mut seen, value| {
        if !seen.contains(&value) {
            seen.push(value);
        }
        seen
    })
}
