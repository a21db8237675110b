//! The formats in which a propagator can be written.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// A format for propagator files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::Display)]
#[strum(serialize_all = "kebab-case")]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FileFormat {
    /// SciDAC with the whole propagator in one field, as Chroma stores a `LatticePropagator`.
    Scidac,
    /// USQCD's twelve pairs of source and solution.
    ScidacPairs,
    /// A NumPy array of shape (Lt, Lz, Ly, Lx, 4, 3, 12).
    Npy,
    /// USQCD's pairs in the order and normalisation that MILC expects.
    Milc,
}

impl FileFormat {
    /// The ending of a file's name, without the first dot.
    pub fn extension(self) -> &'static str {
        match self {
            Self::Scidac => "lime",
            Self::ScidacPairs => "pairs.lime",
            Self::Npy => "npy",
            Self::Milc => "milc.lime",
        }
    }

    /// Real numbers on each site.
    pub(crate) fn reals(self) -> usize {
        if matches!(self, Self::ScidacPairs | Self::Milc) { 2 * 288 } else { 288 }
    }
}

impl FromStr for FileFormat {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let unknown =
            |_| Error::Parameter(format!("unknown propagator format {text:?}; use scidac, scidac-pairs, npy or milc"));
        serde_json::from_value(text.trim().to_ascii_lowercase().into()).map_err(unknown)
    }
}
