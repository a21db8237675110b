//! Our errors as Python's exceptions.

use pyo3::PyErr;
use pyo3::exceptions::{PyMemoryError, PyValueError};

pub type Result<T> = std::result::Result<T, Failure>;

/// Unlike a `PyErr`, it can be made from each of our errors.
pub struct Failure(PyErr);

impl Failure {
    pub fn value(message: impl ToString) -> Self {
        Self(PyValueError::new_err(message.to_string()))
    }
}

impl From<Failure> for PyErr {
    fn from(failure: Failure) -> Self {
        failure.0
    }
}

impl From<PyErr> for Failure {
    fn from(error: PyErr) -> Self {
        Self(error)
    }
}

impl From<lattice::Error> for Failure {
    fn from(error: lattice::Error) -> Self {
        match &error {
            lattice::Error::Io { source, .. } => Self(std::io::Error::new(source.kind(), error.to_string()).into()),
            _ => Self::value(error),
        }
    }
}

impl From<propagator::Error> for Failure {
    fn from(error: propagator::Error) -> Self {
        match error {
            propagator::Error::Lattice(error) => error.into(),
            propagator::Error::Memory { .. } => Self(PyMemoryError::new_err(error.to_string())),
            _ => Self::value(error),
        }
    }
}

impl From<krylov::Error> for Failure {
    fn from(error: krylov::Error) -> Self {
        Self::value(error)
    }
}

impl From<serde_json::Error> for Failure {
    fn from(error: serde_json::Error) -> Self {
        // Its place in a text that the user never saw would only confuse.
        Self::value(error.to_string().split(" at line ").next().unwrap_or_default())
    }
}
