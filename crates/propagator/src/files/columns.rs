//! Reads twelve columns from a file, whatever its format.

use std::path::Path;

use lattice::{Lattice, SpinorField};

use super::{lime_columns, npy};
use crate::Result;

/// Twelve spinor fields in a file of any format, ours or another code's.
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
