//! The strategies with a set-up that `auto` may turn to, and what each is expected to cost, in matvecs of BiCGStab.

use lattice::Dims;

use super::multigrid::{SMOOTHER_DEGREE, Shape};
use super::strategies::{Family, Kind, deflated_column_cost, deflation_cost};
use super::strategy::Sizes;

/// What `auto` deflates with.
pub const DEFLATED: Kind = Kind::Deflated(Family::Cgls);

/// A matvec without BiCGStab's vector work.
const BARE_MATVEC: f64 = 0.8;

#[derive(Clone, Copy, Debug)]
pub struct Rival {
    pub kind: Kind,
    pub set_up: f64,
    pub per_column: f64,
    /// Of one of its own matvecs, with all the work that goes with it.
    pub per_matvec: f64,
}

impl Rival {
    /// Those that `sizes` leave room for.
    pub fn all(dims: Dims, sizes: Sizes, tolerance: f64) -> Vec<Self> {
        let deflated = (sizes.keep > 0).then(|| Self {
            kind: DEFLATED,
            set_up: deflation_cost(dims, sizes.keep),
            per_column: deflated_column_cost(dims, sizes.keep, tolerance),
            per_matvec: 1.0,
        });
        deflated.into_iter().chain(sizes.multigrid.map(|shape| Self::multigrid(shape, tolerance))).collect()
    }

    fn multigrid(shape: Shape, tolerance: f64) -> Self {
        Self {
            kind: Kind::Multigrid(shape),
            set_up: BARE_MATVEC * (shape.near_null_cost() + shape.levels_cost()),
            per_column: BARE_MATVEC * shape.steps_per_column(tolerance) * shape.step_cost(),
            per_matvec: BARE_MATVEC * shape.step_cost() / (SMOOTHER_DEGREE + 2) as f64,
        }
    }

    /// Takes note that multigrid would be given its vectors.
    pub fn spare_near_null_vectors(&mut self) {
        if let Kind::Multigrid(shape) = self.kind {
            self.set_up = BARE_MATVEC * shape.levels_cost();
        }
    }

    /// For each of so many columns, with its share of the set-up.
    pub fn cost(&self, columns: usize) -> f64 {
        self.per_column + self.set_up / columns.max(1) as f64
    }

    pub fn cheapest(rivals: &[Self], columns: usize) -> Option<Self> {
        rivals.iter().copied().min_by(|a, b| a.cost(columns).total_cmp(&b.cost(columns)))
    }
}
