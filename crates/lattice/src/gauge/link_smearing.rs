//! Which links a Dirac operator is made of.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Error, GaugeField, Result};

const MAX_STEPS: usize = 1000;

/// A smearing of the links, written as on the command line in text and in JSON.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[non_exhaustive]
pub enum LinkSmearing {
    /// `thin`: none.
    #[default]
    Thin,
    /// `stout:RHO,STEPS`, in all four directions. ρ is not divided by the number of staples.
    Stout(f64, usize),
    /// `stout:RHO,STEPS,space`: only the spatial links, with their spatial staples.
    SpatialStout(f64, usize),
    /// `hex:STEPS`, with α = 0.95, 0.76 and 0.38.
    Hex(usize),
}

impl LinkSmearing {
    /// Checks that its parameters are in range.
    pub fn validate(self) -> Result<()> {
        let (rho, steps) = match self {
            Self::Thin => return Ok(()),
            Self::Stout(rho, steps) | Self::SpatialStout(rho, steps) => (rho, steps),
            Self::Hex(steps) => (0.0, steps),
        };
        Error::unless((0.0..=1.0).contains(&rho), "the stout parameter rho", rho, "between 0 and 1")?;
        Error::unless(
            (1..=MAX_STEPS).contains(&steps),
            "the steps of link smearing",
            steps as f64,
            "between 1 and 1000",
        )
    }
}

impl GaugeField {
    /// Collective: this field after `smearing`.
    pub fn smeared(&self, smearing: LinkSmearing) -> Result<Self> {
        smearing.validate()?;
        let repeated =
            |steps: usize, step: &dyn Fn(&Self) -> Self| (1..steps).fold(step(self), |field, _| step(&field));
        Ok(match smearing {
            LinkSmearing::Thin => self.clone(),
            LinkSmearing::Stout(rho, steps) => repeated(steps, &|field| field.stout_step(rho, 4)),
            LinkSmearing::SpatialStout(rho, steps) => repeated(steps, &|field| field.stout_step(rho, 3)),
            LinkSmearing::Hex(steps) => repeated(steps, &Self::hex_step),
        })
    }
}

impl FromStr for LinkSmearing {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let lower = text.to_ascii_lowercase();
        let (kind, arguments) = lower.split_once(':').unwrap_or((&lower, ""));
        let words: Vec<&str> = arguments.split(',').map(str::trim).collect();
        let parse = || {
            Some(match (kind.trim(), &words[..]) {
                ("thin", [""]) => Self::Thin,
                ("stout", [rho, steps]) => Self::Stout(rho.parse().ok()?, steps.parse().ok()?),
                ("stout", [rho, steps, "space"]) => Self::SpatialStout(rho.parse().ok()?, steps.parse().ok()?),
                ("hex", [steps]) => Self::Hex(steps.parse().ok()?),
                _ => return None,
            })
        };
        parse().ok_or_else(|| format!("links {text:?} are not of the form stout:RHO,STEPS[,space], hex:STEPS or thin"))
    }
}

impl fmt::Display for LinkSmearing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Thin => write!(f, "thin"),
            Self::Stout(rho, steps) => write!(f, "stout:{rho},{steps}"),
            Self::SpatialStout(rho, steps) => write!(f, "stout:{rho},{steps},space"),
            Self::Hex(steps) => write!(f, "hex:{steps}"),
        }
    }
}

impl TryFrom<String> for LinkSmearing {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<LinkSmearing> for String {
    fn from(smearing: LinkSmearing) -> Self {
        smearing.to_string()
    }
}
