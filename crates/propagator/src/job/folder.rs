//! A gauge file's output folder, and what makes it safe to kill a job at any moment.
//!
//! Every file appears by a rename. Columns are not flushed to disk, which would cost more than it saves: they carry
//! checksums, and one that is damaged is simply computed again. Rank 0 alone removes files and holds the lease.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use lattice::internal::{AtomicFile, Element, Number, ScidacFile, ScidacWriter, sync_folder_of};
use lattice::{Action, Lattice, SpinorField, World};
use serde::{Deserialize, Serialize};
use tracing::warn;

use super::earlier::{Earlier, Request};
use super::lease::Lease;
use super::names::{self, CHECKPOINT, COLUMN, STATE};
use super::work::NamedPropagator;
use crate::files::{Info, format_for, from_info, to_json, write_spinor_field};
use crate::report::{self, Report, Solve};
use crate::{Error, Result, Source};

/// Checks, without writing, that `folder` is one or that its nearest existing ancestor is.
pub fn check_can_be_made(folder: &Path) -> Result<()> {
    match folder.ancestors().find(|ancestor| ancestor.exists()) {
        Some(existing) if !existing.is_dir() => {
            Err(Error::file(existing, "this is not a directory, so no output can go there"))
        }
        _ => Ok(()),
    }
}

fn remove(path: &Path) -> Result<()> {
    match if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) } {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(Error::io(path)(error)),
        _ => Ok(()),
    }
}

/// Makes `folder` and its ancestors, durably.
fn make(folder: &Path) -> Result<()> {
    let new: Vec<&Path> = folder.ancestors().take_while(|path| !path.exists() && *path != Path::new("")).collect();
    fs::create_dir_all(folder).and_then(|()| new.into_iter().try_for_each(sync_folder_of)).map_err(Error::io(folder))
}

/// A stored column says what it solves, so that one left from another propagator is never taken.
#[derive(Serialize, Deserialize)]
struct ColumnHeader {
    format: u32,
    kappa: f64,
    /// Version 0.1.0 stored none.
    #[serde(default)]
    action: Option<Action>,
    source: Source,
    column: usize,
    solve: Solve,
}

/// An output folder that this job alone may write to. All methods are collective.
pub struct Folder {
    pub path: PathBuf,
    world: World,
    lease: Option<Lease>,
}

impl Folder {
    /// Takes the folder's lease, and clears it of leftovers and of results that are to be overwritten.
    pub fn claim(request: &Request<'_>, world: World) -> Result<(Self, Earlier)> {
        let path = request.folder;
        let lease = world.on_root(|| make(path).and_then(|()| Lease::take(path)))?;
        let folder = Self { path: path.into(), world, lease };
        let earlier = request.decide(world)?;
        folder.on_root(|| {
            match &earlier {
                Earlier::Nothing => request.replaced_files()?.iter().try_for_each(|old| remove(old))?,
                Earlier::Finished(report) => return folder.remove_checkpoints_of(report),
                Earlier::Unfinished(_) => {}
            }
            make(&path.join(CHECKPOINT))?;
            AtomicFile::remove_leftovers(path)?;
            Ok(AtomicFile::remove_leftovers(&path.join(CHECKPOINT))?)
        })?;
        Ok((folder, earlier))
    }

    /// Records what is finished so far. A task that goes on from its report is unfinished from here on.
    pub fn save_state(&self, report: &Report) -> Result<()> {
        self.write_json(STATE, report)?;
        self.on_root(|| remove(&self.path.join(report::FILE_NAME)))
    }

    pub fn finish(&self, report: &Report) -> Result<()> {
        self.write_json(report::FILE_NAME, report)?;
        self.on_root(|| self.remove_checkpoints_of(report))
    }

    /// The columns of a propagator with a miss stay.
    fn remove_checkpoints_of(&self, finished: &Report) -> Result<()> {
        let has_miss = finished.propagators.iter().any(report::PropagatorReport::has_miss)
            || finished.three_points.iter().any(report::ThreePointReport::has_miss);
        remove(&self.path.join(if has_miss { STATE } else { CHECKPOINT }))
    }

    /// Fails if another job has taken the folder over.
    pub fn check_lease(&self) -> Result<()> {
        self.on_root(|| Ok(()))
    }

    /// Where a set-up or a gauge-fixed field is stored: among the results if it is to be kept.
    pub fn place_of(&self, name: &str, is_kept: bool) -> PathBuf {
        self.path.join(if is_kept { "" } else { CHECKPOINT }).join(name)
    }

    /// Removes the checkpoints whose names start so.
    pub fn drop_checkpoints(&self, prefix: &str) -> Result<()> {
        let checkpoints = self.path.join(CHECKPOINT);
        self.on_root(|| names::starting_with(&checkpoints, &[prefix])?.iter().try_for_each(|file| remove(file)))
    }

    /// Puts the columns in hand aside for a later run.
    pub fn keep_columns(&self, propagator: &NamedPropagator) -> Result<()> {
        if propagator.has_own_folder {
            return Ok(());
        }
        let checkpoints = self.path.join(CHECKPOINT);
        let kept = checkpoints.join(&propagator.name);
        self.on_root(|| {
            make(&kept)?;
            for file in names::starting_with(&checkpoints, &[COLUMN])? {
                fs::rename(&file, kept.join(file.file_name().unwrap_or_default())).map_err(Error::io(&file))?;
            }
            Ok(())
        })
    }

    /// Removes all stored columns of a propagator that needs them no more.
    pub fn drop_columns(&self, propagator: &NamedPropagator) -> Result<()> {
        if !propagator.has_own_folder {
            self.drop_checkpoints(COLUMN)?;
        }
        self.on_root(|| remove(&self.path.join(CHECKPOINT).join(&propagator.name)))
    }

    pub fn save_column(
        &self,
        propagator: &NamedPropagator,
        column: usize,
        field: &SpinorField,
        solve: &Solve,
    ) -> Result<()> {
        let folder = self.path.join(CHECKPOINT).join(if propagator.has_own_folder { &propagator.name[..] } else { "" });
        self.on_root(|| make(&folder))?;
        let header = ColumnHeader {
            format: format_for(propagator.action.is_plain()),
            kappa: propagator.action.kappa(),
            action: Some(propagator.action),
            source: propagator.source.clone(),
            column,
            solve: solve.clone(),
        };
        let path = folder.join(names::column(column));
        let head = Info::of(&header).inside(Element::new("checkpoint"));
        let mut writer = ScidacWriter::create(&path, field.lattice().region(), self.world, &head)?;
        write_spinor_field(&mut writer, field.sites(), Number::F64_BIG, &Element::new("column"))?;
        Ok(writer.finish().commit_without_sync()?)
    }

    /// A column that an earlier run stored, if it is there and sound.
    pub fn load_column(
        &self,
        propagator: &NamedPropagator,
        column: usize,
        lattice: &Lattice,
    ) -> Option<(SpinorField, Solve)> {
        let read = |path: &Path| -> Result<_> {
            let file = self.world.agree(ScidacFile::open(path))?;
            let header: ColumnHeader = self.world.agree(from_info(path, &file, "checkpoint"))?;
            let is_other = header.kappa != propagator.action.kappa()
                || header.action.is_some_and(|action| action != propagator.action)
                || header.source != propagator.source;
            if self.world.any(is_other || header.column != column) {
                return Ok(None);
            }
            let mut field = SpinorField::zeros(lattice);
            file.read(0, lattice.region(), self.world, field.sites_mut())?;
            Ok(Some((field, header.solve)))
        };
        ["", &propagator.name].into_iter().skip(propagator.has_own_folder.into()).find_map(|place| {
            let path = self.path.join(CHECKPOINT).join(place).join(names::column(column));
            if self.world.any(!path.exists()) {
                return None;
            }
            read(&path).inspect_err(|error| warn!("{error}; solving that column again")).ok()?
        })
    }

    /// A column of a propagator that waits in its own folder.
    pub fn waiting_column(
        &self,
        propagator: &NamedPropagator,
        column: usize,
        lattice: &Lattice,
    ) -> Result<SpinorField> {
        let lost =
            || Error::file(&self.path.join(CHECKPOINT).join(&propagator.name), "a column is lost; run this again");
        self.load_column(propagator, column, lattice).map(|(field, _)| field).ok_or_else(lost)
    }

    fn write_json(&self, name: &str, report: &Report) -> Result<()> {
        self.check_lease()?;
        Ok(AtomicFile::write(&self.path.join(name), self.world, (to_json(report) + "\n").as_bytes())?)
    }

    fn on_root(&self, act: impl FnOnce() -> Result<()>) -> Result<()> {
        self.world.on_root(|| self.lease.as_ref().map_or(Ok(()), Lease::check).and_then(|()| act())).map(drop)
    }
}
