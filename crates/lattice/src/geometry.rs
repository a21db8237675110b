//! Lattice sizes, site order, and the box of sites that one rank holds.
//!
//! Natural order runs through x fastest and t slowest. A site is even if x + y + z + t is. Every rank's box has even
//! extents, so parity is the same in local and in global coordinates.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Error, Result, World, decomposition};

/// x, y, z, t.
pub type Coords = [usize; 4];

const MAX_EXTENT: usize = 4096;
const MAX_VOLUME_BITS: u32 = 40;
/// Site tables are `u32`, and SIMD padding can multiply their length by 16.
const MAX_LOCAL_VOLUME_BITS: u32 = 28;

/// The extents of a lattice: each even and at most 4096, with at most 2⁴⁰ sites. Written `16x16x16x32`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Coords")]
pub struct Dims(Coords);

impl Dims {
    /// Checks the extents in x, y, z and t.
    pub fn new(extents: Coords) -> Result<Self> {
        let reason = if extents.iter().any(|extent| !(2..=MAX_EXTENT).contains(extent)) {
            format!("every extent must lie between 2 and {MAX_EXTENT}")
        } else if extents.iter().any(|extent| extent % 2 == 1) {
            "odd extents are not supported; every extent must be even".into()
        } else if volume(extents) > 1 << MAX_VOLUME_BITS {
            format!("more than the limit of 2^{MAX_VOLUME_BITS} sites")
        } else {
            return Ok(Self(extents));
        };
        Err(Error::Size { size: join(extents), reason })
    }

    /// The extents in x, y, z and t.
    pub fn extents(self) -> Coords {
        self.0
    }

    /// The number of sites.
    pub fn volume(self) -> usize {
        volume(self.0)
    }
}

impl TryFrom<Coords> for Dims {
    type Error = Error;

    fn try_from(extents: Coords) -> Result<Self> {
        Self::new(extents)
    }
}

impl FromStr for Dims {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let numbers: Option<Vec<usize>> = text.split(['x', 'X', '×']).map(|part| part.trim().parse().ok()).collect();
        let malformed = || Error::Size { size: format!("{text:?}"), reason: "write it as in 16x16x16x32".into() };
        Self::new(numbers.and_then(|numbers| numbers.try_into().ok()).ok_or_else(malformed)?)
    }
}

impl fmt::Display for Dims {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&join(self.0))
    }
}

pub(crate) fn join([x, y, z, t]: Coords) -> String {
    format!("{x}x{y}x{z}x{t}")
}

pub(crate) fn volume(extents: Coords) -> usize {
    extents.iter().product()
}

/// The position of `x` in the natural order of a box.
#[inline]
pub(crate) fn index_of(x: Coords, extents: Coords) -> usize {
    x[0] + extents[0] * (x[1] + extents[1] * (x[2] + extents[2] * x[3]))
}

/// The inverse of [`index_of`].
#[inline]
pub(crate) fn coords_of(mut index: usize, extents: Coords) -> Coords {
    extents.map(|extent| {
        let coordinate = index % extent;
        index /= extent;
        coordinate
    })
}

/// `x` moved one step along `mu` in a periodic box.
pub(crate) fn step(mut x: Coords, mu: usize, forward: bool, extents: Coords) -> Coords {
    x[mu] = (x[mu] + if forward { 1 } else { extents[mu] - 1 }) % extents[mu];
    x
}

/// 0 for an even site and 1 for an odd one.
pub(crate) fn parity_of(x: Coords) -> usize {
    x.iter().sum::<usize>() % 2
}

/// One rank's box inside a global array of sites.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Region {
    pub(crate) global: Coords,
    pub(crate) local: Coords,
    pub(crate) origin: Coords,
}

impl Region {
    /// The extents of the box.
    pub fn extents(&self) -> Coords {
        self.local
    }

    /// The number of sites in the box.
    pub fn volume(&self) -> usize {
        volume(self.local)
    }

    /// The global coordinates of the box's `index`-th site.
    #[inline]
    pub fn coords(&self, index: usize) -> Coords {
        let x = coords_of(index, self.local);
        std::array::from_fn(|mu| self.origin[mu] + x[mu])
    }

    /// The position of the box's `index`-th site in the natural order of the global array.
    pub fn global_index(&self, index: usize) -> usize {
        index_of(self.coords(index), self.global)
    }

    /// The index of the site with global coordinates `x`, if the box holds it.
    pub fn index(&self, x: Coords) -> Option<usize> {
        let x = std::array::from_fn(|mu| x[mu].wrapping_sub(self.origin[mu]));
        (0..4).all(|mu| x[mu] < self.local[mu]).then(|| index_of(x, self.local))
    }

    /// The sites of one parity, as an array half as long in x. Site `index` of the box is its site `index / 2`.
    #[doc(hidden)]
    pub fn checkerboard(&self) -> Self {
        let halve = |[x, y, z, t]: Coords| [x / 2, y, z, t];
        Self { global: halve(self.global), local: halve(self.local), origin: halve(self.origin) }
    }
}

/// A lattice, and the part of it that this rank holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lattice {
    world: World,
    grid: Coords,
    region: Region,
}

impl Lattice {
    /// The whole lattice in this process.
    pub fn new(dims: Dims) -> Result<Self> {
        Self::split(dims, World::single(), None)
    }

    /// The lattice split over `world`, with `grid` ranks along each direction, or else in the way of least surface.
    pub fn split(dims: Dims, world: World, grid: Option<Coords>) -> Result<Self> {
        let grid = decomposition::choose(dims, world.size(), grid)?;
        let local: Coords = std::array::from_fn(|mu| dims.0[mu] / grid[mu]);
        if volume(local) > 1 << MAX_LOCAL_VOLUME_BITS {
            let reason = format!("more than the limit of 2^{MAX_LOCAL_VOLUME_BITS} sites a rank; use more MPI ranks");
            return Err(Error::Size { size: dims.to_string(), reason });
        }
        let position = coords_of(world.rank(), grid);
        let origin = std::array::from_fn(|mu| position[mu] * local[mu]);
        Ok(Self { world, grid, region: Region { global: dims.0, local, origin } })
    }

    /// The global size.
    pub fn dims(&self) -> Dims {
        Dims(self.region.global)
    }

    /// The ranks that share the lattice.
    pub fn world(&self) -> World {
        self.world
    }

    /// The number of ranks along each direction.
    pub fn grid(&self) -> Coords {
        self.grid
    }

    /// This rank's box.
    pub fn region(&self) -> &Region {
        &self.region
    }

    pub(crate) fn neighbour_rank(&self, mu: usize, forward: bool) -> usize {
        index_of(step(coords_of(self.world.rank(), self.grid), mu, forward, self.grid), self.grid)
    }

    /// Collective: sums over the whole lattice, in the same order for any thread count. `term(index, sums)` adds the
    /// share of one of this rank's sites to `width` numbers.
    pub fn sum(&self, width: usize, term: impl Fn(usize, &mut [f64]) + Sync) -> Vec<f64> {
        let slices = self.sum_by_slice(width, term);
        (0..width).map(|i| slices.iter().skip(i).step_by(width).sum()).collect()
    }

    /// Collective: as [`sum`](Self::sum), with `width` numbers for each time slice in turn.
    pub fn sum_by_slice(&self, width: usize, term: impl Fn(usize, &mut [f64]) + Sync) -> Vec<f64> {
        let [lx, ly, lz, lt] = self.region.local;
        let mut sums = vec![0.0; width * self.region.global[3]];
        for (t, slice) in sums.chunks_mut(width).skip(self.region.origin[3]).take(lt).enumerate() {
            compute::threads::sum(ly * lz, slice, |row, partial| {
                let first = (t * ly * lz + row) * lx;
                (first..first + lx).for_each(|index| term(index, partial));
            });
        }
        self.world.sum(&mut sums);
        sums
    }
}

/// Runs `update(index, site)` on every element, in parallel.
pub(crate) fn for_each_site<S: Send>(sites: &mut [S], update: impl Fn(usize, &mut S) + Sync) {
    const SITES_PER_TASK: usize = 64;
    compute::threads::for_each_chunk(sites, SITES_PER_TASK, |task, chunk| {
        chunk.iter_mut().enumerate().for_each(|(i, site)| update(task * SITES_PER_TASK + i, site));
    });
}
