//! A gauge file's output folder, and what makes it safe to kill a job at any moment.
//!
//! ```text
//! report.json               appears last, so it means that the task is finished
//! propagator-*, deflation-* results
//! checkpoint/state.json     a report of what is finished so far; it is written before any other file
//! checkpoint/column-*.lime  the finished columns of the propagator in hand
//! checkpoint/deflation-*    the deflation space in use
//! .lock                     locked by the running job; the system unlocks it when that job dies
//! ```
//!
//! Every file appears by a rename. Columns and spaces are not flushed to disk, which would cost more than it saves:
//! they carry checksums, and one that is damaged is simply computed again. Rank 0 alone removes and locks.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use lattice::internal::{AtomicFile, Number, ScidacFile, ScidacWriter};
use lattice::{Action, Lattice, SpinorField, World};
use serde::{Deserialize, Serialize};
use tracing::warn;

use super::Task;
use super::earlier::{self, Earlier};
use crate::files::{from_info, to_info, to_json, write_spinor_field};
use crate::report::{self, Report, Solve};
use crate::{Error, FileFormat, Result, Source};

const CHECKPOINT: &str = "checkpoint";
pub const STATE: &str = "checkpoint/state.json";
const RESULT_PREFIXES: [&str; 2] = ["propagator-", "deflation-"];
const COLUMN_FORMAT: u32 = 1;

pub fn deflation_name(action: &Action) -> String {
    format!("deflation-k{}.lime", action.kappa())
}

/// The name of the propagator from a job's `index`-th source.
pub fn propagator_name(action: &Action, index: usize, format: FileFormat) -> String {
    format!("propagator-k{}-s{index}.{}", action.kappa(), format.extension())
}

/// Checks, without writing, that `folder` is one or that its nearest existing ancestor is.
pub fn check_can_be_made(folder: &Path) -> Result<()> {
    match folder.ancestors().find(|ancestor| ancestor.exists()) {
        Some(existing) if !existing.is_dir() => {
            Err(Error::file(existing, "this is not a directory, so no output can go there"))
        }
        _ => Ok(()),
    }
}

pub fn results_in(folder: &Path) -> Result<Vec<PathBuf>> {
    starting_with(folder, &RESULT_PREFIXES)
}

fn starting_with(folder: &Path, prefixes: &[&str]) -> Result<Vec<PathBuf>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.map_err(Error::io(folder))?,
    };
    let is_ours = |name: &str| {
        prefixes.iter().any(|prefix| name.starts_with(prefix))
            && [".lime", ".npy"].iter().any(|end| name.ends_with(end))
    };
    Ok(entries
        .flatten()
        .filter(|entry| entry.file_name().to_str().is_some_and(is_ours))
        .map(|entry| entry.path())
        .collect())
}

fn remove(path: &Path) -> Result<()> {
    match if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) } {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(Error::io(path)(error)),
        _ => Ok(()),
    }
}

/// A stored column says what it solves, so that one left from another propagator is never taken.
#[derive(Serialize, Deserialize)]
struct ColumnHeader {
    format: u32,
    kappa: f64,
    source: Source,
    column: usize,
    solve: Solve,
}

/// An output folder that this job alone may write to. All methods are collective.
pub struct Folder {
    pub path: PathBuf,
    world: World,
    _lock: Option<File>,
}

impl Folder {
    /// Locks the task's folder, and clears it of leftovers and of results that are to be overwritten.
    pub fn claim(task: &Task<'_>, fingerprint: &str) -> Result<(Self, Earlier)> {
        let (world, path) = (task.job.read.world, &task.folder);
        let lock = world.agree(world.is_root().then(|| lock(path)).transpose())?;
        let folder = Self { path: path.clone(), world, _lock: lock };
        let earlier = match world.agree(earlier::find(task, Some(fingerprint))) {
            Ok(Earlier::Finished(report))
                if !task.job.overwrite || !world.any(folder.missing_file(&report).is_some()) =>
            {
                Earlier::Finished(report)
            }
            Ok(earlier @ (Earlier::Nothing | Earlier::Unfinished(_))) => earlier,
            Err(error) if !task.job.overwrite => return Err(error),
            _ => Earlier::Nothing,
        };
        folder.on_root(|| {
            match earlier {
                // The records go first, so that none outlives the files that it lists.
                Earlier::Nothing => [STATE, report::FILE_NAME, CHECKPOINT]
                    .map(|name| path.join(name))
                    .into_iter()
                    .chain(results_in(path)?)
                    .try_for_each(|old| remove(&old))?,
                Earlier::Finished(_) => return remove(&path.join(CHECKPOINT)),
                Earlier::Unfinished(_) => {}
            }
            fs::create_dir_all(path.join(CHECKPOINT)).map_err(Error::io(path))?;
            Ok([path, &path.join(CHECKPOINT)]
                .into_iter()
                .try_for_each(|folder| AtomicFile::remove_leftovers(folder))?)
        })?;
        Ok((folder, earlier))
    }

    /// A file that `report` lists and that is gone. Not collective.
    pub fn missing_file(&self, report: &Report) -> Option<PathBuf> {
        report
            .propagators
            .iter()
            .flat_map(|entry| entry.files.values())
            .map(|name| self.path.join(name))
            .find(|file| !file.exists())
    }

    pub fn save_state(&self, report: &Report) -> Result<()> {
        self.write_json(STATE, report)
    }

    pub fn finish(&self, report: &Report) -> Result<()> {
        self.write_json(report::FILE_NAME, report)?;
        self.on_root(|| remove(&self.path.join(CHECKPOINT)))
    }

    /// Where the deflation space is stored: among the results if it is to be kept.
    pub fn deflation_path(&self, action: &Action, is_kept: bool) -> PathBuf {
        self.path.join(if is_kept { "" } else { CHECKPOINT }).join(deflation_name(action))
    }

    /// Removes the checkpoints whose names start so.
    pub fn drop_checkpoints(&self, prefix: &str) -> Result<()> {
        self.on_root(|| starting_with(&self.path.join(CHECKPOINT), &[prefix])?.iter().try_for_each(|file| remove(file)))
    }

    pub fn save_column(
        &self,
        (action, source, column): (&Action, &Source, usize),
        field: &SpinorField,
        solve: &Solve,
    ) -> Result<()> {
        let header = ColumnHeader {
            format: COLUMN_FORMAT,
            kappa: action.kappa(),
            source: source.clone(),
            column,
            solve: solve.clone(),
        };
        let mut writer = ScidacWriter::create(
            &self.column_path(column),
            field.lattice().region(),
            self.world,
            "checkpoint",
            &to_info(&header),
        )?;
        write_spinor_field(&mut writer, field.sites(), Number::F64_BIG, ("column", &[]))?;
        Ok(writer.finish().commit()?)
    }

    /// A column that an earlier run finished, if it is there and sound.
    pub fn load_column(
        &self,
        (action, source, column): (&Action, &Source, usize),
        lattice: &Lattice,
    ) -> Option<(SpinorField, Solve)> {
        let path = self.column_path(column);
        if self.world.any(!path.exists()) {
            return None;
        }
        let read = || -> Result<_> {
            let file = self.world.agree(ScidacFile::open(&path))?;
            let header: ColumnHeader = from_info(&path, &file, "checkpoint", COLUMN_FORMAT)?;
            let mut field = SpinorField::zeros(lattice);
            file.read(0, lattice.region(), self.world, field.sites_mut())?;
            Ok(((header.kappa, &header.source, header.column) == (action.kappa(), source, column))
                .then_some((field, header.solve)))
        };
        read().inspect_err(|error| warn!("{error}; solving that column again")).ok()?
    }

    fn column_path(&self, column: usize) -> PathBuf {
        self.path.join(CHECKPOINT).join(format!("column-{column:02}.lime"))
    }

    fn write_json(&self, name: &str, report: &Report) -> Result<()> {
        Ok(AtomicFile::write(&self.path.join(name), self.world, (to_json(report) + "\n").as_bytes())?)
    }

    fn on_root(&self, act: impl FnOnce() -> Result<()>) -> Result<()> {
        self.world.agree(if self.world.is_root() { act() } else { Ok(()) })
    }
}

fn lock(folder: &Path) -> Result<File> {
    fs::create_dir_all(folder).map_err(Error::io(folder))?;
    let path = folder.join(".lock");
    let file = File::options().create(true).append(true).open(&path).map_err(Error::io(&path))?;
    match file.try_lock() {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => {
            return Err(Error::file(folder, "another job is writing to this folder and holds its lock"));
        }
        Err(TryLockError::Error(error)) => {
            warn!("{}: cannot lock ({error}); make sure that no other job writes here", folder.display())
        }
    }
    Ok(file)
}
