//! Input files, mapped into memory so that a rank touches only the pages of its own sites.
#![allow(unsafe_code)]

use std::fs::File;
use std::path::{Path, PathBuf};

use memmap2::{Mmap, UncheckedAdvice};

use super::crc::FileCrc;
use crate::fields::checksum::{Checksum, Sums, Total};
use crate::{Coords, Error, FileProblem, Region, Result, World};

/// The bytes of an input file. The file must not be changed in place while this value lives.
#[derive(Debug)]
pub struct MappedFile {
    path: PathBuf,
    map: Mmap,
}

impl MappedFile {
    /// Maps a regular file that is not empty.
    pub fn open(path: &Path) -> Result<Self> {
        // Asked before opening, which would wait for ever on a pipe.
        let metadata = path.metadata().map_err(Error::io(path))?;
        if !metadata.is_file() {
            let kind = if metadata.is_dir() { "a directory, not a file" } else { "not a regular file" };
            return Err(FileProblem::Header(kind.into()).in_file(path));
        }
        Self::of(&File::open(path).map_err(Error::io(path))?, path)
    }

    /// Maps an open file, which errors will call `path`.
    pub(super) fn of(file: &File, path: &Path) -> Result<Self> {
        if file.metadata().map_err(Error::io(path))?.len() == 0 {
            return Err(FileProblem::Empty.in_file(path));
        }
        // SAFETY: the map is read-only, and the type's contract rules out changes to the file. Our own writers
        // replace files by renaming, which leaves a mapped one intact.
        let map = unsafe { Mmap::map(file) }.map_err(Error::io(path))?;
        Ok(Self { path: path.into(), map })
    }

    /// The file's name, as given.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The whole content.
    pub fn bytes(&self) -> &[u8] {
        &self.map
    }

    /// Collective: the CRC-32 of the content, of which each rank reads a share.
    pub fn crc32(&self, world: World) -> u32 {
        const CHUNK: usize = 4 << 20;
        let share = self.map.len().div_ceil(world.size());
        let own = self.map.chunks(share).nth(world.rank()).unwrap_or_default();
        let mut crc = FileCrc::default();
        for (start, chunk) in (share * world.rank()..).step_by(CHUNK).zip(own.chunks(CHUNK)) {
            crc = crc.joined(FileCrc::of_part(start, chunk));
            self.release_pages();
        }
        crc.of_all_ranks(world).crc32()
    }

    /// Fills this rank's `sites` by `decode(global coordinates)`, without the file ever counting as used memory.
    pub fn read_sites<S: Send>(&self, region: &Region, sites: &mut [S], decode: impl Fn(Coords) -> S + Sync) {
        self.decode_sites(region, World::single(), Checksum::None, sites, |x, site| {
            *site = decode(x);
            [0; 2]
        });
    }

    /// Gives the pages that have been read back to the system, so that they no longer count as used memory.
    pub fn release_pages(&self) {
        // SAFETY: the pages of a read-only file map come back unchanged if they are touched again.
        let _ = unsafe { self.map.unchecked_advise(UncheckedAdvice::DontNeed) };
    }

    /// Collective: fills this rank's `sites` by `decode(global coordinates, site)`, which returns the site's term of
    /// the checksum. Pages are given back after each time slice, so the file never counts as used memory.
    pub(super) fn decode_sites<S: Send>(
        &self,
        region: &Region,
        world: World,
        checksum: Checksum,
        sites: &mut [S],
        decode: impl Fn(Coords, &mut S) -> Sums + Sync,
    ) -> Sums {
        let [lx, ly, lz, _] = region.local;
        let total = Total::new(checksum);
        for (t, slice) in sites.chunks_mut(lx * ly * lz).enumerate() {
            compute::threads::for_each_chunk(slice, lx, |row, sites| {
                let [x0, y, z, t] = region.coords((t * ly * lz + row) * lx);
                total.add(sites.iter_mut().enumerate().map(|(x, site)| decode([x0 + x, y, z, t], site)));
            });
            self.release_pages();
        }
        total.finish(world)
    }
}
