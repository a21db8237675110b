//! The sizes of multigrid, and the time and memory that they take.
//!
//! All lengths are in lattice units, since it is the ratio of the aggregate to the lattice spacing that the smoother
//! must bridge. Times are in fine matvecs, and are counted from the work done; only the steps of a solve are a guess.

use lattice::{Action, Isa, Lattice};

/// The random vectors that are filtered: one block of the fine kernel.
pub const SEEDS: usize = 4;
/// Enough to find an eigenvalue that lies 2% beyond all others.
pub const LANCZOS_STEPS: usize = 50;
pub const SMOOTHER_DEGREE: usize = 9;
/// The search directions of the outer GCR. More gain nothing.
pub const DIRECTIONS: usize = 2;
/// Outer steps for each digit of the residual, with [`VECTORS`] vectors.
const STEPS_PER_DIGIT: f64 = 2.0;

/// Sixteen take twice the outer steps, and 32 save fewer than their coarse matrix costs.
const VECTORS: usize = 24;
/// Below it the filters would begin beyond the end of the spectrum.
const MIN_FILTER_DEGREE: usize = 48;
const AGGREGATE_WIDTH: f64 = 4.0;
/// A tile of coarse entries holds this many vectors' two chiralities.
const VECTORS_PER_TILE: usize = lattice::coarse::TILE / 2;
/// What a step costs beside its fine and coarse matvecs: P, P† and the outer GCR.
const STEP_OVERHEAD: f64 = 4.0;
const COARSE_STEPS: f64 = 14.0;
const FLOPS_PER_SITE: f64 = 1400.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    /// N.
    pub vectors: usize,
    pub filter_degree: usize,
    /// The vectors with which the coarse level's low modes are sought. Each gives two pairs.
    pub low_modes: usize,
    /// The mean volume of an aggregate.
    aggregate: f64,
}

/// The coarse lattice under a kernel with this many lanes.
pub fn coarse_lattice(lattice: &Lattice, lanes: usize, action: &Action) -> Lattice {
    lattice::coarse::coarse_lattice(lattice, lanes, action, AGGREGATE_WIDTH)
}

impl Shape {
    /// Collective. More columns repay a longer set-up.
    pub fn new(lattice: &Lattice, action: &Action, is_double: bool, columns: usize) -> Self {
        let lanes = if is_double { Isa::best().lanes::<f64>() } else { Isa::best().lanes::<f32>() };
        let lanes = lattice.world().gather_values(lanes).into_iter().fold(lanes, usize::min);
        let coarse_sites = coarse_lattice(lattice, lanes, action).dims().volume();
        let is_long_job = columns >= 48;
        // The filter must leave far more modes than there are vectors, and a small lattice has few.
        let narrowest_filter = (9.0 * (lattice.dims().volume() as f64).powf(0.25)) as usize;
        Self {
            vectors: VECTORS,
            filter_degree: narrowest_filter.clamp(MIN_FILTER_DEGREE, if is_long_job { 240 } else { 160 }),
            low_modes: coarse_sites.min(if is_long_job { 64 } else { 32 }),
            aggregate: lattice.dims().volume() as f64 / coarse_sites as f64,
        }
    }

    /// The next smaller shape, if there is one.
    pub fn smaller(self) -> Option<Self> {
        (self.vectors > VECTORS_PER_TILE).then(|| Self { vectors: self.vectors - VECTORS_PER_TILE, ..self })
    }

    /// Whether so many vectors fill whole tiles.
    pub fn can_use(vectors: usize) -> bool {
        vectors > 0 && vectors.is_multiple_of(VECTORS_PER_TILE)
    }

    /// The steps of the wave equation between two pairs of near-null vectors.
    pub fn drift_steps(&self) -> usize {
        self.filter_degree * 5 / 8
    }

    pub fn near_null_cost(&self) -> f64 {
        let drift = self.drift_steps() * (self.vectors / SEEDS - 1) / 2;
        (LANCZOS_STEPS + SEEDS * (self.filter_degree + drift)) as f64
    }

    /// Of making P and the coarse matrix from the vectors.
    pub fn projection_cost(&self) -> f64 {
        (self.vectors * self.vectors) as f64
    }

    /// Of one coarse matvec: on average nine and a half blocks on each coarse site.
    pub fn coarse_matvec_cost(&self) -> f64 {
        9.5 * 8.0 * self.block_entries() / self.aggregate / FLOPS_PER_SITE
    }

    /// Of one outer step.
    pub fn step_cost(&self) -> f64 {
        (SMOOTHER_DEGREE + 2) as f64 + STEP_OVERHEAD + COARSE_STEPS * self.coarse_matvec_cost()
    }

    pub fn steps_per_column(&self, tolerance: f64) -> f64 {
        STEPS_PER_DIGIT * -tolerance.log10() * (VECTORS as f64 / self.vectors as f64).powf(1.5)
    }

    /// The memory of the coarse matrix, in fine vectors: ten blocks on each coarse site.
    pub fn coarse_matrix_size(&self) -> f64 {
        10.0 * self.block_entries() / self.aggregate / 6.0
    }

    /// The memory of a coarse vector on one parity, likewise.
    pub fn coarse_vector_size(&self) -> f64 {
        self.vectors as f64 / self.aggregate / 6.0
    }

    fn block_entries(&self) -> f64 {
        (4 * self.vectors * self.vectors) as f64
    }
}
