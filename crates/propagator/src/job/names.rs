//! The files of a gauge field's output folder.
//!
//! ```text
//! report.json                  appears last, so it means that the task is finished
//! propagator-*, deflation-*    results
//! three-point-*                the arrays of three-point functions
//! gauge-fixed.lime             the field that the propagators belong to, if its gauge was fixed
//! checkpoint/state.json        a report of what is finished so far; it is written before any other file
//! checkpoint/column-*.lime     the finished columns of the propagator in hand
//! checkpoint/propagator-*/     the columns of a propagator that waits for a hadron, or has missed its tolerance
//! checkpoint/three-point-*/    the columns of a sequential propagator
//! checkpoint/deflation-*       the deflation space in use
//! .lock, .owner                the running job's lease
//! ```

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use lattice::Action;

use crate::{Error, Line, Result, Sink};

pub const CHECKPOINT: &str = "checkpoint";
pub const STATE: &str = "checkpoint/state.json";
pub const COLUMN: &str = "column-";
pub const DEFLATION: &str = "deflation-";
pub const FIXED_FIELD: &str = "gauge-fixed.lime";
const PROPAGATOR: &str = "propagator-";
const THREE_POINT: &str = "three-point-";

/// What stands for `action` in file names: its κ, and its number among `all` if an earlier one has the same κ.
pub fn label(action: &Action, all: &[Action]) -> String {
    let kappa = action.kappa();
    let index = all.iter().position(|other| other == action).unwrap_or(0);
    if all[..index].iter().any(|other| other.kappa() == kappa) {
        format!("k{kappa}-a{index}")
    } else {
        format!("k{kappa}")
    }
}

pub fn deflation(label: &str) -> String {
    format!("{DEFLATION}{label}.lime")
}

/// The name of the propagator from a job's `index`-th source, without an ending.
pub fn propagator(label: &str, index: usize) -> String {
    format!("{PROPAGATOR}{label}-s{index}")
}

/// The same for a three-point function.
pub fn three_point(quark: &str, sink: &Sink, line: Line, index: usize) -> String {
    let projector = sink.projector.map(|projector| format!("-{projector}")).unwrap_or_default();
    let [x, y, z] = sink.momentum;
    format!("{THREE_POINT}{}-{quark}-{line}-t{}{projector}-p{x}_{y}_{z}-s{index}", sink.hadron(), sink.time)
}

pub fn column(index: usize) -> String {
    format!("{COLUMN}{index:02}.lime")
}

/// The propagators, three-point functions, deflation spaces and gauge-fixed field in `folder`.
pub fn results_in(folder: &Path) -> Result<Vec<PathBuf>> {
    starting_with(folder, &[PROPAGATOR, THREE_POINT, DEFLATION, FIXED_FIELD])
}

/// The files of ours in `folder` whose names start so.
pub fn starting_with(folder: &Path, prefixes: &[&str]) -> Result<Vec<PathBuf>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.map_err(Error::io(folder))?,
    };
    let is_ours = |name: &str| {
        prefixes.iter().any(|prefix| name.starts_with(prefix))
            && [".lime", ".npy"].iter().any(|end| name.ends_with(end))
    };
    let ours = entries.flatten().filter(|entry| entry.file_name().to_str().is_some_and(is_ours));
    Ok(ours.map(|entry| entry.path()).collect())
}
