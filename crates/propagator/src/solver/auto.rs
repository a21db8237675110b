//! `auto`: BiCGStab while it stays on course to beat deflation, and the paper's method from then on.
//!
//! It goes by counts and never by clocks, so a run repeats bit for bit.

use lattice::Dims;
use tracing::info;

use super::strategies::{Family, Kind, Recurrence, break_even};
use super::strategy::Sizes;
use super::watch::{Budget, Halt, Milestone};

/// What `auto` deflates with.
pub const DEFLATED: Kind = Kind::Deflated(Family::Cgls);

/// The chooser, for as long as BiCGStab is on trial.
#[derive(Clone, Copy)]
pub struct Auto {
    pub dims: Dims,
    pub sizes: Sizes,
    pub tolerance: f64,
}

impl Auto {
    /// What BiCGStab may take for a column before deflation would be cheaper.
    pub fn budget(&self, columns_left: usize) -> Budget {
        Budget {
            matvecs: break_even(self.dims, self.sizes.keep, columns_left, self.tolerance),
            tolerance: self.tolerance,
        }
    }

    /// The strategy to change to after a round of BiCGStab, if any.
    pub fn review(&self, halt: Option<Halt>, has_stalled: bool, columns_left: usize) -> Option<Kind> {
        let reason = match halt {
            Some(Halt::TooSlow(Milestone { matvecs, residual })) => {
                let budget = self.budget(columns_left).matvecs;
                format!("bicgstab is at {residual:.0e} after {matvecs} matvecs of the {budget:.0} it may take")
            }
            _ if has_stalled => "bicgstab has stalled".into(),
            _ => return None,
        };
        Some(self.successor(&reason, columns_left))
    }

    pub fn successor(&self, reason: &str, columns_left: usize) -> Kind {
        let Sizes { basis, keep, .. } = self.sizes;
        if keep == 0 {
            info!("auto: minres, as {reason}, and the memory allowed holds no basis");
            return Kind::Plain(Recurrence::Minres);
        }
        info!("auto: minres-dr({basis},{keep}) for {columns_left} columns, as {reason}");
        DEFLATED
    }

    /// Says why BiCGStab stays after the first block, whose first column took `spent` matvecs.
    pub fn confirm(&self, spent: usize, columns_left: usize) {
        let budget = self.budget(columns_left).matvecs;
        info!(
            "auto: bicgstab, as it took {spent} matvecs and deflation pays for {columns_left} columns only above {budget:.0}"
        );
    }
}
