//! The SIMD layout of fields on one parity.
//!
//! The rank's box is cut into equal *cells* (Grid's virtual nodes), one for each lane, and the sites at the same place
//! in all cells form one *vector site*. A field is an array of vector sites; each holds its real numbers one after the
//! other, each number for all lanes. So a hop is plain vector arithmetic, except out of the cell, where the lanes are
//! also shuffled.
//!
//! Cells have even extents. Where the box has fewer such cells than there are lanes (6⁴ has 3 or 9), the spare lanes
//! hold zeros, which every operation keeps.

use std::array::from_fn;
use std::cmp::Reverse;
use std::ops::Range;

use compute::{Buffer, Real, threads, writable};

use crate::Parity;
use crate::fields::wide::GROUP;
use crate::geometry::{coords_of, decomposition, index_of, parity_of, step, volume};
use crate::{Coords, Lattice};

/// Hop 2μ goes forward along μ, and hop 2μ + 1 backward.
pub(crate) const HOPS: usize = 8;
pub(crate) const SPATIAL_HOPS: usize = 6;

/// Marks a spare lane.
const SPARE: u32 = u32::MAX;

/// Where the eight hops of a vector site lead.
#[derive(Clone, Copy, Default)]
pub(crate) struct Neighbours {
    /// Vector sites of the other parity.
    pub site: [u32; HOPS],
    /// Bit h is set if hop h leaves the cell.
    pub leaves_cell: u8,
}

/// The `N` numbers of one site, among those of the other lanes.
pub(crate) struct SiteNumbers<'a, T, const N: usize> {
    numbers: &'a mut [T],
    lanes: usize,
    /// The natural index of a site that is visited soon. The hardware does not foresee the jumps between lanes.
    pub upcoming: usize,
}

impl<T: Real, const N: usize> SiteNumbers<'_, T, N> {
    /// Replaces each by `merge(it, its value)`.
    #[inline(always)]
    pub fn update(&mut self, values: &[f64; N], merge: impl Fn(T, f64) -> T) {
        for (n, &value) in values.iter().enumerate() {
            let number = &mut self.numbers[n * self.lanes];
            *number = merge(*number, value);
        }
    }
}

pub(crate) struct Layout {
    pub lattice: Lattice,
    pub lanes: usize,
    /// The number of cells along each direction; a lane is a position in this grid.
    pub cuts: Coords,
    /// By parity and vector site.
    pub neighbours: [Vec<Neighbours>; 2],
    /// By parity: the natural index of the site at `vector site · lanes + lane`.
    natural: [Vec<u32>; 2],
    /// The inverse of `natural`, for both parities.
    packed: Vec<u32>,
}

impl Layout {
    pub fn new(lattice: &Lattice, lanes: usize) -> Self {
        let local = lattice.region().local;
        let cuts = choose_cuts(lattice, lanes);
        let cell: Coords = from_fn(|mu| local[mu] / cuts[mu]);
        let sites = volume(cell) / 2;
        let mut layout = Self {
            lattice: *lattice,
            lanes,
            cuts,
            neighbours: from_fn(|_| vec![Neighbours::default(); sites]),
            natural: from_fn(|_| vec![SPARE; sites * lanes]),
            packed: vec![0; volume(local)],
        };
        for in_cell in 0..volume(cell) {
            let x = coords_of(in_cell, cell);
            let parity = parity_of(x);
            let site = in_cell / 2;
            let neighbours = &mut layout.neighbours[parity][site];
            for hop in 0..HOPS {
                let mu = hop / 2;
                let forward = hop % 2 == 0;
                neighbours.site[hop] = (index_of(step(x, hop, cell), cell) / 2) as u32;
                neighbours.leaves_cell |= u8::from(x[mu] == if forward { cell[mu] - 1 } else { 0 }) << hop;
            }
            for lane in 0..volume(cuts) {
                let corner = coords_of(lane, cuts);
                let index = index_of(from_fn(|mu| corner[mu] * cell[mu] + x[mu]), local);
                layout.natural[parity][site * lanes + lane] = index as u32;
                layout.packed[index] = (site * lanes + lane) as u32;
            }
        }
        layout
    }

    /// Vector sites of one parity.
    pub fn sites(&self) -> usize {
        self.neighbours[0].len()
    }

    /// Vector sites of one parity in a time slice of the cell.
    pub fn slice_sites(&self) -> usize {
        self.sites() * self.cuts[3] / self.lattice.region().local[3]
    }

    /// The global time of each lane's sites in this slice of the cell; `None` for a spare lane.
    pub fn times(&self, cell_slice: usize) -> impl Iterator<Item = Option<usize>> {
        let first = &self.natural[0][cell_slice * self.slice_sites() * self.lanes..][..self.lanes];
        first.iter().map(|&index| (index != SPARE).then(|| self.lattice.region().coords(index as usize)[3]))
    }

    /// A field of the layout `from`, with `N` numbers on each site of `parity`, in this one.
    pub fn repack<T: Real, U: Real, const N: usize>(&self, parity: Parity, from: &Self, field: &[U]) -> Buffer<T> {
        self.pack_part::<T, N>(parity, 0..self.sites(), |index| from.read(field, index))
    }

    /// These vector sites of the field with the `N` numbers `values(natural index)` on each site of `parity`.
    pub fn pack_part<T: Real, const N: usize>(
        &self,
        parity: Parity,
        sites: Range<usize>,
        values: impl Fn(usize) -> [f64; N] + Sync,
    ) -> Buffer<T> {
        let mut field = Buffer::zeros(sites.len() * N * self.lanes);
        self.for_each_site_from::<T, N>(sites.start, parity, &mut field, |index, mut numbers| {
            numbers.update(&values(index), |_, new| T::narrow(new));
        });
        field
    }

    /// Calls `visit(natural index, its numbers)` on each site of a field with `N` numbers on the sites of `parity`.
    pub fn for_each_site<T: Real, const N: usize>(
        &self,
        parity: Parity,
        field: &mut [T],
        visit: impl Fn(usize, SiteNumbers<'_, T, N>) + Sync,
    ) {
        assert_eq!(field.len(), self.sites() * N * self.lanes, "a vector of the wrong length");
        self.for_each_site_from(0, parity, field, visit);
    }

    /// Visits each site of a part of the field that begins with the `first` vector site.
    fn for_each_site_from<T: Real, const N: usize>(
        &self,
        first: usize,
        parity: Parity,
        field: &mut [T],
        visit: impl Fn(usize, SiteNumbers<'_, T, N>) + Sync,
    ) {
        const SITES_PER_TASK: usize = 16;
        threads::for_each_chunk(field, SITES_PER_TASK * N * self.lanes, |task, chunk| {
            let natural = &self.natural[parity as usize][(first + task * SITES_PER_TASK) * self.lanes..];
            // Lane by lane, the sites are neighbours in memory.
            let used_lanes = volume(self.cuts);
            for lane in 0..used_lanes {
                for (site, natural) in chunk.chunks_mut(N * self.lanes).zip(natural.chunks(self.lanes)) {
                    let upcoming = natural[(lane + 1).min(used_lanes - 1)] as usize;
                    visit(
                        natural[lane] as usize,
                        SiteNumbers { numbers: &mut site[lane..], lanes: self.lanes, upcoming },
                    );
                }
            }
        });
    }

    /// The first `count` of `F` fields at once, whose values are computed for a group of sites at a time, one in each
    /// lane. `values` is given their indices.
    pub fn pack_groups<T: Real, const N: usize, const F: usize>(
        &self,
        parity: Parity,
        count: usize,
        values: impl Fn([usize; GROUP], &mut [[[f64; GROUP]; N]; F]) + Sync,
    ) -> Vec<Buffer<T>> {
        const SITES_PER_TASK: usize = 32;
        let mut fields: Vec<_> = (0..count).map(|_| Buffer::zeros(self.sites() * N * self.lanes)).collect();
        let task_len = SITES_PER_TASK * self.lanes;
        threads::for_each_chunk_of_all(&mut writable(&mut fields), task_len * N, |task, fields| {
            let natural = &self.natural[parity as usize][task * task_len..][..fields[0].len() / N];
            // Lane by lane, the sites are neighbours in memory.
            let by_lane = (0..volume(self.cuts)).flat_map(|lane| (lane..natural.len()).step_by(self.lanes));
            let mut group = [[[0.0; GROUP]; N]; F];
            for places in by_lane.collect::<Vec<_>>().chunks(GROUP) {
                values(from_fn(|i| natural[places[i % places.len()]] as usize), &mut group);
                for (member, &place) in places.iter().enumerate() {
                    let lane = place % self.lanes;
                    for (field, values) in fields.iter_mut().zip(&group) {
                        let numbers = &mut field[(place - lane) * N..][..N * self.lanes];
                        for (number, values) in numbers[lane..].iter_mut().step_by(self.lanes).zip(values) {
                            *number = T::narrow(values[member]);
                        }
                    }
                }
            }
        });
        fields
    }

    /// The `N` numbers of the site with natural `index`, which must have the parity of `field`.
    #[inline(always)]
    pub fn read<T: Real, const N: usize>(&self, field: &[T], index: usize) -> [f64; N] {
        let packed = self.packed[index] as usize;
        // The number of lanes is a power of two.
        let lane = packed & (self.lanes - 1);
        let site = &field[(packed - lane) * N..][..N * self.lanes];
        let mut numbers = [0.0; N];
        for (n, number) in numbers.iter_mut().enumerate() {
            *number = site[n * self.lanes + lane].widen();
        }
        numbers
    }
}

/// Fills the most lanes. Then avoids directions that ranks split too, keeps time slices small so that neighbours stay
/// in cache, and lets few hops leave the cell.
pub(crate) fn choose_cuts(lattice: &Lattice, lanes: usize) -> Coords {
    let local = lattice.region().local;
    let cost = |cuts: &Coords| {
        let cut = || (0..4).filter(|&mu| cuts[mu] > 1);
        let shared = cut().filter(|&mu| lattice.grid()[mu] > 1).count();
        let surface: usize = cut().map(|mu| volume(local) / local[mu] * cuts[mu]).sum();
        (Reverse(volume(*cuts)), shared, cuts[3], surface, cuts[2], cuts[1])
    };
    (1..=lanes).flat_map(|cells| decomposition::cuts(local, cells)).min_by_key(cost).unwrap_or([1; 4])
}
