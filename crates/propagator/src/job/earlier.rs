//! What an earlier run left in a task's folder, and whether this run may take it up.

use super::Task;
use crate::report::{self, Report};
use crate::{Error, Result};

use super::folder::{STATE, results_in};

/// Checks, without reading links, that the task would not run into results that it may not replace.
pub fn check(task: &Task<'_>) -> Result<()> {
    if task.job.overwrite { Ok(()) } else { find(task, None).map(drop) }
}

/// What an earlier run of the same task left.
pub enum Earlier {
    Nothing,
    Unfinished(Report),
    Finished(Report),
}

/// Fails if the folder holds anything else.
pub fn find(task: &Task<'_>, fingerprint: Option<&str>) -> Result<Earlier> {
    let refuse =
        |why: String| Error::file(&task.folder, format!("{why}; use --overwrite to replace them, or another --out"));
    let [finished, unfinished] = [report::FILE_NAME, STATE].map(|name| task.folder.join(name));
    let Some(path) = [&finished, &unfinished].into_iter().find(|path| path.exists()) else {
        let is_empty = results_in(&task.folder)?.is_empty();
        return if is_empty { Ok(Earlier::Nothing) } else { Err(refuse("it holds results without a report".into())) };
    };
    let report =
        Report::read(path).map_err(|error| refuse(format!("it holds results that cannot be read ({error})")))?;
    let mut changed = task.job.parameters.differences(&report.parameters, &[]);
    changed.extend((report.source_checksums != task.source_checksums).then(|| "the content of a source file".into()));
    if !changed.is_empty() {
        return Err(refuse(format!("it holds results made with other parameters ({})", changed.join(", "))));
    }
    if report.gauge.dims != task.dims || fingerprint.is_some_and(|fingerprint| fingerprint != report.gauge.fingerprint)
    {
        return Err(refuse(format!(
            "it holds results of another gauge field, read from {}",
            report.gauge_file.display()
        )));
    }
    Ok(if *path == finished { Earlier::Finished(report) } else { Earlier::Unfinished(report) })
}
