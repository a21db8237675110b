//! Gaussian smearing of quark fields.
//!
//! Gaussian smearing is (1 + width²/(4 steps) Δ)^steps, with Δ the covariant Laplacian in space. It does not mix spins
//! or time slices, so a slice at a time goes through all the steps while it is in cache, with its spins in SIMD lanes.
//!
//! Several smearings can share their steps. If K is the step of one, that of a weaker one is (1 − p) + p K with p ≤ 1, so its
//! n steps are the sum of the powers of K up to n, with binomial weights.

use std::array::from_fn;
use std::f64::consts::TAU;

use bytemuck::{cast_slice, cast_slice_mut};
use compute::Buffer;

use super::laplacian::{LANES, SliceLaplacian, Wide};
use crate::geometry::for_each_site;
use crate::{Complex64, GaugeField, Spinor, SpinorField};

/// The fields whose spins fill the lanes.
const FIELDS: usize = LANES / 4;
/// Δ reaches −12, so a step with a larger weight amplifies the roughest modes.
const LARGEST_STABLE_HOP: f64 = 1.0 / 6.0;

/// A Gaussian smearing operator.
#[derive(Debug)]
pub struct Smearing<'a> {
    links: &'a GaugeField,
    hop: f64,
    steps: usize,
    boost: [f64; 3],
    boundary: [f64; 3],
}

impl<'a> Smearing<'a> {
    /// Smearing of this width in `steps` steps over the spatial links of `links`.
    pub fn new(links: &'a GaugeField, width: f64, steps: usize) -> Self {
        Self { links, hop: width * width / (4 * steps) as f64, steps, boost: [0.0; 3], boundary: [0.0; 3] }
    }

    /// This smearing with each link U_k multiplied by exp(−2πi K_k/L_k), which favours quarks of momentum K.
    #[must_use]
    pub fn boosted(self, boost: [f64; 3]) -> Self {
        Self { boost, ..self }
    }

    /// This smearing for fields with the boundary phases θ. It acts on the periodic exp(−iπ Σ θ_k x_k/L_k) ψ(x).
    #[must_use]
    pub fn with_boundary(self, boundary: [f64; 3]) -> Self {
        Self { boundary, ..self }
    }

    /// Collective: smears each field in place.
    pub fn apply(&self, fields: &mut [SpinorField]) {
        let lattice = self.links.lattice();
        let region = lattice.region();
        let volume = region.slice_volume();
        // A point or wall source is zero on all slices but one.
        let occupied = lattice.sum_by_slice(1, |index, count| {
            if count[0] == 0.0 {
                count[0] = f64::from(fields.iter().any(|field| field.sites()[index] != Spinor::default()));
            }
        });
        let family = Family::of(&[self]);
        let mut lanes = family.lanes();
        for t in (0..region.local[3]).filter(|t| occupied[region.origin[3] + t] > 0.0) {
            let laplacian = self.laplacian(t);
            for group in fields.chunks_mut(FIELDS) {
                let mut slices =
                    Vec::from_iter(group.iter_mut().map(|field| &mut field.sites_mut()[t * volume..][..volume]));
                let smeared =
                    family.smear(&laplacian, &Vec::from_iter(slices.iter().map(|slice| &**slice)), &mut lanes);
                write_lanes(&laplacian, smeared[0], &mut slices);
            }
        }
    }

    /// Whether the two can be [applied together](Self::apply_all_to_slice). An unstable step would magnify the rounding
    /// errors of the other smearing.
    #[doc(hidden)]
    pub fn can_share_steps_with(&self, other: &Self) -> bool {
        let is_stable = |smearing: &Self| smearing.hop > 0.0 && smearing.hop <= LARGEST_STABLE_HOP;
        let has_same_laplacian =
            std::ptr::eq(self.links, other.links) && self.boost == other.boost && self.boundary == other.boundary;
        has_same_laplacian && is_stable(self) && is_stable(other)
    }

    /// Collective among the ranks that share it: applies each of some smearings that share their steps to this rank's `t`-th
    /// time slice of the `fields`. Each of `smeared` takes the slices of one smearing, one after the other.
    #[doc(hidden)]
    pub fn apply_all_to_slice(smearings: &[&Self], t: usize, fields: &[SpinorField], smeared: &mut [Buffer<Spinor>]) {
        let family = Family::of(smearings);
        let laplacian = smearings[0].laplacian(t);
        let volume = family.volume;
        let mut lanes = family.lanes();
        for (first, group) in (0..).step_by(FIELDS).zip(fields.chunks(FIELDS)) {
            let slices = Vec::from_iter(group.iter().map(|field| &field.sites()[t * volume..][..volume]));
            for (result, smeared) in family.smear(&laplacian, &slices, &mut lanes).into_iter().zip(&mut *smeared) {
                let mut slices = Vec::from_iter(smeared.chunks_mut(volume).skip(first).take(group.len()));
                write_lanes(&laplacian, result, &mut slices);
            }
        }
    }

    fn laplacian(&self, t: usize) -> SliceLaplacian {
        let extents = self.links.lattice().dims().extents();
        let of_links = from_fn(|k| Complex64::cis(-TAU * self.boost[k] / extents[k] as f64));
        SliceLaplacian::new(self.links, t, of_links, self.boundary)
    }
}

/// Smearings that share the powers of K = 1 + `hop` Δ.
struct Family {
    hop: f64,
    steps: usize,
    /// For each smearing, the weights of K⁰, K¹ and so on; `None` if it is just the last power.
    weights: Vec<Option<Vec<f64>>>,
    volume: usize,
}

/// A slice in SIMD lanes: the latest two powers of K, and a sum for each smearing that has weights.
struct Lanes {
    powers: [Buffer<Wide>; 2],
    sums: Vec<Buffer<Wide>>,
}

impl Family {
    fn of(smearings: &[&Smearing<'_>]) -> Self {
        let hop = smearings.iter().map(|smearing| smearing.hop).fold(0.0, f64::max);
        let steps = smearings.iter().map(|smearing| smearing.steps).fold(0, usize::max);
        let weights_of = |smearing: &&Smearing<'_>| {
            let is_last_power = smearings.len() == 1 || (smearing.hop == hop && smearing.steps == steps);
            (!is_last_power).then(|| binomial_weights(smearing.steps, smearing.hop / hop))
        };
        let volume = smearings[0].links.lattice().region().slice_volume();
        Self { hop, steps, weights: smearings.iter().map(weights_of).collect(), volume }
    }

    fn lanes(&self) -> Lanes {
        let sums = self.weights.iter().map(|weights| Buffer::zeros(if weights.is_some() { self.volume } else { 0 }));
        Lanes { powers: from_fn(|_| Buffer::zeros(self.volume)), sums: sums.collect() }
    }

    /// The `slices` under each smearing.
    fn smear<'l>(&self, laplacian: &SliceLaplacian, slices: &[&[Spinor]], lanes: &'l mut Lanes) -> Vec<&'l [Wide]> {
        let Lanes { powers: [now, before], sums } = lanes;
        for_each_site(now, |index, site| {
            *site = laplacian.enter(index, slices.iter().flat_map(|slice| &slice[index]));
        });
        for power in 1..=self.steps {
            laplacian.apply([1.0 - 6.0 * self.hop, self.hop, 0.0], now, before, power % 2 == 1);
            std::mem::swap(now, before);
            for (weights, sum) in self.weights.iter().zip(&mut *sums) {
                let Some(weights) = weights.as_ref().filter(|weights| power < weights.len()) else { continue };
                // The powers enter in pairs, which halves the passes over the sum.
                let of_sum = if power == 1 { 0.0 } else { 1.0 };
                if power % 2 == 1 {
                    combine(sum, of_sum, [(weights[power - 1], before), (weights[power], now)]);
                } else if power + 1 == weights.len() {
                    combine(sum, of_sum, [(0.0, before), (weights[power], now)]);
                }
            }
        }
        let now = &now[..];
        sums.iter().map(|sum| if sum.is_empty() { now } else { sum }).collect()
    }
}

/// The coefficients of (1 − p + p K)ⁿ.
fn binomial_weights(n: usize, p: f64) -> Vec<f64> {
    let mut weights = vec![0.0; n + 1];
    weights[0] = 1.0;
    for degree in 1..=n {
        for k in (1..=degree).rev() {
            weights[k] = (1.0 - p) * weights[k] + p * weights[k - 1];
        }
        weights[0] *= 1.0 - p;
    }
    weights
}

/// sum = `of_sum` · sum + two weighted terms.
fn combine(sum: &mut [Wide], of_sum: f64, [(a, x), (b, y)]: [(f64, &Buffer<Wide>); 2]) {
    const NUMBERS_PER_TASK: usize = 8192;
    let [x, y]: [&[f64]; 2] = [cast_slice(x), cast_slice(y)];
    compute::threads::for_each_chunk(cast_slice_mut::<_, f64>(sum), NUMBERS_PER_TASK, |task, sum| {
        let first = task * NUMBERS_PER_TASK;
        for ((sum, x), y) in sum.iter_mut().zip(&x[first..]).zip(&y[first..]) {
            *sum = of_sum * *sum + a * x + b * y;
        }
    });
}

fn write_lanes(laplacian: &SliceLaplacian, lanes: &[Wide], slices: &mut [&mut [Spinor]]) {
    const SITES_PER_TASK: usize = 64;
    compute::threads::for_each_chunk_of_all(slices, SITES_PER_TASK, |task, slices| {
        for offset in 0..slices[0].len() {
            let index = task * SITES_PER_TASK + offset;
            laplacian.leave(index, &lanes[index], slices.iter_mut().flat_map(|slice| &mut slice[offset]));
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Lattice;

    #[test]
    fn smearings_that_share_their_steps_damp_a_free_wave_each_by_its_own_factor() {
        let lattice = Lattice::new("6x4x4x2".parse().unwrap()).unwrap();
        let links = GaugeField::unit(&lattice);
        let wave = |index: usize| Complex64::cis(TAU * lattice.region().coords(index)[0] as f64 / 6.0);
        let fields = [1.0, 2.0, 3.0].map(|size| SpinorField::from_fn(&lattice, |index| [[size * wave(index); 3]; 4]));
        // The strongest step is not that of the longest smearing, and both odd and even numbers of steps occur.
        let sizes = [(1.0, 9), (1.5, 4), (0.5, 1), (1.0, 2), (2.25, 9)];
        for sizes in [&sizes[..], &sizes[..4]] {
            let smearings = Vec::from_iter(sizes.iter().map(|&(width, steps)| Smearing::new(&links, width, steps)));
            assert!(smearings.iter().all(|smearing| smearing.can_share_steps_with(&smearings[0])));
            let mut smeared = vec![Buffer::zeros(3 * 96); sizes.len()];
            Smearing::apply_all_to_slice(&Vec::from_iter(&smearings), 1, &fields, &mut smeared);
            for (&(width, steps), smeared) in sizes.iter().zip(&smeared) {
                // Δ has the eigenvalue 2 cos(2π/6) − 2 = −1 on this wave.
                let factor = (1.0 - width * width / (4 * steps) as f64).powi(steps as i32);
                for (place, site) in smeared.iter().enumerate() {
                    let expected = factor * (1 + place / 96) as f64 * wave(place % 96);
                    assert!(site.as_flattened().iter().all(|z| (z - expected).norm() < 1e-13), "{width},{steps}");
                }
            }
        }
        assert!(!Smearing::new(&links, 3.0, 4).can_share_steps_with(&Smearing::new(&links, 1.0, 9)));
    }
}
