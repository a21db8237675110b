//! Stochastic estimates. For noise η with ⟨η η†⟩ = 1 and ψ = S η, Σ_x η†(x) Γ ψ(x) estimates Σ_x tr[Γ S(x, x)].

use lattice::{Complex64, Gamma, Spinor, SpinorField};

use super::{MESONS, from_source, inner};
use crate::report::NoiseReport;

/// η† Γ ψ.
#[inline(always)]
pub(super) fn bilinear(eta: &Spinor, gamma: Gamma, psi: &Spinor) -> Complex64 {
    let mut sum = Complex64::ZERO;
    for spin in 0..4 {
        let (other, value) = gamma.entry(spin);
        sum += value * inner(&eta[spin], &psi[other]);
    }
    sum
}

/// Collective: adds one column's share, out of `hits` hits, to the loops and the pion.
pub(crate) fn add_noise_column(report: &mut NoiseReport, hits: usize, eta: &SpinorField, psi: &SpinorField) {
    let gammas: [Gamma; MESONS] = std::array::from_fn(Gamma::new);
    let sums = eta.lattice().sum_by_slice(2 * (MESONS + 1), |index, sums| {
        let (eta, psi, sums) =
            (&eta.sites()[index], &psi.sites()[index], bytemuck::cast_slice_mut::<_, Complex64>(sums));
        if *eta != [[Complex64::ZERO; 3]; 4] {
            sums.iter_mut().zip(gammas).for_each(|(sum, gamma)| *sum += bilinear(eta, gamma, psi));
        }
        sums[MESONS] += psi.as_flattened().iter().map(Complex64::norm_sqr).sum::<f64>();
    });
    let series = |channel, first| from_source::<Complex64>(bytemuck::cast_slice(&sums), MESONS + 1, channel, first);
    for (n, total) in report.loops.iter_mut().enumerate() {
        total.iter_mut().zip(series(n, 0)).for_each(|(total, term)| *total += term / hits as f64);
    }
    let pion = series(MESONS, report.source.origin()[3]);
    report.pion.iter_mut().zip(pion).for_each(|(total, term)| *total += term.re / hits as f64);
}
