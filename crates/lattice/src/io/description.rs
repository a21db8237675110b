//! What a gauge file says of itself, in terms common to all formats.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::number::Number;
use crate::fields::checksum::{Checksum, Sums};
use crate::{Coords, Dims, FileProblem};

/// A gauge file format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Format {
    /// NERSC with full links. Written big-endian in double precision.
    Nersc,
    /// NERSC with two rows of each link. Read only.
    #[serde(rename = "nersc-two-row")]
    NerscTwoRow,
    /// ILDG. Written in double precision with SciDAC records and checksum.
    Ildg,
    /// SciDAC without ILDG records. Read only.
    Scidac,
    /// MILC version 5, always single precision.
    Milc,
    /// MILC before version 5. Read only.
    #[serde(rename = "milc-v4")]
    MilcV4,
    /// openQCD.
    OpenQcd,
    /// DDalphaAMG. Read only.
    DdAlphaAmg,
}

const NAMES: [(Format, &str); 8] = [
    (Format::Nersc, "nersc"),
    (Format::NerscTwoRow, "nersc-two-row"),
    (Format::Ildg, "ildg"),
    (Format::Scidac, "scidac"),
    (Format::Milc, "milc"),
    (Format::MilcV4, "milc-v4"),
    (Format::OpenQcd, "openqcd"),
    (Format::DdAlphaAmg, "ddalphaamg"),
];

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(NAMES[*self as usize].1)
    }
}

impl FromStr for Format {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let found = NAMES.iter().find(|(_, name)| name.eq_ignore_ascii_case(text.trim()));
        let unknown = || format!("unknown gauge format {text:?}; known are {}", NAMES.map(|(_, name)| name).join(", "));
        found.map(|&(format, _)| format).ok_or_else(unknown)
    }
}

/// What was found in a verified gauge file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GaugeInfo {
    /// The format.
    pub format: Format,
    /// The lattice size.
    pub dims: Dims,
    /// Bits in a stored number: 32 or 64.
    pub precision: usize,
    /// `big` or `little`.
    pub endian: String,
    /// The plaquette of the stored links.
    pub plaquette: f64,
    /// The link trace of the stored links.
    pub link_trace: f64,
    /// The largest entry of U U† − 1 or det U − 1.
    pub su3_defect: f64,
    /// Whether the links miss SU(3) by more than 1e-12, and so are projected onto it for a solve.
    pub projected: bool,
    /// Whether the time links that leave the last slice are zero.
    pub open_boundary: bool,
    /// The stored checksum's words by their names in the format, all verified. Empty if there is none.
    pub checksum: BTreeMap<String, String>,
    /// [`GaugeField::fingerprint`](crate::GaugeField::fingerprint) of the stored links.
    pub fingerprint: String,
    /// What could not be checked, or was accepted with reservation.
    pub warnings: Vec<String>,
}

/// One way to read a file's links. Some headers allow two.
#[derive(Clone, Debug)]
pub(super) struct Encoding {
    pub format: Format,
    pub dims: Dims,
    pub number: Number,
    /// The rows stored of each link: 2 or 3.
    pub rows: usize,
    pub payload: Range<usize>,
    pub checksum: Option<(Checksum, Sums)>,
    /// The header's values.
    pub plaquette: Option<f64>,
    pub link_trace: Option<f64>,
    pub warnings: Vec<String>,
}

impl Encoding {
    /// Checks the size, and that the payload is as long as the size implies.
    pub fn new(format: Format, extents: Coords, number: Number, payload: Range<usize>) -> Result<Self, FileProblem> {
        Self::with_rows(if format == Format::NerscTwoRow { 2 } else { 3 }, format, extents, number, payload)
    }

    /// As [`new`](Self::new), for a format that may leave out the third row.
    pub fn with_rows(
        rows: usize,
        format: Format,
        extents: Coords,
        number: Number,
        payload: Range<usize>,
    ) -> Result<Self, FileProblem> {
        let dims = Dims::new(extents).map_err(|error| FileProblem::Header(error.to_string()))?;
        let encoding = Self {
            format,
            dims,
            number,
            rows,
            payload,
            checksum: None,
            plaquette: None,
            link_trace: None,
            warnings: Vec::new(),
        };
        let expected = (4 * dims.volume() * encoding.link_bytes()) as u64;
        let found = encoding.payload.len() as u64;
        if expected == found {
            return Ok(encoding);
        }
        Err(match other_content(encoding.payload.len(), dims, number, rows) {
            Some(content) => FileProblem::Header(format!(
                "wrong length: {found} bytes of data where the header implies {expected}; that is the length of {content}"
            )),
            None => FileProblem::Length { expected, found },
        })
    }

    pub fn link_bytes(&self) -> usize {
        self.number.bytes * 6 * self.rows
    }
}

/// What else would fill `len` bytes, where SU(3) links of so many `rows` were announced.
pub(super) fn other_content(len: usize, dims: Dims, number: Number, rows: usize) -> Option<String> {
    let fits = |entries: usize, bytes: usize| len == 4 * dims.volume() * entries * 2 * bytes;
    let other_rows = 5 - rows;
    let other_bytes = 12 - number.bytes;
    if let Some(n) = [2, 4, 5, 6, 7, 8].into_iter().find(|&n| fits(n * n, number.bytes)) {
        Some(format!("SU({n}) links, and only SU(3) is supported"))
    } else if fits(3 * other_rows, number.bytes) {
        Some(format!("links with {other_rows} rows, not {rows}"))
    } else if fits(3 * rows, other_bytes) {
        Some(format!("{}-bit numbers{}", 8 * other_bytes, if other_bytes == 4 { ", or of half the file" } else { "" }))
    } else {
        None
    }
}
