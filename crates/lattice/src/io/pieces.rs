//! Writes a global array of sites to a file in large *pieces*, however the lattice is split.
//!
//! A rank's own sites may lie in the file in runs of one row. So each piece has one writer, to which the others send their
//! sites in it. Pieces end at multiples of their size, and rank 0, which writes the text around the array, has the first and
//! the last. So no two hosts write to one page, which NFS would not keep consistent.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use compute::threads;

use super::crc::FileCrc;
use crate::fields::checksum::Total;
use crate::geometry::volume;
use crate::{Coords, Region, World};

/// A thread's piece stays in its cache. Those of ranks are larger, for the sake of a parallel file system.
const SMALLEST_PIECE: usize = 256 << 10;
const LARGEST_PIECE: usize = 4 << 20;
/// The disk is set to work after so many bytes. The same few pages then cache the whole file, which can be several times
/// as fast as taking fresh ones.
const BYTES_IN_CACHE: usize = 16 << 20;

/// Fills in the bytes of the rank's site with this index.
pub(super) type Encode<'a> = &'a (dyn Fn(usize, &mut [u8]) + Sync);

pub(super) struct Array<'a> {
    pub world: World,
    pub region: &'a Region,
    /// The origin of each rank's box.
    pub origins: &'a [Coords],
    pub site_bytes: usize,
    /// Its place in the file.
    pub start: usize,
    pub encode: Encode<'a>,
}

/// A piece that this rank has written, with its CRC-32.
pub(super) struct Written(Range<usize>, pub FileCrc);

impl Written {
    fn new(file: &File, piece: Range<usize>, bytes: &[u8]) -> io::Result<Self> {
        file.write_all_at(bytes, piece.start as u64)?;
        let crc = FileCrc::of_part(piece.start, bytes);
        Ok(Self(piece, crc))
    }

    pub fn is_in(&self, file: &File) -> bool {
        let mut bytes = vec![0; self.0.len()];
        file.read_exact_at(&mut bytes, self.0.start as u64).is_ok() && FileCrc::of_part(self.0.start, &bytes) == self.1
    }
}

/// For a single process: writes each array to its file. The threads begin in different files if there are several, since
/// the system lets only one at a time write to each.
pub(super) fn write_alone(arrays: &[Array<'_>], files: &[&File], checksums: &[Total]) -> Vec<io::Result<Vec<Written>>> {
    let pieces_of = |(file, array): (usize, &Array<'_>)| (0..array.count()).map(move |number| (file, number, None));
    let mut pieces = Vec::from_iter(arrays.iter().enumerate().flat_map(pieces_of));
    threads::for_each_chunk(&mut pieces, 1, |_, piece| {
        let (file, number, ref mut outcome) = piece[0];
        *outcome = Some(arrays[file].write_alone(number, files[file], &checksums[file]));
    });
    let by_file = pieces.chunk_by_mut(|first, second| first.0 == second.0);
    by_file.map(|pieces| pieces.iter_mut().filter_map(|(.., outcome)| outcome.take()).collect()).collect()
}

impl Array<'_> {
    pub fn end(&self) -> usize {
        self.start + volume(self.region.global) * self.site_bytes
    }

    /// The piece of this number, in a single process.
    fn write_alone(&self, number: usize, file: &File, checksum: &Total) -> io::Result<Written> {
        let piece = self.piece(number);
        let sites = self.sites_in(&piece, self.region);
        let mut bytes = vec![0; sites.len() * self.site_bytes];
        self.encode_sites(sites.start, &mut bytes, &piece, checksum);
        let written = Written::new(file, piece.clone(), self.within(&piece, &bytes))?;
        if piece.end.is_multiple_of(BYTES_IN_CACHE) {
            compute::host::release_cached_pages(file);
        }
        Ok(written)
    }

    /// Collective: the `writers` write their pieces. A rank that fails goes on sending, so that none waits for it.
    pub fn write_together(&self, file: &File, writers: Range<usize>, checksum: &Total) -> io::Result<Vec<Written>> {
        let mut written = Ok(Vec::new());
        for round in 0..=(self.count() - 1).div_ceil(self.world.size()) {
            let pieces = Vec::from_iter(writers.clone().filter_map(|rank| Some((rank, self.piece_of(rank, round)?))));
            let Some((piece, bytes)) = self.collect(&pieces, checksum) else { continue };
            let bytes = self.within(&piece, &bytes);
            written = written.and_then(|mut written| {
                written.push(Written::new(file, piece, bytes)?);
                Ok(written)
            });
        }
        written
    }

    /// Collective: sends this rank's sites to the writers of these `pieces`. Returns its own piece, with all sites in it.
    fn collect(&self, pieces: &[(usize, Range<usize>)], checksum: &Total) -> Option<(Range<usize>, Vec<u8>)> {
        const SITES_PER_TASK: usize = 64;
        let message = |(writer, piece): &(usize, Range<usize>)| {
            let sites = Some(self.sites_in(piece, self.region)).filter(|sites| !sites.is_empty())?;
            let mut bytes = vec![0; sites.len() * self.site_bytes];
            threads::for_each_chunk(&mut bytes, SITES_PER_TASK * self.site_bytes, |task, bytes| {
                self.encode_sites(sites.start + task * SITES_PER_TASK, bytes, piece, checksum);
            });
            Some((*writer, bytes))
        };
        let messages = Vec::from_iter(pieces.iter().filter_map(message));
        let Some((_, piece)) = pieces.iter().find(|(writer, _)| *writer == self.world.rank()) else {
            self.world.deliver(&messages, &[]);
            return None;
        };
        let regions = || self.origins.iter().map(|&origin| Region { origin, ..*self.region });
        let expected =
            Vec::from_iter(regions().map(|region| self.sites_in(piece, &region).len() * self.site_bytes).enumerate());
        let global = self.global_sites_in(piece);
        let mut bytes = vec![0; global.len() * self.site_bytes];
        for (region, sites) in regions().zip(self.world.deliver(&messages, &expected)) {
            for (index, site) in self.sites_in(piece, &region).zip(sites.chunks(self.site_bytes)) {
                bytes[(region.global_index(index) - global.start) * self.site_bytes..][..site.len()]
                    .copy_from_slice(site);
            }
        }
        Some((piece.clone(), bytes))
    }

    /// A site that lies in two pieces enters the checksum with the first.
    fn encode_sites(&self, first: usize, bytes: &mut [u8], piece: &Range<usize>, checksum: &Total) {
        checksum.add((first..).zip(bytes.chunks_mut(self.site_bytes)).map(|(index, site)| {
            (self.encode)(index, site);
            let global = if self.world.size() == 1 { index } else { self.region.global_index(index) };
            if self.start + global * self.site_bytes < piece.start { [0; 2] } else { checksum.kind.term(global, site) }
        }));
    }

    fn piece_size(&self) -> usize {
        let share = if self.world.size() == 1 { 1 } else { self.region.volume() * self.site_bytes };
        (1 << share.ilog2()).clamp(SMALLEST_PIECE, LARGEST_PIECE)
    }

    fn count(&self) -> usize {
        self.end().div_ceil(self.piece_size()) - self.start / self.piece_size()
    }

    /// Its bytes in the file.
    fn piece(&self, number: usize) -> Range<usize> {
        let size = self.piece_size();
        let first = (self.start / size + number) * size;
        first.max(self.start)..self.end().min(first + size)
    }

    /// The ranks have consecutive pieces, which are near their own sites. Rank 0 has the very last after its own.
    fn piece_of(&self, rank: usize, round: usize) -> Option<Range<usize>> {
        let last = self.count() - 1;
        let first_of = |rank: usize| (rank * last).div_ceil(self.world.size());
        let mut numbers = (first_of(rank)..first_of(rank + 1)).chain((rank == 0).then_some(last));
        numbers.nth(round).map(|number| self.piece(number))
    }

    fn global_sites_in(&self, piece: &Range<usize>) -> Range<usize> {
        (piece.start - self.start) / self.site_bytes..(piece.end - self.start).div_ceil(self.site_bytes)
    }

    /// The sites of a box that reach into a piece.
    fn sites_in(&self, piece: &Range<usize>, region: &Region) -> Range<usize> {
        let global = self.global_sites_in(piece);
        region.sites_before(global.start)..region.sites_before(global.end)
    }

    /// The part of its whole sites that a piece holds.
    fn within<'b>(&self, piece: &Range<usize>, sites: &'b [u8]) -> &'b [u8] {
        &sites[(piece.start - self.start) % self.site_bytes..][..piece.len()]
    }
}
