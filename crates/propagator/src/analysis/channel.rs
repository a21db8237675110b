//! An averaged correlator.

use std::ops::RangeInclusive;

use super::Estimate;

/// One averaged correlator.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Channel {
    /// The hopping parameter.
    pub kappa: f64,
    /// The kind of source.
    pub source: String,
    /// `pion`, `rho`, `nucleon`, `pcac`, `meson N`, or `loop N re` and `loop N im`.
    pub name: String,
    /// The momentum at the sink.
    pub momentum: crate::Momentum,
    /// The real part by time; for `pcac`, the axial correlator.
    pub correlator: Vec<Estimate>,
    /// The effective mass by time, for the four named channels.
    pub effective_mass: Vec<Estimate>,
    /// The window and the fitted mass, for those too.
    pub fit: Option<(RangeInclusive<usize>, Estimate)>,
}
