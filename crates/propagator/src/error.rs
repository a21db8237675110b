//! What can go wrong in this crate.

use std::path::{Path, PathBuf};

use crate::Bytes;

/// A result whose error is this crate's.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// An error of this crate. Its message names the file or value and the cause. A solve that misses its tolerance is no
/// error: its record says so.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// From a field, an operator or a file.
    #[error(transparent)]
    Lattice(#[from] lattice::Error),
    /// From a Krylov method.
    #[error(transparent)]
    Krylov(#[from] krylov::Error),
    /// A parameter is out of range, or at odds with another or with the lattice.
    #[error("{0}")]
    Parameter(String),
    /// A stored file is damaged, or is not the one that is needed.
    #[error("{}: {problem}", path.display())]
    #[non_exhaustive]
    File {
        /// The file or folder.
        path: PathBuf,
        /// What is wrong with it.
        problem: String,
    },
    /// The work does not fit in memory.
    #[error("this needs {needed} of memory in each process, but {allowed} is allowed")]
    #[non_exhaustive]
    Memory {
        /// The least that would do.
        needed: Bytes,
        /// The limit.
        allowed: Bytes,
    },
    /// The watcher asked to stop.
    #[error("stopped early")]
    Stopped,
}

impl Error {
    pub(crate) fn file(path: &Path, problem: impl ToString) -> Self {
        Self::File { path: path.into(), problem: problem.to_string() }
    }

    /// For `map_err`.
    pub(crate) fn io(path: &Path) -> impl Fn(std::io::Error) -> Self + '_ {
        |error| lattice::Error::io(path)(error).into()
    }

    pub(crate) fn unless(valid: bool, message: impl FnOnce() -> String) -> Result<()> {
        if valid { Ok(()) } else { Err(Self::Parameter(message())) }
    }
}
