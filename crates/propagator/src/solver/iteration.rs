//! The Krylov method of a round, and the form of the operator that it works on.

use krylov::dirac::Form;

use super::polynomial;
use crate::Method;

/// What a round does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Iteration {
    Bicgstab(Form),
    BlockCg,
    Plain(Family),
    /// Also finds the deflation space.
    Restarted(Family),
    Deflated(Family),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Minres,
    /// Minres-DR, then D-CGLS, which is D-Minres's equal on Q at half the vector work.
    Cgls,
    /// CG on Q² y = r, with e = Q y, so that its residual is that of Q.
    SquaredCg,
    IndefiniteCg,
}

impl Iteration {
    /// What `method` starts with.
    pub fn first(method: Method) -> Self {
        match method {
            Method::Auto | Method::Bicgstab => Self::Bicgstab(polynomial::PLAIN),
            Method::MinresDr => Self::Restarted(Family::Minres),
            Method::LanDr => Self::Restarted(Family::SquaredCg),
            Method::LanDrIndefinite => Self::Restarted(Family::IndefiniteCg),
            Method::Minres => Self::Plain(Family::Minres),
            Method::Cg => Self::Plain(Family::SquaredCg),
            Method::BlockCg => Self::BlockCg,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Bicgstab(_) => "bicgstab",
            Self::BlockCg => "block-cg",
            Self::Plain(Family::Minres) => "minres",
            Self::Plain(_) => "cg",
            Self::Restarted(Family::Minres | Family::Cgls) => "minres-dr",
            Self::Restarted(_) => "lan-dr",
            Self::Deflated(Family::Minres) => "d-minres",
            Self::Deflated(Family::Cgls) => "d-cgls",
            Self::Deflated(_) => "d-cg",
        }
    }

    pub fn form(self) -> Form {
        match self {
            Self::Bicgstab(form) => form,
            Self::BlockCg => Form::EvenOddSquared,
            Self::Plain(family) | Self::Restarted(family) | Self::Deflated(family) => match family {
                Family::SquaredCg => Form::EvenOddSquared,
                _ => Form::EvenOdd,
            },
        }
    }
}
