//! What a propagator file says of itself: enough to use it in another code, and to verify it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use lattice::internal::ScidacFile;
use lattice::{Action, Dims};
use serde::{Deserialize, Serialize};

use super::from_info;
use crate::periodic::Twist;
use crate::report::Report;
use crate::{Result, Source, Steps};

const FORMAT: u32 = 1;
const BASIS: &str = "DeGrand-Rossi, as in Chroma: gamma5 = diag(1, 1, -1, -1)";
const NORMALISATION: &str = "S = M^-1 b with M = m + 1 + 3 nu/xi0 - H/2 + clover term, and 1 - gamma_mu on the forward \
                             hop; MILC's solution is gamma5 S gamma5 / (2 kappa)";
const MILC_NORMALISATION: &str = "MILC's: gamma5 S gamma5 / (2 kappa) with S = M^-1 b, periodic in space";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    format: u32,
    creator: String,
    gamma_basis: String,
    normalisation: String,
    pub kappa: f64,
    pub action: Action,
    pub source: Source,
    pub smear: Option<Steps>,
    pub ape: Option<Steps>,
    pub tolerance: f64,
    /// 0 if slices were not judged.
    #[serde(default)]
    pub slice_tolerance: f64,
    /// As in a report.
    #[serde(default)]
    pub periodic_sources: bool,
    /// Whether the fields are in MILC's convention.
    #[serde(default)]
    pub milc_convention: bool,
    pub dims: Dims,
    pub gauge_file: PathBuf,
    pub gauge_format: lattice::io::Format,
    gauge_checksum: BTreeMap<String, String>,
    pub gauge_fingerprint: String,
}

impl Description {
    pub fn new(report: &Report, action: &Action, source: &Source) -> Self {
        Self {
            format: FORMAT,
            creator: format!("quarkprop {}", report.version),
            gamma_basis: BASIS.into(),
            normalisation: NORMALISATION.into(),
            kappa: action.kappa(),
            action: *action,
            source: source.clone(),
            smear: report.parameters.smear,
            ape: report.parameters.ape,
            tolerance: report.parameters.solver.tolerance,
            slice_tolerance: report.parameters.solver.slice_limit(),
            periodic_sources: report.periodic_sources,
            milc_convention: false,
            dims: report.gauge.dims,
            gauge_file: report.gauge_file.clone(),
            gauge_format: report.gauge.format,
            gauge_checksum: report.gauge.checksum.clone(),
            gauge_fingerprint: report.gauge.fingerprint.clone(),
        }
    }

    /// The same for fields in MILC's convention.
    pub fn for_milc(&self) -> Self {
        Self { normalisation: MILC_NORMALISATION.into(), milc_convention: true, ..self.clone() }
    }

    /// The twist with which the source was made.
    pub fn twist(&self) -> Twist {
        if self.periodic_sources { Twist::new(&self.action, self.source.origin()) } else { Twist::NONE }
    }

    pub fn read(path: &Path) -> Result<Self> {
        Self::of(path, &ScidacFile::open(path)?)
    }

    pub fn of(path: &Path, file: &ScidacFile) -> Result<Self> {
        from_info(path, file, "propagator file", FORMAT)
    }
}
