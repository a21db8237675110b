//! Checksums of a field, as the file formats define them. Each is a sum or an exclusive or of one term per site, so
//! threads and ranks can form their parts in any order.

use std::sync::{Mutex, PoisonError};

use crate::{FileProblem, Lattice, World};

/// A checksum's value; NERSC's uses only the first word.
pub(crate) type Sums = [u32; 2];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Checksum {
    None,
    /// The sum of all 32-bit words.
    Nersc {
        big_endian: bool,
    },
    /// Each site's CRC-32, rotated by the site's number modulo 29 and 31.
    Scidac,
    /// Each word, rotated by its number modulo 29 and 31. Writers of 1999 and 2000 rotated `signed` words.
    Milc {
        big_endian: bool,
        signed: bool,
    },
}

impl Checksum {
    /// The term of the site that is number `site` in the whole lattice.
    #[inline]
    pub fn term(self, site: usize, bytes: &[u8]) -> Sums {
        match self {
            Self::None => [0; 2],
            Self::Nersc { big_endian } => [words(bytes, big_endian).fold(0, u32::wrapping_add), 0],
            Self::Scidac => {
                let crc = crc32fast::hash(bytes);
                [29, 31].map(|period| crc.rotate_left((site % period) as u32))
            }
            Self::Milc { big_endian, signed } => [29, 31].map(|period| {
                let shifts = (0..period as u32).cycle().skip(site * (bytes.len() / 4) % period);
                words(bytes, big_endian).zip(shifts).fold(0, |sum, (word, shift)| {
                    let wide = if signed { i64::from(word as i32) } else { i64::from(word) };
                    sum ^ (wide << shift | wide >> (32 - shift)) as u32
                })
            }),
        }
    }

    #[inline]
    pub fn combine(self, a: Sums, b: Sums) -> Sums {
        match self {
            Self::Nersc { .. } => [a[0].wrapping_add(b[0]), 0],
            _ => [a[0] ^ b[0], a[1] ^ b[1]],
        }
    }

    /// Collective: the checksum of a field whose `index`-th site on this rank has these bytes.
    pub fn of_sites<'a>(self, lattice: &Lattice, bytes: impl Fn(usize) -> &'a [u8] + Sync) -> Sums {
        let region = lattice.region();
        let total = Total::new(self);
        let row = region.local[0];
        compute::threads::for_each(region.volume() / row, |task| {
            let first = region.global_index(task * row);
            total.add((0..row).map(|x| self.term(first + x, bytes(task * row + x))));
        });
        total.finish(lattice.world())
    }

    pub fn display(self, sums: Sums) -> String {
        match self {
            Self::Nersc { .. } => format!("{:08x}", sums[0]),
            _ => format!("{:08x} {:08x}", sums[0], sums[1]),
        }
    }

    pub fn compare(self, stored: Sums, computed: Sums) -> Result<(), FileProblem> {
        if stored == computed {
            return Ok(());
        }
        Err(FileProblem::Checksum { stored: self.display(stored), computed: self.display(computed) })
    }
}

/// A checksum to which several threads add terms.
pub(crate) struct Total {
    pub kind: Checksum,
    sums: Mutex<Sums>,
}

impl Total {
    pub fn new(kind: Checksum) -> Self {
        Self { kind, sums: Mutex::default() }
    }

    pub fn add(&self, terms: impl Iterator<Item = Sums>) {
        let part = terms.fold([0; 2], |a, b| self.kind.combine(a, b));
        let mut sums = self.sums.lock().unwrap_or_else(PoisonError::into_inner);
        *sums = self.kind.combine(*sums, part);
    }

    /// Collective: the checksum of all ranks' terms.
    pub fn finish(self, world: World) -> Sums {
        Self::finish_all(vec![self], world)[0]
    }

    /// Collective: as [`finish`](Self::finish) for several at once.
    pub fn finish_all(totals: Vec<Self>, world: World) -> Vec<Sums> {
        let own = Vec::from_iter(totals.iter().map(|total| *total.sums.lock().unwrap_or_else(PoisonError::into_inner)));
        let all = world.gather_lists(&own);
        let of_all_ranks = |(number, total): (usize, &Self)| {
            all.iter().skip(number).step_by(own.len()).fold([0; 2], |a, &b| total.kind.combine(a, b))
        };
        totals.iter().enumerate().map(of_all_ranks).collect()
    }
}

/// The 32-bit words of `bytes`.
pub(crate) fn words(bytes: &[u8], big_endian: bool) -> impl Iterator<Item = u32> {
    let word = move |&bytes| if big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) };
    bytes.as_chunks().0.iter().map(word)
}
