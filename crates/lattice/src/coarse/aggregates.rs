//! The aggregates: boxes of about 4⁴ sites that fill the lattice.
//!
//! Each cell of the SIMD layout is cut alike, so a *vector aggregate* is one aggregate in each lane and no aggregate
//! straddles two. Widths along one direction differ by at most a site, so any extent can be cut. Every rank gets an
//! even number along each direction, which gives the coarse lattice a parity.

use std::array::from_fn;
use std::ops::Range;

use crate::dirac::kernel::layout::{HOPS, Layout, choose_cuts};
use crate::geometry::{coords_of, index_of, parity_of, step, volume};
use crate::{Action, Coords, Lattice};

/// The coarse lattice for aggregates about `width` sites wide, under a kernel with this many lanes.
pub fn coarse_lattice(lattice: &Lattice, lanes: usize, action: &Action, width: f64) -> Lattice {
    let cuts = choose_cuts(lattice, lanes);
    let local = lattice.region().local;
    // Low modes are smoother along a direction in which the hops are stronger.
    let strength: [f64; 4] = from_fn(|mu| action.hop_weight(mu).abs().max(1e-3).ln() / 2.0);
    let mean_strength = strength.iter().sum::<f64>() / 4.0;
    let excess =
        |mu: usize, count: usize| (local[mu] as f64 / count as f64 / width).ln() - strength[mu] + mean_strength;
    let candidates: [Vec<usize>; 4] = from_fn(|mu| {
        let mut counts: Vec<usize> = (2..=local[mu]).step_by(2).filter(|count| count % cuts[mu] == 0).collect();
        counts.sort_by(|&a, &b| excess(mu, a).abs().total_cmp(&excess(mu, b).abs()));
        counts.truncate(4);
        counts
    });
    // The volume sets the cost of the coarse level, so it counts for more than the shape.
    let misfit = |counts: &Coords| {
        let excesses: [f64; 4] = from_fn(|mu| excess(mu, counts[mu]));
        excesses.iter().map(|excess| excess * excess).sum::<f64>() + 2.0 * excesses.iter().sum::<f64>().powi(2)
    };
    let lengths = candidates.each_ref().map(Vec::len);
    let choices = (0..volume(lengths)).map(|choice| from_fn(|mu| candidates[mu][coords_of(choice, lengths)[mu]]));
    lattice.with_boxes_of(choices.min_by(|a, b| misfit(a).total_cmp(&misfit(b))).unwrap_or(local))
}

/// A coarse site, and where its aggregate lies in the SIMD layout.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub aggregate: usize,
    pub lane: usize,
}

/// The vector sites of one parity, sorted by vector aggregate. A *row* is a place in that order.
pub(super) struct Members {
    /// By row: its vector site, and its vector aggregate.
    pub sites: Vec<usize>,
    pub owners: Vec<usize>,
    /// By vector aggregate.
    pub rows: Vec<Range<usize>>,
}

impl Members {
    /// From the vector aggregate of each vector site.
    fn new(owner: &[usize], aggregates: usize) -> Self {
        let mut sites: Vec<usize> = (0..owner.len()).collect();
        sites.sort_by_key(|&site| owner[site]);
        let owners: Vec<usize> = sites.iter().map(|&site| owner[site]).collect();
        let first_row = |aggregate| owners.partition_point(|&owner| owner < aggregate);
        let rows = (0..aggregates).map(|aggregate| first_row(aggregate)..first_row(aggregate + 1)).collect();
        Self { sites, owners, rows }
    }
}

pub(super) struct Aggregates {
    pub coarse: Lattice,
    /// By parity.
    pub members: [Members; 2],
    /// By parity and vector site: the hops that stay inside its aggregate, as bits.
    pub inner_hops: [Vec<u8>; 2],
    /// By coarse parity and coarse site.
    pub places: [Vec<Place>; 2],
    /// By vector aggregate and lane: the coarse parity and coarse site.
    pub coarse_sites: Vec<Vec<(usize, usize)>>,
}

impl Aggregates {
    /// `coarse` is what [`coarse_lattice`] gave for this layout.
    pub fn new(layout: &Layout, coarse: &Lattice) -> Self {
        let counts = coarse.region().local;
        let cell: Coords = from_fn(|mu| layout.lattice.region().local[mu] / layout.cuts[mu]);
        let per_cell: Coords = from_fn(|mu| counts[mu] / layout.cuts[mu]);
        let aggregate_of = |x: Coords| index_of(from_fn(|mu| x[mu] * per_cell[mu] / cell[mu]), per_cell);
        let mut owner: [Vec<usize>; 2] = Default::default();
        let mut inner_hops: [Vec<u8>; 2] = Default::default();
        for in_cell in 0..volume(cell) {
            let x = coords_of(in_cell, cell);
            let parity = parity_of(x);
            let staying = (0..HOPS).filter(|&hop| aggregate_of(step(x, hop, cell)) == aggregate_of(x));
            let staying: u8 = staying.map(|hop| 1 << hop).sum();
            owner[parity].push(aggregate_of(x));
            inner_hops[parity].push(staying & !layout.neighbours[parity][in_cell / 2].leaves_cell);
        }
        let mut places: [Vec<Place>; 2] = Default::default();
        let mut coarse_sites = vec![vec![(0, 0); volume(layout.cuts)]; volume(per_cell)];
        for index in 0..volume(counts) {
            let x = coords_of(index, counts);
            let aggregate = index_of(from_fn(|mu| x[mu] % per_cell[mu]), per_cell);
            let lane = index_of(from_fn(|mu| x[mu] / per_cell[mu]), layout.cuts);
            places[parity_of(x)].push(Place { aggregate, lane });
            coarse_sites[aggregate][lane] = (parity_of(x), index / 2);
        }
        let members = owner.map(|owner| Members::new(&owner, volume(per_cell)));
        Self { coarse: *coarse, members, inner_hops, places, coarse_sites }
    }
}
