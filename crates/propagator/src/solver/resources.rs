//! The sizes of the basis and the block, and the memory that they take.
//!
//! Memory peaks either while the operators or the first column's basis are built, or later, when the deflation space is
//! held with a block of columns or a finished propagator. Neither grows with the number of sources.
//! Source files are read a time slice at a time, and ranks hold padded copies of the links while they build.

use lattice::{Action, Lattice, LinkSmearing};

use super::candidates::{Candidate, DEFLATED};
use super::multigrid::Shape;
use super::strategies::{Kind, basis_and_keep};
use super::strategy::{CLOVER_FIELD, Sizes, USUAL_BLOCK};
use crate::solver::memory::{GAUGE_FIELD, PROCESS, PROPAGATOR, SPINOR_FIELD};
use crate::{Bytes, Error, Method, Result, SolverOptions};

/// A smaller basis finds eigenpairs too slowly to be of use.
const MIN_BASIS: usize = 24;

const MPI_LIBRARY: usize = 32 << 20;
// Bytes on each site of the lattice.
const DOUBLE_VECTOR: usize = 96;
const DOUBLE_LINKS: usize = 576;
const FRAME: usize = 144;
/// One parity's blocks or their inverses.
const DOUBLE_CLOVER: usize = 288;
const TABLES: usize = 32;

/// What a solver will take, known before it is built.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Resources {
    /// The columns solved in lockstep.
    pub block: usize,
    /// The paper's m and k, if deflation may be used.
    pub basis: Option<(usize, usize)>,
    /// The near-null vectors, if multigrid may be used.
    pub near_null_vectors: Option<usize>,
    /// The most memory that a process will hold, with the gauge field. If twelve columns or more are expected, that
    /// includes one propagator between solves.
    pub memory: Bytes,
    /// The most memory if `auto` finds no need to deflate.
    pub memory_undeflated: Option<Bytes>,
    /// The size of the stored deflation space.
    pub deflation_disk: Bytes,
    /// The memory if the finished columns of a propagator stay beside the solver: without a set-up, and with one.
    pub(crate) with_finished_columns: [Bytes; 2],
    pub(super) sizes: Sizes,
    /// The part of `memory` that only spares fresh pages.
    pub(super) slack: Bytes,
}

impl Resources {
    /// Collective: for a solver that expects this many columns. Sizes are cut down until they fit the options' memory.
    pub fn needed(columns: usize, lattice: &Lattice, action: &Action, options: &SolverOptions) -> Result<Self> {
        options.validate()?;
        let demand = Demand { lattice, action, options, columns };
        let allowed = options.memory.unwrap_or_else(|| Bytes::available(lattice.world()));
        let (kind, sizes) = match options.method {
            Method::Auto => demand.fit_auto(allowed)?,
            method => {
                let sizes = if method == Method::Multigrid {
                    demand.fit_multigrid(allowed)
                } else {
                    demand.fit_basis(allowed)
                }?;
                (Kind::of(method, sizes), sizes)
            }
        };
        let peak = demand.peaks(kind, sizes).highest();
        let slack = demand.slack(kind, peak, allowed);
        let with_finished_columns = Bytes(demand.peaks(kind, sizes).with_finished_columns.0 + slack.0);
        let first_trial = Kind::first_trial(lattice, options.double);
        let without_set_up = match options.method {
            Method::Auto => demand.peaks(first_trial, sizes).with_finished_columns,
            _ => with_finished_columns,
        };
        Ok(Self {
            with_finished_columns: [without_set_up, with_finished_columns],
            block: sizes.block,
            basis: (sizes.keep > 0).then_some((sizes.basis, sizes.keep)),
            near_null_vectors: sizes.multigrid.map(|shape| shape.parameters.vectors),
            memory: Bytes(peak.0 + slack.0),
            memory_undeflated: (options.method == Method::Auto).then(|| demand.peaks(first_trial, sizes).highest()),
            deflation_disk: Bytes(
                kind.plan().footprint(sizes, lattice, options.double).stored
                    * demand.vector()
                    * lattice.dims().volume(),
            ),
            sizes,
            slack,
        })
    }

    /// Collective: those of the action that takes the most memory, when each has a solver in turn. If some do not fit,
    /// the error names what the largest needs.
    pub(crate) fn most_of(
        columns: usize,
        lattice: &Lattice,
        actions: &[Action],
        options: &SolverOptions,
    ) -> Result<Self> {
        let each: Vec<_> = actions.iter().map(|action| Self::needed(columns, lattice, action, options)).collect();
        let undeflated = each.iter().flatten().filter_map(|resources| resources.memory_undeflated).max();
        let size = |resources: &Result<Self>| match resources {
            Ok(resources) => (0, resources.memory),
            Err(Error::Memory { needed, .. }) => (1, *needed),
            Err(_) => (2, Bytes(0)),
        };
        let most_with_columns = |case: usize| {
            each.iter().flatten().map(|resources| resources.with_finished_columns[case]).max().unwrap_or_default()
        };
        let with_finished_columns = [0, 1].map(most_with_columns);
        let most = each.into_iter().rev().max_by_key(size);
        let most = most.ok_or_else(|| Error::Parameter("no kappa or mass is given".into()))??;
        Ok(Self { memory_undeflated: undeflated, with_finished_columns, ..most })
    }
}

struct Peaks {
    setting_up: Bytes,
    solving: Bytes,
    /// The highest of all if the finished columns of a propagator stay in memory.
    with_finished_columns: Bytes,
}

impl Peaks {
    fn highest(&self) -> Bytes {
        self.setting_up.max(self.solving)
    }
}

struct Demand<'a> {
    lattice: &'a Lattice,
    action: &'a Action,
    options: &'a SolverOptions,
    columns: usize,
}

impl Demand<'_> {
    /// The set-up that `auto` would try first, and sizes with which the other takes no more memory than that.
    fn fit_auto(&self, allowed: Bytes) -> Result<(Kind, Sizes)> {
        let SolverOptions { basis, keep, tolerance, .. } = *self.options;
        let deflated = self.fit_basis(allowed)?;
        // Whoever sets m or k means the paper's method.
        let Some(multigrid) = (if basis.or(keep).is_none() { self.fit_multigrid(allowed).ok() } else { None }) else {
            return Ok((self.without_multigrid(deflated), deflated));
        };
        let candidates = Candidate::all(
            self.lattice.dims(),
            self.action,
            Sizes { multigrid: multigrid.multigrid, ..deflated },
            tolerance,
        );
        let first = Candidate::cheapest(&candidates, self.columns).map_or(DEFLATED, |candidate| candidate.kind);
        let peak = self.peaks(first, if first == DEFLATED { deflated } else { multigrid }).highest();
        let sizes = if first == DEFLATED {
            let other = self.fit_multigrid(peak).ok().filter(|other| other.block >= deflated.block);
            Sizes { multigrid: other.and_then(|other| other.multigrid), ..deflated }
        } else {
            let other = self.fit_basis(peak).ok().filter(|other| other.block >= multigrid.block);
            other.map_or(multigrid, |other| Sizes { basis: other.basis, keep: other.keep, ..multigrid })
        };
        Ok((first, sizes))
    }

    /// A smaller block costs less time than fewer vectors do.
    fn fit_multigrid(&self, allowed: Bytes) -> Result<Sizes> {
        let mut shape = Shape::new(self.lattice, self.action, self.options, self.columns)?;
        let mut block = shape.parameters.block();
        loop {
            let sizes = Sizes { block, basis: 0, keep: 0, multigrid: Some(shape) };
            let Err(too_much) = self.peaks(Kind::Multigrid(shape), sizes).highest().check_within(allowed) else {
                return Ok(sizes);
            };
            if block > 1 {
                block -= 1;
            } else {
                shape = shape.smaller().ok_or(too_much)?;
                block = shape.parameters.block();
            }
        }
    }

    /// For every method but multigrid.
    fn fit_basis(&self, allowed: Bytes) -> Result<Sizes> {
        let method = self.options.method;
        let unsized_kind = || Kind::of(method, Sizes { block: 0, basis: 0, keep: 0, multigrid: None });
        let block = if method == Method::Auto {
            USUAL_BLOCK
        } else {
            unsized_kind().plan().block(self.lattice, self.options.double)
        };
        let mut sizes = Sizes { block, basis: 0, keep: 0, multigrid: None };
        if method.can_deflate() {
            (sizes.basis, sizes.keep) = basis_and_keep(self.lattice.dims(), self.columns, self.options);
        }
        let share = sizes.keep as f64 / sizes.basis.max(1) as f64;
        let smallest = sizes.basis.min(MIN_BASIS);
        loop {
            let peaks = self.peaks(self.without_multigrid(sizes), sizes);
            let Err(too_much) = peaks.highest().check_within(allowed) else { return Ok(sizes) };
            if peaks.solving > allowed && sizes.block > 1 {
                sizes.block -= 1;
            } else if sizes.basis > smallest {
                sizes.basis -= 1;
                sizes.keep = ((share * sizes.basis as f64) as usize).max(1);
            } else if sizes.basis > 0 && method == Method::Auto {
                sizes = Sizes { basis: 0, keep: 0, ..sizes };
            } else {
                return Err(too_much);
            }
        }
    }

    /// The strategy that decides the memory.
    fn without_multigrid(&self, sizes: Sizes) -> Kind {
        match self.options.method {
            Method::Auto if sizes.keep > 0 => DEFLATED,
            Method::Auto => Kind::first_trial(self.lattice, self.options.double),
            method => Kind::of(method, sizes),
        }
    }

    /// The solver's vectors and the finished columns take turns in memory. Multigrid is so fast that the fresh pages
    /// cost a long job a twentieth of its time, so it keeps room for both if that is easily afforded.
    fn slack(&self, kind: Kind, peak: Bytes, allowed: Bytes) -> Bytes {
        let slack = PROPAGATOR * self.lattice.region().volume();
        Bytes(if kind.plan().wants_spare_memory() && peak.0 + 2 * slack <= allowed.0 { slack } else { 0 })
    }

    /// The bytes on each site of a vector in the working precision.
    fn vector(&self) -> usize {
        if self.options.double { DOUBLE_VECTOR } else { DOUBLE_VECTOR / 2 }
    }

    fn peaks(&self, kind: Kind, sizes: Sizes) -> Peaks {
        let Self { lattice, action, options, .. } = self;
        let footprint = kind.plan().footprint(sizes, lattice, options.double);
        let vector = self.vector();
        let bytes = |vectors: f64| (vectors * vector as f64) as usize;
        // Only work in double precision needs the inverses on odd sites.
        let inverses = 1 + usize::from(options.double);
        let (clover, clover_copies) = match (action.has_clover() || action.cf != 1.0, action.twist != 0.0) {
            (false, _) => (0, 0.0),
            (true, false) => (DOUBLE_CLOVER * (2 + inverses), footprint.clover),
            // Each inverse has a second field of blocks.
            (true, true) => (DOUBLE_CLOVER * (2 + 2 * inverses), footprint.clover + 2.0 * CLOVER_FIELD),
        };
        let copies = if options.double { 0 } else { bytes(footprint.links + clover_copies) };
        // The kernel keeps one vector of scratch in double precision.
        let always = GAUGE_FIELD + FRAME + DOUBLE_LINKS + clover + copies + TABLES + DOUBLE_VECTOR;
        // x and r in f64, and the source in both its forms unless it lies on one slice.
        let dense_sources = usize::from(options.has_dense_sources);
        let waiting = 2 * DOUBLE_VECTOR + dense_sources * (SPINOR_FIELD + DOUBLE_VECTOR);
        let column = waiting + bytes(footprint.per_column);
        // When `auto` changes over, or multigrid is set up, the rest of its block waits.
        let block = sizes.block.min(self.columns.max(1));
        let others = if matches!(options.method, Method::Auto | Method::Multigrid) { block - 1 } else { 0 };
        let building = column + others * waiting + bytes(footprint.setting_up);
        // Fewer than twelve columns make no propagator. One is checked or written at a time, and the kernels keep their scratch.
        let propagator = if self.columns < 12 { 0 } else { PROPAGATOR + dense_sources * USUAL_BLOCK * SPINOR_FIELD };
        let checking = propagator.max(2 * block * SPINOR_FIELD) + SPINOR_FIELD + block * bytes(1.5);
        let solving = checking.max(block * column) + bytes(footprint.held);

        let extents = lattice.region().extents();
        let sites = lattice.region().volume();
        let is_split = |mu: &usize| lattice.grid()[*mu] > 1;
        let face_sites: usize = (0..4).filter(is_split).map(|mu| 2 * sites / extents[mu]).sum();
        let padded_sites: usize = (0..4).map(|mu| extents[mu] + 2 * usize::from(is_split(&mu))).product();
        // Padding one more direction copies the last copy, and its faces are held for sending and for receiving.
        let paddings = (0..4).filter(is_split).count().min(2);
        let padding = (GAUGE_FIELD + FRAME) * (paddings * padded_sites + 2 * face_sites);
        // A half spinor is half a vector's share of a site, but is both sent and received.
        let halos = face_sites * sizes.block * (DOUBLE_VECTOR + if options.double { 0 } else { vector });
        let process = PROCESS + if paddings > 0 { MPI_LIBRARY } else { 0 };
        let source_file_slice = PROPAGATOR * sites / extents[3];
        // The operator is built from a smeared copy of the links, and a HEX step holds six fields more.
        let smeared_fields = match action.links {
            LinkSmearing::Thin => 0,
            LinkSmearing::Hex(_) => 6 + 3 * paddings,
            _ => 1,
        };
        let padding = padding + smeared_fields * GAUGE_FIELD * sites;
        let held = process + always * sites + halos + source_file_slice;
        let setting_up = Bytes(held + padding.max(building * sites));
        let finished = if self.columns < 12 { 0 } else { (12 - block.min(12)) * SPINOR_FIELD };
        let solving_beside_columns = solving.max(finished + block * column + bytes(footprint.held));
        Peaks {
            setting_up,
            solving: Bytes(held + solving * sites),
            with_finished_columns: setting_up.max(Bytes(held + solving_beside_columns * sites)),
        }
    }
}
