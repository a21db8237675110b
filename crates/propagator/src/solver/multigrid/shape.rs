//! The sizes of multigrid, and the time and memory that they take.
//!
//! All lengths are in lattice units, since it is the ratio of the aggregate to the lattice spacing that the smoother
//! must bridge. Times are in fine matvecs, and are counted from the work done; only the steps of a solve are a guess.

use lattice::coarse::{AGGREGATE_WIDTH, VECTORS, box_counts};
use lattice::{Action, Isa, Lattice};

use crate::solver::strategy::{CLOVER_FIELD, Footprint, LINKS};

/// The random vectors that are filtered: one block of the fine kernel.
pub const SEEDS: usize = 4;
/// Enough to find an eigenvalue that lies 2% beyond all others.
pub const LANCZOS_STEPS: usize = 50;
pub const SMOOTHER_DEGREE: usize = 9;
pub const COARSE_FILTER_DEGREE: usize = 24;
/// Outer steps for each digit of the residual, with [`VECTORS`] vectors.
const STEPS_PER_DIGIT: f64 = 1.7;

/// Below it the filters would begin beyond the end of the spectrum.
const MIN_FILTER_DEGREE: usize = 48;
/// The third level is a dense matrix, whose inversion takes seconds at this many boxes.
const MAX_BOXES: usize = 64;
/// So many columns repay a longer set-up.
const LONG_JOB: usize = 48;
/// On fewer sites, two cycles of a good first level leave too few modes for all its vectors to differ.
const MANY_LOW_MODES: usize = 1 << 18;
/// A tile of coarse entries holds this many vectors' two chiralities.
const VECTORS_PER_TILE: usize = lattice::coarse::TILE / 2;
/// What a step costs beside its fine and coarse matvecs: P, P† and the outer GCR, less what 16 bits save.
const STEP_OVERHEAD: f64 = 2.0;
const COARSE_STEPS: f64 = 12.0;
const FLOPS_PER_SITE: f64 = 1400.0;

/// The lengths of the outer GCR and of the coarse one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Recurrences {
    pub directions: usize,
    pub coarse_directions: usize,
    pub coarse_steps: usize,
}

impl Recurrences {
    /// More directions gain nothing while the cycle shrinks the error in every mode.
    pub const SHORT: Self = Self { directions: 2, coarse_directions: 16, coarse_steps: 40 };
    /// Near the critical mass the short ones can stagnate.
    pub const LONG: Self = Self { directions: 16, coarse_directions: 64, coarse_steps: 64 };

    fn outer_vectors(self) -> f64 {
        (2 * self.directions + 3) as f64
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    /// N.
    pub vectors: usize,
    pub filter_degree: usize,
    /// The cycles that make a refined vector of a filtered one.
    pub refining_cycles: usize,
    /// The factor on each coarse correction. The more low modes there are, the more roughly P holds each.
    pub overcorrection: f64,
    /// The most boxes that the coarse level's low modes are cut into.
    pub boxes: usize,
    pub is_for_long_job: bool,
    /// The fine vectors for which the memory allowed has room beyond the [`footprint`](Self::footprint).
    pub spare_vectors: usize,
    /// The mean volume of an aggregate.
    aggregate: f64,
    /// The size of a compact number over that of a working one.
    compactness: f64,
    /// This rank's sites.
    sites: usize,
}

/// The coarse lattice under a kernel with this many lanes.
pub fn coarse_lattice(lattice: &Lattice, lanes: usize, action: &Action) -> Lattice {
    lattice::coarse::coarse_lattice(lattice, lanes, action, AGGREGATE_WIDTH)
}

/// Of making P and the coarse matrix from so many vectors.
pub fn projection_cost(vectors: usize) -> f64 {
    0.8 * (vectors * vectors) as f64
}

impl Shape {
    /// Collective.
    pub fn new(lattice: &Lattice, action: &Action, is_double: bool, columns: usize) -> Self {
        let lanes = if is_double { Isa::best().lanes::<f64>() } else { Isa::best().lanes::<f32>() };
        let lanes = lattice.world().gather_values(lanes).into_iter().fold(lanes, usize::min);
        let coarse = coarse_lattice(lattice, lanes, action).dims();
        let volume = lattice.dims().volume();
        let is_for_long_job = columns >= LONG_JOB;
        // The filter must leave far more modes than there are vectors, and a small lattice has few.
        let narrowest_filter = (9.0 * (volume as f64).powf(0.25)) as usize;
        // Inverting the third level then stays a small part of the set-up, and each rank does all of it.
        let most_boxes = lattice.region().volume().isqrt() / if is_for_long_job { 15 } else { 22 };
        Self {
            vectors: VECTORS,
            filter_degree: narrowest_filter.clamp(MIN_FILTER_DEGREE, if is_for_long_job { 160 } else { 128 }),
            refining_cycles: if is_for_long_job && volume < MANY_LOW_MODES { 1 } else { 2 },
            overcorrection: if volume < MANY_LOW_MODES { 1.1 } else { 1.25 },
            boxes: box_counts(lattice.dims(), coarse, most_boxes.clamp(1, MAX_BOXES)).iter().product(),
            is_for_long_job,
            spare_vectors: 0,
            aggregate: volume as f64 / coarse.volume() as f64,
            compactness: if is_double { 1.0 } else { 0.5 },
            sites: lattice.region().volume(),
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

    /// The vectors that come from the filter, and make the first coarse level.
    pub fn filtered_vectors(&self) -> usize {
        if self.is_for_long_job { self.vectors } else { self.vectors.min(2 * VECTORS_PER_TILE) }
    }

    /// Of cutting the filtered and the refined vectors down to N.
    pub fn cutting_cost(&self) -> f64 {
        0.5 * projection_cost(self.filtered_vectors())
    }

    /// The steps of the wave equation between two pairs of near-null vectors.
    pub fn drift_steps(&self) -> usize {
        self.filter_degree * 5 / 8
    }

    /// Of finding all N vectors.
    pub fn near_null_cost(&self) -> f64 {
        let drift = self.drift_steps() * (self.filtered_vectors() / SEEDS - 1) / 2;
        let filtering = (LANCZOS_STEPS + SEEDS * (self.filter_degree + drift)) as f64;
        let refining = (self.filtered_vectors() * self.refining_cycles) as f64 * self.step_cost();
        filtering + projection_cost(self.filtered_vectors()) + refining + self.cutting_cost()
    }

    /// Of making all levels from them.
    pub fn levels_cost(&self) -> f64 {
        let coarse_matvecs = self.vectors * (COARSE_FILTER_DEGREE + 2 * self.boxes);
        projection_cost(self.vectors) + coarse_matvecs as f64 * self.coarse_matvec_cost()
    }

    /// Of one coarse matvec: on average nine and a half blocks on each coarse site, at six flops for each entry.
    pub fn coarse_matvec_cost(&self) -> f64 {
        9.5 * 6.0 * self.block_entries() / self.aggregate / FLOPS_PER_SITE
    }

    /// Of one outer step.
    pub fn step_cost(&self) -> f64 {
        (SMOOTHER_DEGREE + 2) as f64 + STEP_OVERHEAD + COARSE_STEPS * self.coarse_matvec_cost()
    }

    pub fn steps_per_column(&self, tolerance: f64) -> f64 {
        STEPS_PER_DIGIT * -tolerance.log10() * (VECTORS as f64 / self.vectors as f64).powf(1.5)
    }

    /// The columns of a block that have room for long recurrences at once.
    pub fn long_lockstep(&self, block: usize) -> usize {
        let room = block as f64 * self.gcr_vectors(Recurrences::SHORT) + self.spare_vectors as f64;
        ((room / self.gcr_vectors(Recurrences::LONG)) as usize).clamp(1, block)
    }

    /// What both GCRs hold for a column beside its x, in fine vectors.
    fn gcr_vectors(&self, recurrences: Recurrences) -> f64 {
        recurrences.outer_vectors() + self.coarse_gcr_vectors(recurrences)
    }

    fn coarse_gcr_vectors(&self, recurrences: Recurrences) -> f64 {
        let coarse_vector = self.vectors as f64 / self.aggregate / 6.0;
        (2 * recurrences.coarse_directions + 12) as f64 * coarse_vector
    }

    /// With so many columns in lockstep.
    pub fn footprint(&self, block: usize) -> Footprint {
        let compact = self.compactness;
        let vectors = self.vectors as f64;
        // With x, the right-hand side, the kernel's one, and the smoother's: three compact, and at times two not.
        let per_column = Recurrences::SHORT.outer_vectors() + 5.0 + 3.0 * compact;
        // A fine vector has six complex numbers for each site. A coarse site has ten blocks, and one of the third level.
        let coarse_matrix = 11.0 * compact * self.block_entries() / self.aggregate / 6.0;
        // E, its factors and its inverse are in double precision.
        let dense = (self.boxes * self.boxes) as f64 * self.block_entries() / self.sites as f64 / 6.0;
        let coarse_workspace = block as f64 * self.coarse_gcr_vectors(Recurrences::SHORT);
        let held = compact * vectors + coarse_matrix + compact * dense + coarse_workspace;
        // Refining holds the test vectors and one block of the cycle; projecting has both parities of P, and eight of its
        // columns with their products.
        let refining = 2.0 * compact * self.filtered_vectors() as f64 + 4.0 * (4.0 + 3.0 * compact);
        let projecting = compact * vectors + 24.0 + 4.0;
        Footprint {
            per_column,
            setting_up: held + refining.max(projecting).max(12.0 * compact * dense) - per_column,
            held,
            stored: self.vectors,
            links: 1.5 * LINKS,
            // All four fields in single precision, and three in 16 bits.
            clover: 5.5 * CLOVER_FIELD,
        }
    }

    fn block_entries(&self) -> f64 {
        (4 * self.vectors * self.vectors) as f64
    }
}
