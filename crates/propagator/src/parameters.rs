//! Everything that determines a job's results. It is stored in each report, and compared before any reuse.

use std::str::FromStr;

use lattice::Action;
use serde::{Deserialize, Serialize};

use crate::{Error, FileFormat, Momentum, Result, SolverOptions, Source};

const MAX_STEPS: usize = 100_000;
/// An APE step multiplies a weak wave of momentum q by 1 − q²/(weight + 4), and q² reaches 12.
const STABLE_APE_WEIGHT: f64 = 2.0;

/// A smearing's strength and number of steps, written `1.5,6`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Steps(pub f64, pub usize);

impl FromStr for Steps {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parse = |(size, steps): (&str, &str)| Some(Self(size.trim().parse().ok()?, steps.trim().parse().ok()?));
        let malformed = || Error::Parameter(format!("{text:?} is not a number and a count of steps, as in 1.5,6"));
        text.split_once(',').and_then(parse).ok_or_else(malformed)
    }
}

/// What to compute on each gauge field: one propagator for each action and source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Parameters {
    /// The Dirac operators, which must differ in κ.
    pub actions: Vec<Action>,
    /// The sources. Default a point at the origin.
    pub sources: Vec<Source>,
    /// The width and steps of Gaussian smearing at the source.
    pub smear: Option<Steps>,
    /// The weight and steps of APE smearing of the links that Gaussian smearing uses.
    pub ape: Option<Steps>,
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
        no_repeats("kappa", self.actions.iter().map(Action::kappa))?;
        no_repeats("source", &self.sources)?;
        for (name, Steps(size, steps)) in
            [("smear", self.smear), ("ape", self.ape)].into_iter().filter_map(|(n, s)| Some((n, s?)))
        {
            Error::unless((0.0..=1e6).contains(&size) && (1..=MAX_STEPS).contains(&steps), || {
                format!("{name} {size},{steps}: the size must lie in 0 to 1e6, and the steps in 1 to {MAX_STEPS}")
            })?;
        }
        if let Some(Steps(width, steps)) = self.smear {
            let digits_gained = steps as f64 * (3.0 * width * width / steps as f64 - 1.0).abs().log10();
            Error::unless(digits_gained < 10.0, || {
                format!("smear {width},{steps} is unstable: take at least {} steps", stable_steps(width))
            })?;
        }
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
        let mut warnings = Vec::new();
        if let Some(Steps(width, steps)) = self.smear.filter(|&Steps(width, steps)| steps < stable_steps(width)) {
            warnings.push(format!(
                "smear {width},{steps} is unstable, and amplifies rough modes instead of damping them: take at least {} steps",
                stable_steps(width)
            ));
        }
        if let Some(Steps(weight, steps)) = self.ape.filter(|&Steps(weight, _)| weight < STABLE_APE_WEIGHT) {
            warnings.push(format!(
                "ape {weight},{steps} is unstable, and roughens the links: take a weight of at least {STABLE_APE_WEIGHT}"
            ));
        }
        warnings
    }

    /// Whether any action has a boundary phase in space.
    pub(crate) fn has_twist(&self) -> bool {
        self.actions.iter().any(|action| action.boundary[..3] != [0.0; 3])
    }

    /// The names of the parameters that differ, leaving out those that `ignore` lists.
    pub(crate) fn differences(&self, other: &Self, ignore: &[&str]) -> Vec<String> {
        let [ours, theirs] = [self, other].map(|parameters| serde_json::to_value(parameters).unwrap_or_default());
        let keys = ours.as_object().into_iter().flat_map(|object| object.keys());
        keys.filter(|&key| ours[key] != theirs[key] && !ignore.contains(&key.as_str())).cloned().collect()
    }
}

/// The fewest steps of Gaussian smearing that amplify no mode of the Laplacian, which reaches −12.
fn stable_steps(width: f64) -> usize {
    (1.5 * width * width).ceil() as usize
}

fn no_repeats<V: ToString>(name: &str, values: impl IntoIterator<Item = V>) -> Result<()> {
    let mut seen = std::collections::HashSet::new();
    let mut texts = values.into_iter().map(|value| value.to_string());
    texts.try_for_each(|text| Error::unless(seen.insert(text.clone()), || format!("{name} {text} is given twice")))
}
