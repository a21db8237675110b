//! A propagator in memory.

use std::array::from_fn;

use lattice::{Action, Complex64, Coords, SpinorField};

use crate::report::Solve;
use crate::{Correlators, Momentum, Pcac, contract};

/// A propagator at one site, by sink spin, source spin, sink colour and source colour.
pub(crate) type Site = [[[[Complex64; 3]; 3]; 4]; 4];

/// The twelve `columns` at one of this rank's sites.
#[inline]
pub(crate) fn site_of(columns: &[SpinorField], index: usize) -> Site {
    from_fn(|i| from_fn(|j| from_fn(|a| from_fn(|b| columns[3 * j + b].sites()[index][i][a]))))
}

/// S = M⁻¹ b for the twelve spins and colours of one source.
#[derive(Clone, Debug)]
pub struct Propagator {
    pub(crate) columns: Vec<SpinorField>,
    pub(crate) solves: Vec<Solve>,
    pub(crate) action: Action,
    pub(crate) origin: Coords,
}

impl Propagator {
    /// Column 3 · spin + colour belongs to that spin and colour of the source.
    pub fn columns(&self) -> &[SpinorField] {
        &self.columns
    }

    /// How each column was solved, and how well.
    pub fn solves(&self) -> &[Solve] {
        &self.solves
    }

    /// Collective: the sixteen mesons and the nucleon at one momentum.
    pub fn correlators(&self, momentum: Momentum) -> Correlators {
        contract::correlators(self, &[momentum]).remove(0)
    }

    /// Collective: the PCAC quark mass and its two correlators.
    pub fn pcac(&self) -> Pcac {
        contract::pcac(self)
    }
}
