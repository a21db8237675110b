//! The Dirac operator as the formula in [`Action`] reads: slow, and the judge of the fast one.

use std::array::from_fn;

use crate::fields::gamma::GAMMA;
use crate::fields::gauge::PLANES;
use crate::ranks::padded::{Around, Padded};
use crate::{Action, Complex64, GaugeField, Spinor, SpinorField, Su3};

/// The matrix M in plain `f64` arithmetic, with full links and no use of spin projection.
#[derive(Clone, Copy, Debug)]
pub struct ReferenceDirac<'a> {
    gauge: &'a GaugeField,
    action: Action,
}

impl<'a> ReferenceDirac<'a> {
    /// The operator of `action` on `gauge`.
    pub fn new(gauge: &'a GaugeField, action: &Action) -> Self {
        Self { gauge, action: *action }
    }

    /// Collective: M ψ.
    pub fn apply(&self, psi: &SpinorField) -> SpinorField {
        let lattice = self.gauge.lattice();
        let action = &self.action;
        let links = self.gauge.padded();
        let psi = Padded::new(lattice, psi.sites());
        SpinorField::from_fn(lattice, |index| {
            let u = links.around(index);
            let psi = psi.around(index);
            let x = lattice.region().coords(index);
            let mut sum = [[Complex64::ZERO; 3]; 4];
            let mut add = |factor: Complex64, term: &Spinor| {
                sum = from_fn(|s| from_fn(|c| sum[s][c] + factor * term[s][c]));
            };
            add(action.diagonal().into(), &psi);
            for mu in 0..4 {
                let weight = Complex64::from(-0.5 * action.hop_weight(mu));
                let phase = action.boundary_phase(mu);
                let forward = psi.up(mu).map(|colour| u[mu].apply(&colour));
                let factor = if x[mu] + 1 == lattice.dims().extents()[mu] { weight * phase } else { weight };
                add(factor, &forward);
                add(-factor, &GAMMA[mu].apply(&forward));

                let backward = psi.down(mu).map(|colour| u.down(mu)[mu].adjoint().apply(&colour));
                let factor = if x[mu] == 0 { weight * phase.conj() } else { weight };
                add(factor, &backward);
                add(factor, &GAMMA[mu].apply(&backward));
            }
            for (mu, nu) in PLANES.into_iter().filter(|_| action.has_clover()) {
                let f = field_strength(&u, mu, nu);
                let term = GAMMA[mu].times(GAMMA[nu]).apply(&psi.map(|colour| f.apply(&colour)));
                add((-0.5 * action.clover_weight(nu)).into(), &term);
            }
            sum
        })
    }
}

/// F_μν = (Q − Q†)/8, where Q is the sum of the four plaquettes at the site, all turning from μ to ν.
fn field_strength(u: &Around<'_, [Su3; 4]>, mu: usize, nu: usize) -> Su3 {
    let left = u.down(mu);
    let below = u.down(nu);
    let corner = left.down(nu);
    let leaves = u[mu] * u.up(mu)[nu] * (u[nu] * u.up(nu)[mu]).adjoint()
        + u[nu] * (left[nu] * left.up(nu)[mu]).adjoint() * left[mu]
        + (corner[nu] * left[mu]).adjoint() * corner[mu] * below[nu]
        + below[nu].adjoint() * below[mu] * below.up(mu)[nu] * u[mu].adjoint();
    (leaves - leaves.adjoint()) * 0.125
}
