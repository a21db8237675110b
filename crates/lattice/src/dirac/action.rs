//! The parameters of the Wilson-clover matrix. With w_μ = ν/ξ₀ in space and 1 in time,
//!
//! ```text
//! Mψ(x) = (m + 1 + 3ν/ξ₀) ψ(x) − ½ Σ_{μ<ν} c_μν γ_μ γ_ν F_μν(x) ψ(x)
//!         − ½ Σ_μ w_μ [ (1 − γ_μ) U_μ(x) ψ(x+μ) + (1 + γ_μ) U_μ(x−μ)† ψ(x−μ) ]
//! ```

use serde::{Deserialize, Serialize};

use crate::{Complex64, Error, Result};

/// No parameter is physical beyond this size, and the kernels' `f32` would overflow not far above it.
const LIMIT: f64 = 1e6;

/// A Wilson-clover action. Start from [`from_kappa`](Self::from_kappa) or [`from_mass`](Self::from_mass), then set
/// the other fields.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Action {
    /// The bare mass m = 1/(2κ) − 4.
    pub mass: f64,
    /// The clover coefficient of the spatial planes, before division by ξ₀.
    pub csw_space: f64,
    /// The clover coefficient of the planes with t.
    pub csw_time: f64,
    /// The bare gauge anisotropy ξ₀.
    pub xi0: f64,
    /// The bare speed of light ν.
    pub nu: f64,
    /// θ_μ in ψ(x + L_μ μ) = exp(iπθ_μ) ψ(x).
    pub boundary: [f64; 4],
}

impl Action {
    /// Plain isotropic Wilson quarks of this mass, antiperiodic in time.
    pub fn from_mass(mass: f64) -> Self {
        Self { mass, csw_space: 0.0, csw_time: 0.0, xi0: 1.0, nu: 1.0, boundary: [0.0, 0.0, 0.0, 1.0] }
    }

    /// As [`from_mass`](Self::from_mass), from the hopping parameter.
    pub fn from_kappa(kappa: f64) -> Self {
        Self::from_mass(0.5 / kappa - 4.0)
    }

    /// The same action with one clover coefficient in all planes.
    #[must_use]
    pub fn with_clover(self, csw: f64) -> Self {
        Self { csw_space: csw, csw_time: csw, ..self }
    }

    /// The hopping parameter, rounded to 14 digits so that it is again the number that was typed.
    pub fn kappa(&self) -> f64 {
        let kappa = 0.5 / (self.mass + 4.0);
        format!("{kappa:.13e}").parse().unwrap_or(kappa)
    }

    /// Whether there is a clover term.
    pub fn has_clover(&self) -> bool {
        self.csw_space != 0.0 || self.csw_time != 0.0
    }

    /// Checks that every parameter is in range.
    pub fn validate(&self) -> Result<()> {
        for (name, value) in [("kappa = 1/(2 mass + 8)", self.kappa()), ("xi0", self.xi0), ("nu", self.nu)] {
            Error::unless((1.0 / LIMIT..=LIMIT).contains(&value), name, value, "positive, between 1e-6 and 1e6")?;
        }
        let phases = self.boundary.map(|theta| ("a boundary phase", theta));
        for (name, value) in [("csw", self.csw_space), ("csw", self.csw_time)].into_iter().chain(phases) {
            Error::unless(value.abs() <= LIMIT, name, value, "finite and at most 1e6 in size")?;
        }
        let diagonal = self.diagonal();
        Error::unless(diagonal.abs() >= 1.0 / LIMIT, "mass + 1 + 3 nu/xi0", diagonal, "away from zero")
    }

    /// exp(iπθ_μ), exact for whole θ_μ.
    pub fn boundary_phase(&self, mu: usize) -> Complex64 {
        let theta = self.boundary[mu];
        let phase = Complex64::cis(std::f64::consts::PI * theta);
        if theta.fract() == 0.0 { phase.re.round().into() } else { phase }
    }

    /// A bound on ‖M‖.
    pub fn norm_bound(&self) -> f64 {
        let hops = 1.0 + 3.0 * self.hop_weight(0);
        self.diagonal().abs() + hops + 1.5 * (self.clover_weight(3).abs() + self.clover_weight(0).abs())
    }

    /// The site-diagonal term without the clover term, m + 1 + 3ν/ξ₀.
    pub fn diagonal(&self) -> f64 {
        self.mass + 1.0 + 3.0 * self.hop_weight(0)
    }

    pub(crate) fn hop_weight(&self, mu: usize) -> f64 {
        if mu < 3 { self.nu / self.xi0 } else { 1.0 }
    }

    /// c_μν for μ < ν.
    pub(crate) fn clover_weight(&self, nu: usize) -> f64 {
        if nu == 3 { self.csw_time } else { self.csw_space / self.xi0 }
    }
}
