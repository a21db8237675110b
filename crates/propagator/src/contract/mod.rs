//! Correlators: sums over time slices of products of propagators. Time counts from the source's slice.

mod loops;
mod meson;
mod nucleon;

use lattice::{Complex64, Gamma};
use serde::{Deserialize, Serialize};

pub(crate) use self::loops::NoiseSums;
use crate::Propagator;
use crate::periodic::Twist;
use crate::propagator::{Site, site_of};
use crate::source::plane_wave;

/// A spatial momentum in units of 2π/L.
pub type Momentum = [i32; 3];

const MESONS: usize = 16;

/// The two-point functions at one momentum, by time from the source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Correlators {
    /// The sink sum has the weight exp(−i p·(x − x₀)), where x₀ is a point source's site and otherwise zero.
    pub momentum: Momentum,
    /// Σ_x tr[γ5 S† γ5 Γ(n) S Γ(n)] by n.
    pub mesons: Vec<Vec<Complex64>>,
    /// The nucleon, projected with (1 + γ_t)/2.
    pub nucleon: Vec<Complex64>,
}

impl Correlators {
    /// The real part of meson 15.
    pub fn pion(&self) -> Vec<f64> {
        self.mesons[15].iter().map(|c| c.re).collect()
    }
}

/// The PCAC quark mass, always with a point sink and without improvement of the axial current.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Pcac {
    /// A(t) = −Σ_x tr[S† γ_t S].
    pub axial: Vec<f64>,
    /// P(t) = Σ_x tr[S† S].
    pub pion: Vec<f64>,
    /// (A(t + 1) − A(t − 1)) / 4 P(t); zero where P is.
    pub mass: Vec<f64>,
}

impl Pcac {
    pub(crate) fn new(axial: Vec<f64>, pion: Vec<f64>) -> Self {
        let n = pion.len();
        let ratio = |t: usize| {
            if pion[t] == 0.0 { 0.0 } else { (axial[(t + 1) % n] - axial[(t + n - 1) % n]) / (4.0 * pion[t]) }
        };
        Self { mass: (0..n).map(ratio).collect(), axial, pion }
    }
}

/// Collective: the correlators at each momentum.
pub(crate) fn correlators(propagator: &Propagator, momenta: &[Momentum]) -> Vec<Correlators> {
    let Propagator { columns, origin, action, .. } = propagator;
    let (lattice, channels) = (columns[0].lattice(), MESONS + 1);
    let (dims, width) = (lattice.dims(), 2 * channels * momenta.len());
    // Three quarks have crossed the boundary where the sink lies before the source.
    let wrapped = action.boundary_phase(3).powu(3);
    let twist = Twist::new(action, *origin);
    let sums = lattice.sum_by_slice(width, |index, sums| {
        let x = lattice.region().coords(index);
        let site = site_of(columns, index);
        let nucleon = nucleon::at_site(&site) * if x[3] < origin[3] { wrapped } else { Complex64::ONE };
        // The twist cancels in a meson.
        let nucleon = nucleon * twist.phase(x, dims).conj().powu(3);
        let mesons = meson::at_site(&site);
        for (&p, sums) in momenta.iter().zip(bytemuck::cast_slice_mut::<_, Complex64>(sums).chunks_mut(channels)) {
            let phase = plane_wave(p, *origin, dims) * plane_wave(p, x, dims).conj();
            sums.iter_mut().zip(mesons.iter().chain([&nucleon])).for_each(|(sum, term)| *sum += phase * term);
        }
    });
    let sums: &[Complex64] = bytemuck::cast_slice(&sums);
    let series = |channel| from_source(sums, width / 2, channel, origin[3]);
    let at = |(i, &momentum)| Correlators {
        momentum,
        mesons: (0..MESONS).map(|n| series(i * channels + n)).collect(),
        nucleon: series(i * channels + MESONS),
    };
    momenta.iter().enumerate().map(at).collect()
}

/// Collective.
pub(crate) fn pcac(propagator: &Propagator) -> Pcac {
    let sums = propagator.columns[0].lattice().sum_by_slice(2, |index, sums| {
        for psi in propagator.columns.iter().map(|column| &column.sites()[index]) {
            sums[0] -= loops::bilinear(psi, const { Gamma::new(8) }, psi).re;
            sums[1] += psi.as_flattened().iter().map(Complex64::norm_sqr).sum::<f64>();
        }
    });
    let [axial, pion] = [0, 1].map(|channel| from_source(&sums, 2, channel, propagator.origin[3]));
    Pcac::new(axial, pion)
}

/// Σ x̄ y.
#[inline(always)]
fn inner(x: &[Complex64], y: &[Complex64]) -> Complex64 {
    let mut sum = Complex64::ZERO;
    for (x, y) in x.iter().zip(y) {
        sum += x.conj() * y;
    }
    sum
}

/// One channel of sums that hold `width` channels a slice, starting at slice `first`.
fn from_source<V: Copy>(sums: &[V], width: usize, channel: usize, first: usize) -> Vec<V> {
    let mut series: Vec<V> = sums.iter().skip(channel).step_by(width).copied().collect();
    series.rotate_left(first);
    series
}
