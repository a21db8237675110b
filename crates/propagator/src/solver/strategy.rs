//! What the loop of corrections asks of a way to solve.

use std::path::Path;
use std::sync::Arc;

use krylov::Reorthogonalization;
use lattice::{Action, Dims, Dirac, GaugeField, Lattice};
use tracing::info;

use super::multigrid::Shape;
use super::round::Round;
use super::watch::Watch;
use crate::files::deflation::Stored;
use crate::solver::record::Deflation;
use crate::{Error, Method, Result};

/// What is known of a [`Strategy`] before it is built.
pub trait Plan {
    /// Its name as `--solver` has it.
    fn method(&self) -> Method;

    /// The columns that it would best take in lockstep.
    fn block(&self, _lattice: &Lattice, _is_double: bool) -> usize {
        USUAL_BLOCK
    }

    /// Its memory.
    fn footprint(&self, sizes: Sizes, lattice: &Lattice, is_double: bool) -> Footprint;

    /// Its expected cost, if that can be told without trying it.
    fn estimate(&self, _dims: Dims, _action: &Action, _sizes: Sizes, _tolerance: f64) -> Option<Estimate> {
        None
    }

    /// Whether it is so fast that the solver should keep the memory of a finished propagator, which spares page faults.
    fn wants_spare_memory(&self) -> bool {
        false
    }
}

/// More columns in lockstep save little on the links, and push the neighbours out of cache.
pub const USUAL_BLOCK: usize = 4;

/// The expected cost of a strategy, in matvecs of BiCGStab with its vector work.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub set_up: f64,
    /// That of the set-up if another mass lends its own.
    pub shared_set_up: f64,
    pub per_column: f64,
    /// That of one of its own matvecs, with all the work that goes with it.
    pub per_matvec: f64,
}

impl Estimate {
    /// For a strategy whose matvecs cost what those of BiCGStab do, and whose set-up cannot be shared.
    pub fn new(set_up: f64, per_column: f64) -> Self {
        Self { set_up, shared_set_up: set_up, per_column, per_matvec: 1.0 }
    }
}

/// A way to solve Q e = r roughly, in its own precision. All methods are collective.
pub trait Strategy: Send {
    /// The method of its next round, as a column's record names it.
    fn name(&self) -> &'static str;

    /// Does any set-up that needs no column and is not yet done. Returns the matvecs that it took.
    fn prepare(&mut self, _watch: &mut Watch<'_>) -> Result<usize> {
        Ok(0)
    }

    /// Whether its next round also makes the set-up. Such a round takes one column, which keeps the method's name.
    fn sets_up_on_a_column(&self) -> bool {
        false
    }

    /// Whether its residual falls at every step and never speeds up, so that its early rate can be trusted.
    fn converges_steadily(&self) -> bool {
        false
    }

    /// Proposes a correction for each column of the round.
    fn correct(&mut self, round: &mut Round<'_, '_>) -> Result<()>;

    /// After a round with too little progress: changes to its next more robust form, if there is one.
    fn fall_back(&mut self) -> Option<Fallback> {
        None
    }

    /// What takes one round in double precision after this strategy has gained nothing.
    fn in_double(&self, dirac: &Arc<Dirac<f64>>) -> Box<dyn Strategy>;

    /// The set-up that can be stored, once there is one.
    fn space(&self) -> Option<&Deflation> {
        None
    }

    fn save(&self, path: &Path, _gauge: &GaugeField) -> Result<()> {
        Err(no_space(path))
    }

    /// Takes a stored set-up in place of making one. Nothing is taken from a file that turns out to be damaged.
    fn load(&mut self, stored: &Stored) -> Result<()> {
        Err(stored.refuse("a deflated solver", self.name()))
    }
}

/// A slower but more robust way to go on with the same strategy.
#[derive(Clone, Copy, Debug)]
pub enum Fallback {
    Bicgstab,
    FineModes,
    LongRecurrences,
    SinglePrecision,
}

impl Fallback {
    pub fn log(self, method: &str) {
        match self {
            Self::Bicgstab => info!(target: "step", "{method} is slow, and bicgstab takes over"),
            Self::FineModes => info!(target: "step", "{method} is slow, as happens near the critical mass"),
            Self::LongRecurrences => info!(
                target: "step", "{method} is slow, and keeps more search directions"
            ),
            Self::SinglePrecision => info!(target: "step", "{method} gained too little in 16 bits, and goes on in 32"),
        }
    }
}

pub fn no_space(path: &Path) -> Error {
    Error::file(path, "there is no deflation space to save")
}

/// What a strategy is built from, beside its operator.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub action: Action,
    pub sizes: Sizes,
    pub reorthogonalization: Reorthogonalization,
    pub is_auto: bool,
}

/// The sizes that memory limits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sizes {
    /// The columns that are solved in lockstep.
    pub block: usize,
    /// The paper's m and k; zero if there is no deflation.
    pub basis: usize,
    pub keep: usize,
    /// `None` if there is no multigrid.
    pub multigrid: Option<Shape>,
}

/// The memory that a strategy takes, in vectors of its precision.
#[derive(Clone, Copy, Debug, Default)]
pub struct Footprint {
    /// For each column of a round, with its right-hand side and the kernel's scratch.
    pub per_column: f64,
    /// At the height of the set-up.
    pub setting_up: f64,
    /// From then on.
    pub held: f64,
    /// In its stored form.
    pub stored: usize,
    /// Its copies of the links and of the clover term, beside those in double precision.
    pub links: f64,
    pub clover: f64,
}

/// The links, and one parity's clover blocks or their inverses, likewise.
pub const LINKS: f64 = 6.0;
pub const CLOVER_FIELD: f64 = 3.0;

impl Footprint {
    /// Of a method that needs so many vectors for each column, and Q or B: each takes two fields of clover blocks.
    pub fn of_recurrence(vectors: f64) -> Self {
        Self { per_column: vectors, links: LINKS, clover: 2.0 * CLOVER_FIELD, ..Self::default() }
    }
}
