//! The strategies with a set-up that `auto` may turn to.

use lattice::{Action, Dims};

use super::strategies::{Family, Kind};
use super::strategy::{Estimate, Sizes};

/// What `auto` deflates with.
pub const DEFLATED: Kind = Kind::Deflated(Family::Cgls);

#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    pub kind: Kind,
    pub estimate: Estimate,
}

impl Candidate {
    /// Those that `sizes` leave room for.
    pub fn all(dims: Dims, action: &Action, sizes: Sizes, tolerance: f64) -> Vec<Self> {
        let kinds = [DEFLATED].into_iter().chain(sizes.multigrid.map(Kind::Multigrid));
        kinds
            .filter_map(|kind| Some(Self { kind, estimate: kind.plan().estimate(dims, action, sizes, tolerance)? }))
            .collect()
    }

    /// For each of so many columns, with its share of the set-up.
    pub fn cost(&self, columns: usize) -> f64 {
        self.estimate.per_column + self.estimate.set_up / columns.max(1) as f64
    }

    pub fn cheapest(candidates: &[Self], columns: usize) -> Option<Self> {
        candidates.iter().copied().min_by(|a, b| a.cost(columns).total_cmp(&b.cost(columns)))
    }
}
