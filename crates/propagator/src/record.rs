//! What a solver says of its work.

use lattice::Action;
use serde::{Deserialize, Serialize};

/// One linear solve.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Solve {
    /// The method that did it: `bicgstab`, `minres-dr`, `d-minres` and so on.
    pub method: String,
    /// Its matvecs. A deflation space is charged to the column that made it.
    pub matvecs: usize,
    /// ‖b − M x‖/‖b‖, recomputed in `f64`.
    pub residual: f64,
    /// The largest ‖r(t)‖/‖x(t)‖ of a time slice; `None` in the records of quarkprop 0.1.0.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub slice_residual: Option<f64>,
    /// Whether both meet their tolerances.
    pub converged: bool,
    /// A few points `[matvecs, residual]` of its convergence.
    pub history: Vec<(usize, f64)>,
}

/// A deflation space.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Deflation {
    /// The hopping parameter.
    pub kappa: f64,
    /// The whole action. Version 0.1.0 stored none, and [`Report::read`](crate::report::Report::read) supplies it.
    #[serde(default)]
    pub action: Option<Action>,
    /// Whether the pairs are those of Q², not of Q (γ5 times the even-odd operator).
    pub squared: bool,
    /// The paper's m.
    pub basis: usize,
    /// The cycles that made it.
    pub cycles: usize,
    /// The k eigenvalues, nearest zero first.
    pub eigenvalues: Vec<f64>,
    /// Their recomputed residual norms.
    pub residuals: Vec<f64>,
    /// Trouble in the making.
    pub warnings: Vec<String>,
}
