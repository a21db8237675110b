//! An averaged correlator.

use std::ops::RangeInclusive;

use super::{CorrelatedFit, Estimate};

/// One averaged correlator.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Channel {
    /// The hopping parameter; for a hadron of named quarks, that of the first.
    pub kappa: f64,
    /// The kind of source.
    pub source: String,
    /// `pion`, `rho`, `nucleon`, `pcac`, `meson N`, or `loop N re` and `loop N im`. A hadron of named quarks
    /// has its own name, which for mesons means the pseudoscalar unless ` vector` or a number follows.
    pub name: String,
    /// The momentum at the sink.
    pub momentum: crate::Momentum,
    /// The real part by time; for `pcac`, the axial correlator.
    pub correlator: Vec<Estimate>,
    /// The effective mass by time, for the channels that are not numbered.
    pub effective_mass: Vec<Estimate>,
    /// The window and the fitted mass, for those too.
    pub fit: Option<(RangeInclusive<usize>, Estimate)>,
    /// The fit in that window with correlations, if there are enough bins for one.
    pub correlated: Option<CorrelatedFit>,
}
