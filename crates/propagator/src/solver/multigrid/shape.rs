//! The sizes of multigrid, and the time and memory that they take.
//!
//! All lengths are in lattice units, since it is the ratio of the aggregate to the lattice spacing that the smoother
//! must bridge. Times are in matvecs of BiCGStab, and were fitted to the parts of runs on 16³×32 and 24³×48 sites.

use lattice::coarse::{VECTORS, box_counts, most_own_boxes, team_shape};
use lattice::{Action, Dims, Isa, Lattice};

use super::parameters::{MultigridParameters, VECTORS_PER_TILE, is_long_job};
use super::recurrence::RELAXATION_STEPS;
use super::smoother::{PolynomialSmoother, Smoother, SmootherDemand};
use crate::solver::strategy::{CLOVER_FIELD, Estimate, Footprint, LINKS, Plan, Sizes};
use crate::{Method, Result, SolverOptions};

/// The random vectors that are filtered: one block of the fine kernel.
pub const SEEDS: usize = 4;
/// Enough to find an eigenvalue that lies 2% beyond all others.
pub const LANCZOS_STEPS: usize = 50;
/// Outer steps for each digit of the residual, with [`VECTORS`] vectors and no mode too low for the coarse level.
const STEPS_PER_DIGIT: f64 = 1.4;
/// A matvec of the filter, and one of the smoother, over one of BiCGStab with its vector work.
pub const FILTER_MATVEC: f64 = 0.8;
const SMOOTHER_MATVEC: f64 = 0.65;
/// What a step costs beside its polynomial and its coarse solve: two exact products, P, P† and the outer GCR.
const STEP_OVERHEAD: f64 = 7.5;
/// What subspace iteration adds to a step: another exact product, and the inner products and rotation of its vectors.
const SUBSPACE_OVERHEAD: f64 = 6.0;
/// The coarse matvecs of one solve.
const COARSE_MATVECS: f64 = 18.0;
/// The products of two 16-bit numbers on the coarse level, for each fine site, that take as long as one matvec.
const COARSE_PRODUCTS_PER_MATVEC: f64 = 1600.0;
/// A small coarse lattice fills neither the SIMD lanes nor the threads, which costs about as much as so many more sites.
const SITES_OF_OVERHEAD: f64 = 1024.0;

/// The search directions of the outer GCR, and the iterations of the coarse one, after the usual ones have stagnated.
pub const LONG_DIRECTIONS: usize = 16;
pub const LONG_COARSE_ITERATIONS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    pub parameters: MultigridParameters,
    /// The aggregates of the third level.
    pub third_level_sites: usize,
    is_for_long_job: bool,
    /// Whether the number of vectors may be cut to fit the memory.
    may_shrink: bool,
    /// The mean volume of an aggregate.
    aggregate: f64,
    /// The size of a 16-bit number over that of a working one.
    storage_ratio: f64,
    /// The sites of the third level whose rows a rank may hold, over its fine sites.
    third_level_share: f64,
    /// The coarse sites that a rank gathers, over its own; 0 if it gathers none.
    gathered: usize,
    /// Whether the user has chosen how the coarse matrix is corrected.
    is_correction_given: bool,
    /// Whether the user has asked for fine modes.
    pub always_deflates: bool,
}

impl Shape {
    /// Collective.
    pub fn new(lattice: &Lattice, action: &Action, options: &SolverOptions, columns: usize) -> Result<Self> {
        let parameters = options.multigrid.apply(MultigridParameters::for_job(lattice, action, columns))?;
        let lanes = if options.double { Isa::best().lanes::<f64>() } else { Isa::best().lanes::<f32>() };
        let lanes = lattice.world().gather_values(lanes).into_iter().fold(lanes, usize::min);
        let coarse = lattice::coarse::coarse_lattice(lattice, lanes, action, parameters.aggregate_width);
        let counts = box_counts(lattice.dims(), coarse.dims(), parameters.third_level_sites);
        let team: usize = team_shape(&coarse).iter().product();
        let shape = Self {
            parameters,
            third_level_sites: counts.iter().product(),
            is_for_long_job: is_long_job(columns),
            may_shrink: !options.multigrid.sets("vectors"),
            aggregate: lattice.dims().volume() as f64 / coarse.dims().volume() as f64,
            storage_ratio: if options.double { 1.0 } else { 0.5 },
            third_level_share: most_own_boxes(&coarse, counts) as f64 / lattice.region().volume() as f64,
            gathered: if team > 1 { team } else { 0 },
            always_deflates: options.multigrid.sets("fine_modes") && parameters.fine_modes > 0,
            is_correction_given: ["jump_weight", "overcorrection"].iter().any(|name| options.multigrid.sets(name)),
        };
        Ok(shape.with_vectors(parameters.vectors))
    }

    /// With so many near-null vectors.
    pub fn with_vectors(mut self, vectors: usize) -> Self {
        self.parameters.vectors = vectors;
        self.parameters.fine_modes = self.parameters.fine_modes.min(vectors);
        self
    }

    /// For stored vectors that were made with these parameters. Set-ups that name none were cut down from more vectors, and
    /// so have jumps of their own, which the correction of the coarse matrix would misjudge.
    pub fn for_stored(mut self, made_with: Option<MultigridParameters>) -> Self {
        if !self.is_correction_given {
            self.parameters.jump_weight = made_with.map_or(0.0, |made| made.jump_weight);
            self.parameters.overcorrection = made_with.map_or(1.2, |made| made.overcorrection);
        }
        self
    }

    /// With a weaker correction of the coarse matrix, if that may help. Beyond the critical mass the usual one gives it too
    /// many negative eigenvalues.
    pub fn cautious(mut self) -> Option<Self> {
        const CAUTIOUS_JUMP_WEIGHT: f64 = 0.4;
        let weight = std::mem::replace(&mut self.parameters.jump_weight, CAUTIOUS_JUMP_WEIGHT);
        (!self.is_correction_given && weight > CAUTIOUS_JUMP_WEIGHT).then_some(self)
    }

    /// The next smaller shape, if there is one.
    pub fn smaller(self) -> Option<Self> {
        let vectors = self.parameters.vectors;
        (self.may_shrink && vectors > VECTORS_PER_TILE).then(|| self.with_vectors(vectors - VECTORS_PER_TILE))
    }

    fn smoother(&self) -> SmootherDemand {
        PolynomialSmoother::<f32>::demand(&self.parameters, self.storage_ratio)
    }

    /// The fine matvecs in one outer step.
    pub fn matvecs_per_step(&self) -> usize {
        self.smoother().matvecs + 1
    }

    /// Whether so many vectors fill whole tiles.
    pub fn can_use(vectors: usize) -> bool {
        vectors > 0 && vectors.is_multiple_of(VECTORS_PER_TILE)
    }

    /// The steps of the wave equation between two pairs of near-null vectors.
    pub fn drift_steps(&self) -> usize {
        self.parameters.filter_degree * 5 / 8
    }

    /// The cost of finding all N vectors.
    pub fn near_null_cost(&self) -> f64 {
        let drift = self.drift_steps() * (self.parameters.vectors / SEEDS - 1) / 2;
        let relaxation = RELAXATION_STEPS * self.parameters.vectors;
        LANCZOS_STEPS as f64 + FILTER_MATVEC * (SEEDS * (self.parameters.filter_degree + drift) + relaxation) as f64
    }

    /// The cost of making P and the coarse matrix from them.
    pub fn projection_cost(&self) -> f64 {
        1.2 * self.parameters.vectors.pow(2) as f64
    }

    /// The cost of the matrix of the third level. Each of its columns is nonzero on few sites.
    pub fn third_level_cost(&self) -> f64 {
        (self.parameters.vectors * self.third_level_sites) as f64 * 1.5 * self.coarse_matvec_cost()
    }

    /// The cost of making all levels from the vectors.
    pub fn levels_cost(&self) -> f64 {
        self.projection_cost() + self.coarse_modes_cost() + self.third_level_cost()
    }

    fn coarse_modes_cost(&self) -> f64 {
        (self.parameters.vectors * self.parameters.coarse_mode_iterations) as f64 * self.coarse_solve_cost()
    }

    /// The cost of finding the modes that are deflated on the fine lattice.
    pub fn fine_modes_cost(&self) -> f64 {
        let steps = self.parameters.fine_modes * (self.parameters.fine_mode_iterations + 1);
        self.coarse_modes_cost() + steps as f64 * (self.step_cost() + SUBSPACE_OVERHEAD)
    }

    /// The cost of one coarse matvec: eight blocks on each coarse site, at three products for each entry.
    fn coarse_matvec_cost(&self) -> f64 {
        8.0 * 3.0 * self.block_entries() / self.aggregate / COARSE_PRODUCTS_PER_MATVEC
    }

    pub fn coarse_solve_cost(&self) -> f64 {
        COARSE_MATVECS * self.coarse_matvec_cost()
    }

    /// The cost of one outer step.
    pub fn step_cost(&self) -> f64 {
        SMOOTHER_MATVEC * self.parameters.smoother_degree as f64 + STEP_OVERHEAD + self.coarse_solve_cost()
    }

    pub fn steps_per_column(&self, tolerance: f64) -> f64 {
        STEPS_PER_DIGIT * -tolerance.log10() * (VECTORS as f64 / self.parameters.vectors as f64).powf(1.5)
    }

    /// The columns whose long recurrences fit where a block has its usual ones.
    pub fn long_lockstep(&self, block: usize) -> usize {
        let usual = self.gcr_vectors(self.parameters.directions, self.parameters.coarse_iterations);
        ((block as f64 * usual / self.gcr_vectors(LONG_DIRECTIONS, LONG_COARSE_ITERATIONS)) as usize).clamp(1, block)
    }

    /// What both GCRs hold for a column beside its x, in fine vectors. A coarse solve seldom needs all its iterations.
    fn gcr_vectors(&self, directions: usize, coarse_iterations: usize) -> f64 {
        let coarse_vector = self.parameters.vectors as f64 / self.aggregate / 6.0;
        (2 * directions + 3) as f64 + (coarse_iterations + 20) as f64 * coarse_vector
    }

    /// With so many columns in lockstep.
    fn footprint_of(&self, block: usize) -> Footprint {
        let MultigridParameters { directions, coarse_iterations, fine_block, fine_modes, .. } = self.parameters;
        let half = self.storage_ratio;
        let vectors = self.parameters.vectors as f64;
        // With x and the right-hand side; and for those that are smoothed together, the kernel's one and the smoother's.
        let smoothed = fine_block.min(block) as f64 / block as f64;
        let per_column =
            self.gcr_vectors(directions, coarse_iterations) + 2.0 + smoothed * (1.0 + self.smoother().vectors);
        // A fine vector has six complex numbers for each site. A coarse site has ten blocks, and one of the third level.
        let coarse_block = self.block_entries() / self.aggregate / 6.0;
        let third_level = self.third_level_sites as f64 * self.third_level_share * self.block_entries() / 6.0;
        let levels = half * (vectors + 11.0 * (1 + self.gathered) as f64 * coarse_block + third_level);
        // Projecting has both parities of P, eight of its columns with their products, and five whole blocks a site.
        let projecting = half * vectors + 24.0 + 5.0 * coarse_block;
        // The third level is inverted in double precision.
        let inverting = 4.0 * half * third_level;
        Footprint {
            per_column,
            setting_up: levels + projecting.max(inverting) - per_column,
            held: levels + fine_modes as f64,
            stored: self.parameters.vectors,
            links: 1.5 * LINKS,
            // Three fields in single precision, and two in 16 bits.
            clover: 4.0 * CLOVER_FIELD,
        }
    }

    fn block_entries(&self) -> f64 {
        (4 * self.parameters.vectors * self.parameters.vectors) as f64
    }
}

impl Plan for Shape {
    fn method(&self) -> Method {
        Method::Multigrid
    }

    fn footprint(&self, sizes: Sizes, _: &Lattice, _: bool) -> Footprint {
        self.footprint_of(sizes.block)
    }

    fn estimate(&self, dims: Dims, _: &Action, _: Sizes, tolerance: f64) -> Option<Estimate> {
        let unit = 1.0 + SITES_OF_OVERHEAD / dims.volume() as f64;
        Some(Estimate {
            set_up: unit * (self.near_null_cost() + self.levels_cost()),
            shared_set_up: unit * self.levels_cost(),
            per_column: unit * self.steps_per_column(tolerance) * self.step_cost(),
            per_matvec: unit * self.step_cost() / self.matvecs_per_step() as f64,
        })
    }

    fn wants_spare_memory(&self) -> bool {
        self.is_for_long_job
    }
}
