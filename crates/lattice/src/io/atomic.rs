//! Output files that all ranks write together, and that appear under their names only when whole.
//!
//! The [pieces](super::pieces) of different ranks share no page. Each rank also reads its pieces back, and if any are wrong
//! they write them again in turns, which every file system keeps consistent.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::crc::FileCrc;
use super::guard::check_guards_of;
use super::pieces::{Array, Encode, Written, write_alone};
use crate::fields::checksum::{Checksum, Sums, Total};
use crate::{Coords, Error, Region, Result, World};

const PARTIAL: &str = ".partial";
/// Text is gathered to this many bytes before it is written.
const TEXT_BYTES: usize = 256 << 10;

/// A file being written under a hidden name. [`commit`](Self::commit) renames it; dropping it deletes it. It may also
/// be several files that are written in step, and so share their collective calls.
///
/// All methods are collective. If one fails on one rank, it or a later one fails on all.
#[derive(Debug)]
pub struct AtomicFile {
    world: World,
    files: Vec<Hidden>,
    /// What the other ranks have not yet been told.
    failure: Option<Error>,
}

/// Only on rank 0 does it know its length and text.
#[derive(Debug)]
struct Hidden {
    path: PathBuf,
    partial: PathBuf,
    file: File,
    /// The length before `text`.
    len: usize,
    /// What has yet to be written at its end.
    text: Vec<u8>,
    /// Of what this rank has appended.
    crc: FileCrc,
}

impl Hidden {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.crc = self.crc.joined(FileCrc::of_part(self.len + self.text.len(), bytes));
        if bytes.len() < TEXT_BYTES {
            self.text.extend(bytes);
            return if self.text.len() < TEXT_BYTES { Ok(()) } else { self.write_text() };
        }
        self.write_text()?;
        self.len += bytes.len();
        self.file.write_all_at(bytes, (self.len - bytes.len()) as u64)
    }

    fn write_text(&mut self) -> io::Result<()> {
        let text = std::mem::take(&mut self.text);
        self.len += text.len();
        self.file.write_all_at(&text, (self.len - text.len()) as u64)
    }

    fn count_in(&mut self, pieces: &[Written]) {
        self.crc = pieces.iter().fold(self.crc, |crc, piece| crc.joined(piece.1));
    }

    /// A network file system holds back a host's writes until a handle is closed.
    fn close_a_handle(&self) -> io::Result<()> {
        self.file.try_clone().map(drop)
    }

    /// It is opened afresh, which makes NFS show what other hosts have done to it.
    fn holds(&self, pieces: &[Written]) -> bool {
        open(&self.partial).is_ok_and(|file| pieces.iter().all(|piece| piece.is_in(&file)))
    }
}

impl AtomicFile {
    /// Starts a file that will replace `path`.
    pub fn create(path: &Path, world: World) -> Result<Self> {
        Self::create_all(&[path], world)
    }

    /// Starts several files.
    pub fn create_all(paths: &[&Path], world: World) -> Result<Self> {
        let [host, process] =
            world.gather_values([crc32fast::hash(compute::host::name().as_bytes()), std::process::id()])[0];
        let start = |&path: &&Path| -> Result<Hidden> {
            let name = crc32fast::hash(path.file_name().unwrap_or_default().as_encoded_bytes());
            let partial = path.with_file_name(format!(".{name:08x}-{host:08x}-{process}{PARTIAL}"));
            let file = if world.is_root() { begin(path, &partial) } else { join(&partial) }.map_err(Error::io(path))?;
            Ok(Hidden { path: path.into(), partial, file, len: 0, text: Vec::new(), crc: FileCrc::default() })
        };
        let mut all = Self { world, files: Vec::new(), failure: None };
        // Rank 0 has the first turn, and the others the second.
        for is_turn in [world.is_root(), !world.is_root()] {
            let mut own = paths.iter().filter(|_| is_turn);
            world.agree(own.try_for_each(|path| start(path).map(|file| all.files.push(file))))?;
        }
        Ok(all)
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

    /// Appends rank 0's `bytes` to every file.
    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.on_root(|_, file| file.append(bytes))
    }

    /// Appends to each file what rank 0 has for its number.
    pub(super) fn append_to_each(&mut self, bytes: impl Fn(usize) -> Vec<u8>) -> Result<()> {
        self.on_root(|number, file| file.append(&bytes(number)))
    }

    /// Fills in bytes before an array that could not be known when their place was appended. That spoils the file's CRC.
    pub(super) fn overwrite(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.on_root(|_, hidden| hidden.file.write_all_at(bytes, offset))
    }

    /// Appends a global array in natural order; `encode(index, bytes)` fills in this rank's `index`-th site.
    pub fn append_sites(
        &mut self,
        region: &Region,
        site_bytes: usize,
        encode: impl Fn(usize, &mut [u8]) + Sync,
    ) -> Result<()> {
        self.append_checked(region, site_bytes, Checksum::None, &[&encode]).map(drop)
    }

    /// Appends an array to each file, and returns their checksums.
    pub(super) fn append_checked(
        &mut self,
        region: &Region,
        site_bytes: usize,
        checksum: Checksum,
        encoders: &[Encode<'_>],
    ) -> Result<Vec<Sums>> {
        assert_eq!(encoders.len(), self.files.len(), "each file needs its array");
        let world = self.world;
        self.on_root(|_, file| file.write_text())?;
        let own = Vec::from_iter(region.origin.into_iter().chain(self.files.iter().map(|file| file.len)));
        let all = world.gather_lists(&own);
        let origins = &Vec::<Coords>::from_iter(all.chunks(own.len()).map(|list| std::array::from_fn(|mu| list[mu])));
        let array = |(&encode, &start)| Array { world, region, origins, site_bytes, start, encode };
        let arrays = Vec::from_iter(encoders.iter().zip(&all[4..]).map(array));
        let totals = Vec::from_iter(arrays.iter().map(|_| Total::new(checksum)));
        self.files.iter_mut().zip(&arrays).for_each(|(file, array)| file.len = array.end());
        if world.size() == 1 {
            let outcomes = write_alone(&arrays, &Vec::from_iter(self.files.iter().map(|hidden| &hidden.file)), &totals);
            for (hidden, outcome) in self.files.iter_mut().zip(outcomes) {
                let pieces = outcome.map_err(Error::io(&hidden.path))?;
                hidden.count_in(&pieces);
            }
        } else {
            self.write_and_read_back(&arrays, &totals)?;
        }
        Ok(Total::finish_all(totals, world))
    }

    fn write_and_read_back(&mut self, arrays: &[Array<'_>], totals: &[Total]) -> Result<()> {
        let world = self.world;
        let mut pieces = self.write_pieces(arrays, 0..world.size(), totals)?;
        self.files.iter_mut().zip(&pieces).for_each(|(hidden, own)| hidden.count_in(own));
        let is_wrong =
            |files: &[Hidden], pieces: &[Vec<Written>]| files.iter().zip(pieces).any(|(file, own)| !file.holds(own));
        let wrong = world.gather_values(u8::from(is_wrong(&self.files, &pieces)));
        if !wrong.contains(&1) {
            return Ok(());
        }
        let unused = Vec::from_iter(arrays.iter().map(|_| Total::new(Checksum::None)));
        for rank in (0..world.size()).filter(|&rank| wrong[rank] == 1) {
            let again = self.write_pieces(arrays, rank..rank + 1, &unused)?;
            if rank == world.rank() {
                pieces = again;
            }
        }
        if world.any(is_wrong(&self.files, &pieces)) {
            let problem = "the file system does not give back what the ranks wrote; write to another one";
            return Err(Error::io(&self.files[0].path)(io::Error::other(problem)));
        }
        Ok(())
    }

    /// Returns this rank's pieces of each file, once all hosts can see them.
    fn write_pieces(
        &mut self,
        arrays: &[Array<'_>],
        writers: Range<usize>,
        totals: &[Total],
    ) -> Result<Vec<Vec<Written>>> {
        let write = |((hidden, array), total): ((&Hidden, &Array<'_>), &Total)| {
            let written = array.write_together(&hidden.file, writers.clone(), total);
            written.and_then(|written| hidden.close_a_handle().map(|()| written)).map_err(Error::io(&hidden.path))
        };
        let outcomes = Vec::from_iter(self.files.iter().zip(arrays).zip(totals).map(write));
        self.agree(outcomes.into_iter().collect())
    }

    /// Gives the file its name, and waits until both are on disk, so that they survive a power cut.
    pub fn commit(mut self) -> Result<()> {
        self.on_root(|_, file| file.write_text())?;
        self.agree(self.files.iter().try_for_each(|hidden| hidden.file.sync_all().map_err(Error::io(&hidden.path))))?;
        self.rename(sync_folder_of)
    }

    /// As [`commit`](Self::commit), for a single file. Returns the CRC of its content.
    pub fn commit_with_crc(self) -> Result<FileCrc> {
        let crc = self.files[0].crc.of_all_ranks(self.world);
        self.commit().map(|()| crc)
    }

    /// Gives the file its name without waiting for the disk. For a file with checksums that can be made again.
    pub fn commit_without_sync(mut self) -> Result<()> {
        self.on_root(|_, file| file.write_text().and_then(|()| file.close_a_handle()))?;
        self.rename(|_| Ok(()))
    }

    fn rename(mut self, then: impl Fn(&Path) -> io::Result<()>) -> Result<()> {
        self.on_root(|_, Hidden { path, partial, .. }| {
            check_guards_of(path)?;
            fs::rename(&*partial, &*path)?;
            then(path)
        })?;
        self.agree(Ok(()))
    }

    /// Acts on each file with its number, unless something has failed. It takes no collective call.
    fn on_root(&mut self, act: impl Fn(usize, &mut Hidden) -> io::Result<()>) -> Result<()> {
        if self.world.is_root() && self.failure.is_none() {
            let mut files = self.files.iter_mut().enumerate();
            self.failure = files.find_map(|(number, file)| act(number, file).map_err(Error::io(&file.path)).err());
        }
        if self.world.size() == 1 { self.agree(Ok(())) } else { Ok(()) }
    }

    fn agree<V>(&mut self, result: Result<V>) -> Result<V> {
        self.world.agree(self.failure.take().map_or(result, Err))
    }
}

impl Drop for AtomicFile {
    fn drop(&mut self) {
        for hidden in self.files.iter().filter(|_| self.world.is_root()) {
            // After a commit there is nothing to remove.
            let _ = fs::remove_file(&hidden.partial);
        }
    }
}

fn begin(path: &Path, partial: &Path) -> io::Result<File> {
    match path.metadata() {
        Ok(existing) if !existing.is_file() => Err(io::Error::other("exists and is not a regular file")),
        _ => File::create(partial),
    }
}

fn join(partial: &Path) -> io::Result<File> {
    open(partial).map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => io::Error::other("rank 0 began this file in a folder that this rank cannot see"),
        _ => error,
    })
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
