//! Output files that all ranks write together, and that appear under their names only when whole.
//!
//! NFS clients write back whole pages, so two of them that write beside each other can undo each other's bytes. So
//! ranks read their sites back, and if any are wrong they write them again in turns, which NFS does keep consistent.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::share::Share;
use crate::fields::checksum::{Checksum, Sums, Total};
use crate::{Error, Region, Result, World};

const PARTIAL: &str = ".partial";

/// A file being written under a hidden name. [`commit`](Self::commit) renames it; dropping it deletes it.
/// All methods are collective, and fail on all ranks if they fail on one.
#[derive(Debug)]
pub struct AtomicFile {
    world: World,
    is_on_several_hosts: bool,
    path: PathBuf,
    partial: PathBuf,
    file: File,
    len: u64,
}

impl AtomicFile {
    /// Starts a file that will replace `path`.
    pub fn create(path: &Path, world: World) -> Result<Self> {
        let name = crc32fast::hash(path.file_name().unwrap_or_default().as_encoded_bytes());
        let [host, process] =
            world.gather_values([crc32fast::hash(compute::host::name().as_bytes()), std::process::id()])[0];
        let partial = path.with_file_name(format!(".{name:08x}-{host:08x}-{process}{PARTIAL}"));
        let start = || match path.metadata() {
            Ok(existing) if !existing.is_file() => Err(io::Error::other("exists and is not a regular file")),
            _ => File::create(&partial).map(drop),
        };
        world.on_root(|| start().map_err(Error::io(path)))?;
        let opened = open(&partial).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => io::Error::other("rank 0 began this file in a folder that this rank cannot see"),
            _ => error,
        });
        let file = world.agree(opened.map_err(Error::io(path))).inspect_err(|_| {
            if world.is_root() {
                let _ = fs::remove_file(&partial);
            }
        })?;
        let is_on_several_hosts = world.ranks_on_host() < world.size();
        Ok(Self { world, is_on_several_hosts, path: path.into(), partial, file, len: 0 })
    }

    /// Replaces `path` by rank 0's `bytes`, durably.
    pub fn write(path: &Path, world: World, bytes: &[u8]) -> Result<()> {
        let mut file = Self::create(path, world)?;
        file.append(bytes)?;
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
        let share = Share::new(region, site_bytes, self.len, encode, self.world.size() > 1);
        let total = Total::new(checksum);
        self.len += (crate::geometry::volume(region.global) * site_bytes) as u64;
        self.publish()?;
        self.agree(share.write(&self.file, &total))?;
        if !self.reads_back(&share)? {
            for rank in 0..self.world.size() {
                let unused = Total::new(Checksum::None);
                self.agree(if rank == self.world.rank() { share.write(&self.file, &unused) } else { Ok(()) })?;
                self.publish()?;
            }
            if !self.reads_back(&share)? {
                let problem = "the file system does not give back what the ranks wrote; write to another one";
                return Err(Error::io(&self.path)(io::Error::other(problem)));
            }
        }
        Ok(total.finish(self.world))
    }

    /// Makes every host see what the others have written: NFS promises that after a flush and a fresh opening.
    fn publish(&mut self) -> Result<()> {
        if self.is_on_several_hosts {
            self.agree(self.file.sync_data())?;
            self.file = self.world.agree(open(&self.partial).map_err(Error::io(&self.path)))?;
        }
        Ok(())
    }

    fn reads_back(&mut self, share: &Share<'_>) -> Result<bool> {
        self.publish()?;
        Ok(!self.world.any(!share.is_in(&self.file)))
    }

    /// Gives the file its name, and waits until both are on disk, so that they survive a power cut.
    pub fn commit(self) -> Result<()> {
        self.agree(self.file.sync_all())?;
        self.rename()?;
        self.agree(if self.world.is_root() { sync_folder_of(&self.path) } else { Ok(()) })
    }

    /// Gives the file its name without waiting for the disk. For a file with checksums that can be made again.
    pub fn commit_without_sync(self) -> Result<()> {
        self.rename()
    }

    fn rename(&self) -> Result<()> {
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

fn open(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).open(path)
}

/// Waits until the name `path` is on disk, where its folder can be opened and the file system can do that.
pub fn sync_folder_of(path: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        Err(error) if matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) => Ok(()),
        result => result,
    }
}
