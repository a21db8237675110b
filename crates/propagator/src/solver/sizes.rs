//! The sizes of the basis and the block, and the memory that they take.
//!
//! Memory peaks either while the operators or the first column's basis are built, or later, when a block of columns,
//! the deflation space and a nearly finished propagator are held together. Neither grows with the number of sources.
//! Source files are read a time slice at a time, and ranks hold padded copies of the links while they build.

use lattice::{Action, Lattice};

use super::policy;
use crate::{Bytes, Method, Result, SolverOptions};

/// More columns in lockstep save little on the links, and push the neighbours out of cache.
const BLOCK: usize = 4;
/// A smaller basis finds eigenpairs too slowly to be of use.
const MIN_BASIS: usize = 24;

/// The program with its stacks and buffers.
const PROCESS: usize = 12 << 20;
const MPI_LIBRARY: usize = 32 << 20;
// Bytes on each site of the lattice.
const GAUGE_FIELD: usize = 576;
const SPINOR_FIELD: usize = 192;
const DOUBLE_VECTOR: usize = 96;
const DOUBLE_LINKS: usize = 576;
const FRAME: usize = 144;
const DOUBLE_CLOVER: usize = 1152;
const TABLES: usize = 32;
const PROPAGATOR: usize = 12 * SPINOR_FIELD;

/// What a solve must fit into.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Demand {
    pub lattice: Lattice,
    /// All columns to be solved with one operator.
    pub columns: usize,
    /// Gauge fields held: two with APE smearing.
    pub gauge_fields: usize,
    pub allowed: Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Sizes {
    pub block: usize,
    /// m and k; zero if there is no deflation.
    pub basis: usize,
    pub keep: usize,
}

impl Sizes {
    /// The preferred sizes, cut down until they fit.
    pub fn choose(demand: &Demand, action: &Action, options: &SolverOptions) -> Result<Self> {
        let mut sizes = Self { block: if options.method == Method::BlockCg { 12 } else { BLOCK }, basis: 0, keep: 0 };
        if options.method.can_deflate() {
            (sizes.basis, sizes.keep) = policy::basis_and_keep(demand.lattice.dims(), demand.columns, options);
        }
        let (share, smallest) = (sizes.keep as f64 / sizes.basis.max(1) as f64, sizes.basis.min(MIN_BASIS));
        loop {
            let [building, solving] = sizes.peaks(demand, action, options);
            let Err(too_much) = building.max(solving).check_within(demand.allowed) else { return Ok(sizes) };
            if solving > demand.allowed && sizes.block > 1 {
                sizes.block -= 1;
            } else if sizes.basis > smallest {
                sizes.basis -= 1;
                sizes.keep = ((share * sizes.basis as f64) as usize).max(1);
            } else if sizes.basis > 0 && options.method == Method::Auto {
                (sizes.basis, sizes.keep) = (0, 0);
            } else {
                return Err(too_much);
            }
        }
    }

    /// The most memory that a process will hold.
    pub fn memory(&self, demand: &Demand, action: &Action, options: &SolverOptions) -> Bytes {
        let [building, solving] = self.peaks(demand, action, options);
        building.max(solving)
    }

    fn peaks(&self, demand: &Demand, action: &Action, options: &SolverOptions) -> [Bytes; 2] {
        let operator = DOUBLE_LINKS + if action.has_clover() { DOUBLE_CLOVER } else { 0 };
        let (operators, vector) = if options.double {
            (operator + FRAME, DOUBLE_VECTOR)
        } else {
            (operator * 3 / 2 + 2 * FRAME, DOUBLE_VECTOR / 2)
        };
        let always = demand.gauge_fields * GAUGE_FIELD + operators + TABLES;
        // The source; b, x, r and scratch in f64; the recurrence's vectors, its right-hand side and scratch.
        let column = SPINOR_FIELD + 4 * DOUBLE_VECTOR + 8 * vector;
        // When `auto` changes over, the rest of its block waits with its source, b, x and r.
        let waiting = if options.method == Method::Auto { self.block - 1 } else { 0 };
        let building = column + waiting * (SPINOR_FIELD + 3 * DOUBLE_VECTOR) + self.basis * vector;
        // The check of a finished column packs it, multiplies it and unpacks the product.
        let solving = 3 * SPINOR_FIELD + self.block * column + (12 - self.block) * SPINOR_FIELD + self.keep * vector;

        let lattice = &demand.lattice;
        let extents = lattice.region().extents();
        let sites = lattice.region().volume();
        let is_split = |mu: &usize| lattice.grid()[*mu] > 1;
        let face_sites: usize = (0..4).filter(is_split).map(|mu| 2 * sites / extents[mu]).sum();
        let padded_sites: usize = (0..4).map(|mu| extents[mu] + 2 * usize::from(is_split(&mu))).product();
        // Padding one more direction copies the last copy, and its faces are held for sending and for receiving.
        let copies = (0..4).filter(is_split).count().min(2);
        let padding = (GAUGE_FIELD + FRAME) * (copies * padded_sites + 2 * face_sites);
        // A half spinor is half a vector's share of a site, but is both sent and received.
        let halos = face_sites * self.block * (DOUBLE_VECTOR + if options.double { 0 } else { vector });
        let process = PROCESS + if copies > 0 { MPI_LIBRARY } else { 0 };
        let source_file_slice = PROPAGATOR * sites / extents[3];
        let held = process + always * sites + halos + source_file_slice;
        [(building * sites).max(padding + (operator - DOUBLE_LINKS) / 2 * sites), solving * sites]
            .map(|more| Bytes(held + more))
    }
}
