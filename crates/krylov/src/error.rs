//! Input on which no method can work.

/// Why a solve could not be carried out. One that merely falls short has an [`Outcome`](crate::Outcome) instead.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An option is out of range, or at odds with another.
    #[error("{0}")]
    Options(String),
    /// A vector does not fit the operator.
    #[error("{what} has {found} entries where {expected} are needed")]
    #[non_exhaustive]
    Length {
        /// Which vector.
        what: &'static str,
        /// The length that fits.
        expected: usize,
        /// Its length.
        found: usize,
    },
    /// NaN or an infinity was met in the place named.
    #[error("{0} holds NaN or an infinity")]
    NotFinite(&'static str),
    /// uᴴA v and (A u)ᴴv differ by this much, relative to ‖u‖ ‖A v‖.
    #[error("the operator is not Hermitian (relative asymmetry {0:.1e})")]
    NotHermitian(f64),
    /// The small eigenproblem at a restart could not be solved.
    #[error("the projected eigenproblem did not converge")]
    Dense,
    /// A and b differ so much in size that x overflows or underflows.
    #[error("the solution lies outside the range of floating-point numbers; rescale the matrix or the right-hand side")]
    OutOfRange,
}

impl Error {
    pub(crate) fn unless_equal(what: &'static str, expected: usize, found: usize) -> Result<(), Self> {
        if expected == found { Ok(()) } else { Err(Self::Length { what, expected, found }) }
    }
}
