//! Stochastic estimates. For noise η with ⟨η η†⟩ = 1 and ψ = S η, Σ_x η†(x) Γ ψ(x) estimates Σ_x tr[Γ S(x, x)].

use lattice::{Complex64, Gamma, SpinorField};
use serde::{Deserialize, Serialize};

use super::sums::{MESONS, bilinear, from_source};

/// Loops and the pion, summed over some columns of a noise source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NoiseSums {
    /// Σ_x η† Γ(n) ψ by n and absolute time.
    pub loops: Vec<Vec<Complex64>>,
    /// Σ_x ψ† ψ by time from the source.
    pub pion: Vec<f64>,
}

impl NoiseSums {
    /// The sum over no column.
    pub fn zeros(slices: usize) -> Self {
        Self { loops: vec![vec![Complex64::ZERO; slices]; MESONS], pion: vec![0.0; slices] }
    }

    /// Collective: one column's share of the mean over `hits` hits, where ψ = S η.
    pub fn of_column(eta: &SpinorField, psi: &SpinorField, hits: usize, source_slice: usize) -> Self {
        let gammas: [Gamma; MESONS] = std::array::from_fn(Gamma::new);
        let sums = eta.lattice().sum_by_slice(2 * (MESONS + 1), |index, sums| {
            let eta = &eta.sites()[index];
            let psi = &psi.sites()[index];
            let sums: &mut [Complex64] = bytemuck::cast_slice_mut(sums);
            if *eta != [[Complex64::ZERO; 3]; 4] {
                sums.iter_mut().zip(gammas).for_each(|(sum, gamma)| *sum += bilinear(eta, gamma, psi));
            }
            sums[MESONS] += psi.as_flattened().iter().map(Complex64::norm_sqr).sum::<f64>();
        });
        let means: Vec<Complex64> =
            bytemuck::cast_slice::<_, Complex64>(&sums).iter().map(|sum| sum / hits as f64).collect();
        Self {
            loops: (0..MESONS).map(|n| from_source(&means, MESONS + 1, n, 0)).collect(),
            pion: from_source(&means, MESONS + 1, MESONS, source_slice).iter().map(|mean| mean.re).collect(),
        }
    }

    /// Adds `other`, which has as many slices.
    pub fn add(&mut self, other: &Self) {
        other.add_to(&mut self.loops, &mut self.pion);
    }

    pub(crate) fn add_to(&self, loops: &mut [Vec<Complex64>], pion: &mut [f64]) {
        for (total, term) in loops.iter_mut().flatten().zip(self.loops.iter().flatten()) {
            *total += term;
        }
        for (total, term) in pion.iter_mut().zip(&self.pion) {
            *total += term;
        }
    }
}
