//! The files of a job: propagators, deflation spaces, and sources read from disk.
//!
//! Our own formats are SciDAC files or JSON. A SciDAC one describes itself by JSON in the `info` element of its first
//! XML record. Each such JSON object has a `format` key, the version of its layout.

mod chroma;
pub(crate) mod deflation;
mod description;
mod lime_columns;
mod milc;
pub(crate) mod npy;
mod scidac;

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use lattice::internal::{Element, Number, ScidacFile, xml_element};
use lattice::{Lattice, SpinorField};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(crate) use self::description::Description;
pub(crate) use self::scidac::write_spinor_field;
use crate::{Error, Result};

/// A format for propagator files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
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
    pub(crate) fn extension(self) -> &'static str {
        ["lime", "pairs.lime", "npy", "milc.lime"][self as usize]
    }

    /// Real numbers on each site.
    pub(crate) fn reals(self) -> usize {
        if matches!(self, Self::ScidacPairs | Self::Milc) { 2 * 288 } else { 288 }
    }

    /// Collective: writes the twelve `columns` durably. `source(index)` is asked only for the format that holds them.
    pub(crate) fn write(
        self,
        path: &Path,
        columns: &[SpinorField],
        single: bool,
        description: &Description,
        source: impl Fn(usize) -> Result<SpinorField>,
    ) -> Result<()> {
        let number = if single { Number::F32_BIG } else { Number::F64_BIG };
        let file = match self {
            Self::Scidac => scidac::write_whole(path, columns, number, description)?,
            Self::ScidacPairs => scidac::write_pairs(path, columns, number, description, source)?,
            Self::Npy => npy::write(path, columns, single)?,
            Self::Milc => scidac::write_pairs(path, columns, number, &description.for_milc(), source)?,
        };
        Ok(file.commit()?)
    }
}

impl fmt::Display for FileFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["scidac", "scidac-pairs", "npy", "milc"][*self as usize])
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

/// Twelve spinor fields in a file of any [`FileFormat`], ours or another code's.
pub(crate) enum StoredColumns {
    Npy(npy::Columns),
    Scidac(lime_columns::Columns),
}

impl StoredColumns {
    /// Collective: checks the file's shape against the lattice, without reading a field.
    pub fn open(path: &Path, lattice: &Lattice) -> Result<Self> {
        let open = || match npy::is_npy(path)? {
            true => npy::Columns::open(path, lattice).map(Self::Npy),
            false => lime_columns::Columns::open(path, lattice).map(Self::Scidac),
        };
        let columns = lattice.world().agree(open())?;
        let outline = match &columns {
            Self::Npy(columns) => format!("{:?}", columns.number),
            Self::Scidac(columns) => columns.outline(),
        };
        match lattice.world().first_to_differ(outline.as_bytes()) {
            Some(rank) => Err(lattice::FileProblem::differs_on(rank).in_file(path).into()),
            None => Ok(columns),
        }
    }

    /// Collective.
    pub fn column(&self, index: usize) -> Result<SpinorField> {
        match self {
            Self::Npy(columns) => Ok(columns.read(index)),
            Self::Scidac(columns) => columns.read(index),
        }
    }

    /// Collective: verifies the checksums of the sources in a file of pairs.
    pub fn check_other_fields(&self) -> Result<()> {
        match self {
            Self::Npy(_) => Ok(()),
            Self::Scidac(columns) => columns.check_sources(),
        }
    }

    pub fn is_single(&self) -> bool {
        match self {
            Self::Npy(columns) => columns.number.bytes() == 4,
            Self::Scidac(columns) => columns.is_single(),
        }
    }
}

/// Parses one of our JSON objects, whose layout may be up to version `newest`.
pub(crate) fn from_json<V: DeserializeOwned>(path: &Path, json: &[u8], what: &str, newest: u32) -> Result<V> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u32,
    }
    let damaged = |error| Error::file(path, format!("not a quarkprop {what}, or damaged: {error}"));
    let Versioned { format } = serde_json::from_slice(json).map_err(damaged)?;
    if !(1..=newest).contains(&format) {
        return Err(Error::file(
            path,
            format!("this {what} has format {format}, and this quarkprop reads up to {newest}; upgrade it"),
        ));
    }
    serde_json::from_slice(json).map_err(damaged)
}

/// The elements of a SciDAC file's XML that hold one of our JSON objects. SciDAC's checksums leave XML out, so the JSON
/// gets one of its own.
pub(crate) struct Info {
    element: Element,
    checksum: String,
}

impl Info {
    pub fn of(value: &impl Serialize) -> Self {
        let json = to_json(value).replace('\u{fffe}', "\\ufffe").replace('\u{ffff}', "\\uffff");
        Self { checksum: format!("{:08x}", crc32fast::hash(json.as_bytes())), element: Element::new("info").text(json) }
    }

    /// With an element after the JSON.
    fn with_child(self, child: Element) -> Self {
        Self { element: self.element.child(child), ..self }
    }

    /// `root` with these elements appended.
    pub fn inside(&self, root: Element) -> Element {
        root.child(self.element.clone()).with("info_crc32", &self.checksum)
    }
}

/// The object that an [`Info`] holds.
pub(crate) fn from_info<V: DeserializeOwned>(path: &Path, file: &ScidacFile, what: &str, newest: u32) -> Result<V> {
    let [Some(json), Some(checksum)] = ["info", "info_crc32"].map(|name| xml_element(file.xml(), name)) else {
        return Err(Error::file(path, format!("not a quarkprop {what}: it has no description")));
    };
    if checksum != format!("{:08x}", crc32fast::hash(json.as_bytes())) {
        return Err(Error::file(path, "the checksum of its description does not match; the file is damaged"));
    }
    if !file.has_checksums() {
        return Err(Error::file(path, "a field has no checksum; is the file truncated?"));
    }
    from_json(path, json.as_bytes(), what, newest)
}

pub(crate) fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("our records have string keys and paths that are valid text")
}
