//! Everything that determines a job's results. It is stored in each report, and compared before any reuse.

use lattice::{Action, Gauge};
use serde::{Deserialize, Serialize};

use crate::{Error, FileFormat, Momentum, Result, SolverOptions, Source, Steps, smearing};

/// What to compute on each gauge field: one propagator for each action and source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Parameters {
    /// The Dirac operators, each given once.
    pub actions: Vec<Action>,
    /// The sources. Default a point at the origin.
    pub sources: Vec<Source>,
    /// The width and steps of Gaussian smearing at the source.
    pub smear: Option<Steps>,
    /// The weight and steps of APE smearing of the links that Gaussian smearing uses.
    pub ape: Option<Steps>,
    /// ρ and the steps of spatial stout smearing of those links, in place of `ape`.
    pub smear_links: Option<Steps>,
    /// The gauge to fix each field to.
    pub gauge_fix: Option<Gauge>,
    /// Whether the correlators are smeared at the sink too.
    pub smear_sink: bool,
    /// Momenta at which correlators are wanted, beside zero.
    pub momenta: Vec<Momentum>,
    /// How to solve.
    pub solver: SolverOptions,
    /// The propagator files to write. Default SciDAC.
    pub write: Vec<FileFormat>,
    /// Whether those files are in single precision.
    pub write_single: bool,
    /// Whether each deflation space is stored beside the propagators.
    pub save_deflation: bool,
}

impl Default for Parameters {
    fn default() -> Self {
        Self {
            actions: Vec::new(),
            sources: vec![Source::Point([0; 4])],
            smear: None,
            ape: None,
            smear_links: None,
            gauge_fix: None,
            smear_sink: false,
            momenta: Vec::new(),
            solver: SolverOptions::default(),
            write: vec![FileFormat::Scidac],
            write_single: false,
            save_deflation: false,
        }
    }
}

impl Parameters {
    /// Checks all that can be checked without a lattice.
    pub fn validate(&self) -> Result<()> {
        Error::unless(!self.actions.is_empty(), || "no kappa or mass is given".into())?;
        Error::unless(!self.sources.is_empty(), || "no source is given".into())?;
        self.actions.iter().try_for_each(Action::validate)?;
        if let Some(action) = first_repeat(&self.actions) {
            return Err(Error::Parameter(format!("kappa {} is given twice", action.kappa())));
        }
        if let Some(source) = first_repeat(&self.sources) {
            return Err(Error::Parameter(format!("source {source} is given twice")));
        }
        smearing::validate(self.smear, self.ape, self.smear_links)?;
        Error::unless(self.smear.is_some() || self.smear_links.is_none(), || "smear-links needs smear".into())?;
        Error::unless(self.actions.iter().all(|action| action.open == self.actions[0].open), || {
            "the boundaries must be open for all actions or for none".into()
        })?;
        Error::unless(self.smear.is_some() || !(self.smear_sink || self.ape.is_some()), || {
            "ape and smear-sink need smear".into()
        })?;
        Error::unless(!self.save_deflation || self.solver.method.can_deflate(), || {
            format!("solver {} makes no deflation space to save", self.solver.method)
        })?;
        self.solver.validate()
    }

    /// What is accepted, but probably not meant.
    pub fn warnings(&self) -> Vec<String> {
        smearing::warnings(self.smear, self.ape)
    }

    /// Whether version 0.1.0 would understand them.
    pub(crate) fn is_plain(&self) -> bool {
        self.actions.iter().all(Action::is_plain) && self.smear_links.is_none() && self.gauge_fix.is_none()
    }

    /// Whether any action has a boundary phase in space.
    pub(crate) fn has_spatial_phases(&self) -> bool {
        self.actions.iter().any(|action| action.boundary[..3] != [0.0; 3])
    }

    /// The names of the parameters that differ, leaving out those that `ignore` lists.
    pub(crate) fn differences(&self, other: &Self, ignore: &[&str]) -> Vec<String> {
        let [ours, theirs] = [self, other].map(|parameters| serde_json::to_value(parameters).unwrap_or_default());
        let keys = ours.as_object().into_iter().flat_map(|object| object.keys());
        keys.filter(|&key| ours[key] != theirs[key] && !ignore.contains(&key.as_str())).cloned().collect()
    }
}

fn first_repeat<V: std::fmt::Debug>(values: &[V]) -> Option<&V> {
    let mut seen = std::collections::HashSet::new();
    values.iter().find(|value| !seen.insert(format!("{value:?}")))
}
