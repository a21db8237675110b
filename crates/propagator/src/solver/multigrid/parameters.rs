//! Every choice that multigrid makes, in one struct. The defaults follow from the lattice and the number of columns,
//! the report records them, and an expert may replace any of them.

use std::collections::BTreeMap;
use std::str::FromStr;

use lattice::coarse::{AGGREGATE_WIDTH, TILE, VECTORS};
use lattice::{Action, Lattice, MAX_BLOCK};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::quarks::settings::split_settings;
use crate::{Error, Result};

/// A tile of coarse entries holds both chiralities of this many vectors.
pub const VECTORS_PER_TILE: usize = TILE / 2;
/// A job of so many columns repays a longer set-up.
const LONG_JOB: usize = 48;
const MAX_THIRD_LEVEL_SITES: usize = 128;

/// The parameters of multigrid, level by level.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct MultigridParameters {
    /// The near-null vectors: a multiple of 8.
    pub vectors: usize,
    /// The degree of the Chebyshev filter that makes them.
    pub filter_degree: usize,
    /// The width of an aggregate, in sites.
    pub aggregate_width: f64,

    /// The degree of the smoother's polynomial.
    pub smoother_degree: usize,
    /// The columns that are smoothed together.
    pub fine_block: usize,
    /// The search directions of the outer GCR.
    pub directions: usize,
    /// The lowest modes that are deflated on the fine lattice: from the start if this is set, and else if the solves are slow.
    pub fine_modes: usize,
    /// The steps of subspace iteration that find them.
    pub fine_mode_iterations: usize,

    /// The part of the cost of cutting a vector into aggregates that is taken out of the coarse matrix.
    pub jump_weight: f64,
    /// The factor on each coarse correction.
    pub overcorrection: f64,
    /// The degree of the smoother's polynomial on the coarse level.
    pub coarse_smoother_degree: usize,
    /// The columns that are solved together on the coarse level.
    pub coarse_block: usize,
    /// The relative residual at which a coarse solve ends.
    pub coarse_tolerance: f64,
    /// The most iterations of a coarse solve.
    pub coarse_iterations: usize,

    /// The steps of subspace iteration that find the low modes of the coarse level.
    pub coarse_mode_iterations: usize,
    /// The most aggregates of the third level, whose matrix is inverted.
    pub third_level_sites: usize,
}

/// Those of a short job on a lattice of 24³×48 sites.
impl Default for MultigridParameters {
    fn default() -> Self {
        Self {
            vectors: VECTORS,
            filter_degree: 150,
            aggregate_width: AGGREGATE_WIDTH,
            smoother_degree: 9,
            fine_block: 6,
            directions: 1,
            fine_modes: 12,
            fine_mode_iterations: 3,
            jump_weight: 0.75,
            overcorrection: 1.0,
            coarse_smoother_degree: 2,
            coarse_block: 6,
            coarse_tolerance: 0.1,
            coarse_iterations: 12,
            coarse_mode_iterations: 3,
            third_level_sites: 37,
        }
    }
}

pub fn is_long_job(columns: usize) -> bool {
    columns >= LONG_JOB
}

impl MultigridParameters {
    /// The defaults for a job of so many columns. They were fitted to quenched fields of 8³×16 to 32³×64 sites at β = 6.0.
    pub(crate) fn for_job(lattice: &Lattice, action: &Action, columns: usize) -> Self {
        /// Below it the filter would begin beyond the end of the spectrum.
        const MIN_FILTER_DEGREE: usize = 48;
        /// On more sites there are more modes below what the coarse level resolves.
        const MANY_LOW_MODES: usize = 1 << 21;
        let usual = Self::default();
        let volume = lattice.dims().volume();
        let is_long = is_long_job(columns);
        // The filter must leave far more modes than there are vectors, and their number grows with the volume.
        let narrowest_filter = (7.5 * (volume as f64).powf(0.25)) as usize;
        // Inverting the third level costs the cube of its size, so this keeps it a fixed part of the set-up.
        let third_level_sites = (volume as f64).cbrt() / if is_long { 1.05 } else { 2.3 };
        Self {
            filter_degree: narrowest_filter.clamp(MIN_FILTER_DEGREE, if is_long { 240 } else { usual.filter_degree }),
            fine_modes: if volume < MANY_LOW_MODES { usual.fine_modes } else { usual.vectors },
            // The rougher modes of unimproved quarks would get negative eigenvalues from so large a correction.
            jump_weight: if action.has_clover() { usual.jump_weight } else { 0.6 },
            // On ranks the coarse level is bound by latency, so it gains from a large block.
            coarse_block: if lattice.world().size() > 1 { 12 } else { usual.coarse_block },
            third_level_sites: (third_level_sites as usize).clamp(1, MAX_THIRD_LEVEL_SITES),
            ..usual
        }
    }

    /// The columns that the outer iteration takes in lockstep.
    pub(crate) fn block(&self) -> usize {
        self.fine_block.max(self.coarse_block)
    }

    fn validate(&self) -> Result<()> {
        let counts = [
            ("vectors", self.vectors, 8..=64),
            ("filter-degree", self.filter_degree, 48..=2000),
            ("smoother-degree", self.smoother_degree, 1..=16),
            ("fine-block", self.fine_block, 1..=MAX_BLOCK),
            ("directions", self.directions, 1..=64),
            ("fine-modes", self.fine_modes, 0..=64),
            ("fine-mode-iterations", self.fine_mode_iterations, 1..=20),
            ("coarse-smoother-degree", self.coarse_smoother_degree, 1..=16),
            ("coarse-block", self.coarse_block, 1..=MAX_BLOCK),
            ("coarse-iterations", self.coarse_iterations, 1..=128),
            ("coarse-mode-iterations", self.coarse_mode_iterations, 0..=20),
            ("third-level-sites", self.third_level_sites, 1..=MAX_THIRD_LEVEL_SITES),
        ];
        let reals = [
            ("aggregate-width", self.aggregate_width, 2.0..=12.0),
            ("coarse-tolerance", self.coarse_tolerance, 1e-3..=0.9),
            ("jump-weight", self.jump_weight, 0.0..=0.9),
            ("overcorrection", self.overcorrection, 0.5..=2.0),
        ];
        let counts =
            counts.map(|(name, value, range)| (name, value as f64, *range.start() as f64..=*range.end() as f64));
        for (name, value, range) in counts.into_iter().chain(reals) {
            Error::unless(range.contains(&value), || {
                format!("multigrid: {name} must lie in {} to {}, not {value}", range.start(), range.end())
            })?;
        }
        Error::unless(self.vectors.is_multiple_of(VECTORS_PER_TILE), || {
            format!("multigrid: vectors must come in multiples of {VECTORS_PER_TILE}")
        })
    }
}

/// Values that replace some of the [`MultigridParameters`], written as in `vectors=32,smoother-degree=7`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct MultigridSettings(BTreeMap<String, f64>);

impl MultigridSettings {
    /// Whether it replaces none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn sets(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    /// The `defaults` with these values in their places.
    pub(crate) fn apply(&self, defaults: MultigridParameters) -> Result<MultigridParameters> {
        let Ok(Value::Object(mut all)) = serde_json::to_value(defaults) else { return Ok(defaults) };
        for (name, &value) in &self.0 {
            let flag = name.replace('_', "-");
            let Some(place) = all.get_mut(name) else {
                let known = all.keys().map(|key| key.replace('_', "-")).collect::<Vec<_>>().join(", ");
                return Err(Error::Parameter(format!("multigrid has no parameter {flag:?}; it has {known}")));
            };
            let is_count = place.is_u64();
            Error::unless(value.is_finite() && !(is_count && (value < 0.0 || value.fract() != 0.0)), || {
                format!("multigrid: {flag} cannot be {value}")
            })?;
            *place = if is_count { (value as u64).into() } else { value.into() };
        }
        let parameters: MultigridParameters =
            serde_json::from_value(all.into()).map_err(|error| Error::Parameter(format!("multigrid: {error}")))?;
        parameters.validate().map(|()| parameters)
    }
}

impl FromStr for MultigridSettings {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let setting = |(name, value): (String, String)| Some((name.replace('-', "_"), value.parse().ok()?));
        let values = split_settings(text).and_then(|settings| settings.into_iter().map(setting).collect());
        let settings = Self(
            values.ok_or_else(|| Error::Parameter(format!("multigrid {text:?} is not of the form NAME=NUMBER,...")))?,
        );
        settings.apply(MultigridParameters::default()).map(|_| settings)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_defaults_of_every_size_and_length_of_job_are_valid() {
        let clover = Action::from_kappa(0.13).with_clover(1.7);
        for dims in ["2x2x2x2", "8x8x8x16", "16x16x16x32", "16x16x32x32", "24x24x24x48", "64x64x64x128"] {
            let lattice = Lattice::new(dims.parse().unwrap()).unwrap();
            [1, 12, 48, 5000]
                .into_iter()
                .for_each(|columns| MultigridParameters::for_job(&lattice, &clover, columns).validate().unwrap());
        }
        let large = Lattice::new("24x24x24x48".parse().unwrap()).unwrap();
        assert_eq!(MultigridParameters::for_job(&large, &clover, 12), MultigridParameters::default());
    }
}
