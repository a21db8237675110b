//! Output files that all ranks write together, and that appear under their names only when whole.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::checksum::{Checksum, Sums, Total};
use crate::{Error, Region, Result, World};

const PARTIAL: &str = ".partial";
const BYTES_PER_WRITE: usize = 256 << 10;

/// A file being written under a hidden name. [`commit`](Self::commit) renames it; dropping it deletes it.
/// All methods are collective, and fail on all ranks if they fail on one.
#[derive(Debug)]
pub struct AtomicFile {
    world: World,
    path: PathBuf,
    partial: PathBuf,
    file: File,
    len: u64,
}

impl AtomicFile {
    /// Starts a file that will replace `path`.
    pub fn create(path: &Path, world: World) -> Result<Self> {
        let name = path.file_name().unwrap_or_default().as_encoded_bytes();
        let process = world.gather_values(std::process::id())[0];
        let partial = path.with_file_name(format!(".{:08x}-{process}{PARTIAL}", crc32fast::hash(name)));
        let start = || match path.metadata() {
            Ok(existing) if !existing.is_file() => Err(io::Error::other("exists and is not a regular file")),
            _ => File::create(&partial).map(drop),
        };
        world.agree(if world.is_root() { start().map_err(Error::io(path)) } else { Ok(()) })?;
        let file = world.agree(File::options().write(true).open(&partial).map_err(Error::io(path)))?;
        Ok(Self { world, path: path.into(), partial, file, len: 0 })
    }

    /// Replaces `path` by rank 0's `bytes`, durably.
    pub fn write(path: &Path, world: World, bytes: &[u8]) -> Result<()> {
        let mut file = Self::create(path, world)?;
        file.append(bytes)?;
        file.sync()?;
        file.commit()
    }

    /// Deletes what killed writers left in `folder`. No live writer may be using the folder.
    pub fn remove_leftovers(folder: &Path) -> Result<()> {
        for entry in fs::read_dir(folder).map_err(Error::io(folder))? {
            let entry = entry.map_err(Error::io(folder))?;
            if entry.file_name().to_str().is_some_and(|name| name.starts_with('.') && name.ends_with(PARTIAL)) {
                fs::remove_file(entry.path()).map_err(Error::io(&entry.path()))?;
            }
        }
        Ok(())
    }

    /// Appends rank 0's `bytes`.
    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        let start = self.len;
        self.len += self.world.gather_values(bytes.len() as u64)[0];
        self.overwrite(start, bytes)
    }

    /// Fills in bytes that could not be known when their place was appended.
    pub(super) fn overwrite(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.agree(if self.world.is_root() { self.file.write_all_at(bytes, offset) } else { Ok(()) })
    }

    /// Appends a global array in natural order; `encode(index, bytes)` fills in this rank's `index`-th site.
    pub fn append_sites(
        &mut self,
        region: &Region,
        site_bytes: usize,
        encode: impl Fn(usize, &mut [u8]) + Sync,
    ) -> Result<()> {
        self.append_checked(region, site_bytes, Checksum::None, &encode).map(drop)
    }

    pub(super) fn append_checked(
        &mut self,
        region: &Region,
        site_bytes: usize,
        checksum: Checksum,
        encode: &(dyn Fn(usize, &mut [u8]) + Sync),
    ) -> Result<Sums> {
        // The rank's sites lie in the file in runs, which end at the first direction that is split.
        let unsplit = (0..3).take_while(|&mu| region.local[mu] == region.global[mu]).count();
        let run: usize = region.local[..=unsplit].iter().product();
        let piece = BYTES_PER_WRITE.div_ceil(site_bytes);
        let pieces = run.div_ceil(piece);
        let (total, failure) = (Total::new(checksum), OnceLock::new());
        compute::threads::for_each(region.volume() / run * pieces, |task| {
            let within = task % pieces * piece;
            let first = task / pieces * run + within;
            let global = region.global_index(first);
            let mut bytes = vec![0; piece.min(run - within) * site_bytes];
            total.add(bytes.chunks_mut(site_bytes).enumerate().map(|(i, site)| {
                encode(first + i, site);
                checksum.term(global + i, site)
            }));
            if let Err(error) = self.file.write_all_at(&bytes, self.len + (global * site_bytes) as u64) {
                let _ = failure.set(error);
            }
        });
        self.len += (crate::geometry::volume(region.global) * site_bytes) as u64;
        self.agree(failure.into_inner().map_or(Ok(()), Err))?;
        Ok(total.finish(self.world))
    }

    /// Waits until the data are on disk, so that the file survives a power cut whole.
    pub fn sync(&self) -> Result<()> {
        self.agree(self.file.sync_all())
    }

    /// Gives the file its name.
    pub fn commit(self) -> Result<()> {
        // A network file system holds back a node's writes until a handle is closed.
        self.agree(self.file.try_clone().map(drop))?;
        self.agree(if self.world.is_root() { fs::rename(&self.partial, &self.path) } else { Ok(()) })
    }

    fn agree(&self, result: io::Result<()>) -> Result<()> {
        self.world.agree(result.map_err(Error::io(&self.path)))
    }
}

impl Drop for AtomicFile {
    fn drop(&mut self) {
        if self.world.is_root() {
            // After a commit there is nothing to remove.
            let _ = fs::remove_file(&self.partial);
        }
    }
}
