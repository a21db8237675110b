//! The size of a whole lattice.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::sites::{Coords, join, volume};
use crate::{Error, Result};

const MAX_EXTENT: usize = 4096;
const MAX_VOLUME_BITS: u32 = 40;

/// The extents of a lattice: each even and at most 4096, with at most 2⁴⁰ sites. Written `16x16x16x32`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Coords")]
pub struct Dims(pub(super) Coords);

impl Dims {
    /// Checks the extents in x, y, z and t.
    pub fn new(extents: Coords) -> Result<Self> {
        let reason = if extents.iter().any(|extent| !(2..=MAX_EXTENT).contains(extent)) {
            format!("every extent must lie between 2 and {MAX_EXTENT}")
        } else if extents.iter().any(|extent| extent % 2 == 1) {
            "odd extents are not supported; every extent must be even".into()
        } else if volume(extents) > 1 << MAX_VOLUME_BITS {
            format!("more than the limit of 2^{MAX_VOLUME_BITS} sites")
        } else {
            return Ok(Self(extents));
        };
        Err(Error::Size { size: join(extents), reason })
    }

    /// The extents in x, y, z and t.
    pub fn extents(self) -> Coords {
        self.0
    }

    /// The number of sites.
    pub fn volume(self) -> usize {
        volume(self.0)
    }
}

impl TryFrom<Coords> for Dims {
    type Error = Error;

    fn try_from(extents: Coords) -> Result<Self> {
        Self::new(extents)
    }
}

impl FromStr for Dims {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let numbers: Option<Vec<usize>> = text.split(['x', 'X', '×']).map(|part| part.trim().parse().ok()).collect();
        let malformed = || Error::Size { size: format!("{text:?}"), reason: "write it as in 16x16x16x32".into() };
        Self::new(numbers.and_then(|numbers| numbers.try_into().ok()).ok_or_else(malformed)?)
    }
}

impl fmt::Display for Dims {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&join(self.0))
    }
}
