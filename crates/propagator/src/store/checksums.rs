//! How a job finds that a result file has been deleted or damaged since it was written.

use std::path::Path;
use std::time::SystemTime;

use lattice::World;
use lattice::internal::{AtomicFile, MappedFile, ScidacFile};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::files::npy;

/// A larger file is read only if it has been modified, or else resuming a campaign would read all its propagators.
const ALWAYS_READ: u64 = 64 << 20;

/// What a file held when it was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FileChecksum {
    /// Its length.
    pub bytes: u64,
    /// The CRC-32 of all of it, as zlib computes it.
    pub crc32: u32,
}

impl FileChecksum {
    /// Collective: commits a file, and gives its checksum without reading it.
    pub(crate) fn of_committed(file: AtomicFile) -> Result<Self> {
        let crc = file.commit_with_crc()?;
        Ok(Self { bytes: crc.bytes(), crc32: crc.crc32() })
    }

    /// Collective.
    pub(super) fn of_file(path: &Path, world: World) -> Result<Self> {
        let file = world.agree(MappedFile::open(path))?;
        Ok(Self { bytes: file.bytes().len() as u64, crc32: file.crc32(world) })
    }
}

/// What is wrong with a file that was whole at the time `recorded`, if anything. Without a `checksum`, the file is
/// checked as far as its own format allows.
pub fn damage(path: &Path, checksum: Option<&FileChecksum>, recorded: SystemTime) -> Option<&'static str> {
    let Ok(metadata) = path.metadata() else { return Some("is gone") };
    let has_length = checksum.is_none_or(|checksum| checksum.bytes == metadata.len());
    let is_trusted = metadata.len() > ALWAYS_READ && metadata.modified().is_ok_and(|modified| modified <= recorded);
    let has_content = || match checksum {
        Some(checksum) => FileChecksum::of_file(path, World::single()).is_ok_and(|found| found == *checksum),
        None if path.extension().is_some_and(|ending| ending == "npy") => npy::check_whole(path).is_ok(),
        None => ScidacFile::open(path).and_then(|file| file.verify_checksums()).is_ok(),
    };
    if has_length && (is_trusted || has_content()) { None } else { Some("is damaged") }
}
