//! Gaussian smearing of quark fields, on APE-smeared links if asked.
//!
//! Gaussian smearing is (1 + width²/(4 steps) Δ)^steps, with Δ the covariant Laplacian in space. It does not mix spins
//! or time slices, so a slice at a time goes through all the steps while it is in cache, with its spins in SIMD lanes.
//!
//! An APE step replaces each spatial link by the SU(3) matrix of largest Re tr overlap with weight · U plus its four
//! spatial staples.

use std::array::from_fn;

use compute::simd::{Kernel, Lanes};
use compute::{Buffer, Isa, Real};

use crate::gauge::staples;
use crate::geometry::for_each_site;
use crate::heat_bath::through_subgroups;
use crate::padded::Padded;
use crate::{Complex64, GaugeField, SpinorField, Su3};

impl GaugeField {
    /// Collective: the field after one APE step. Time links are left alone.
    #[must_use]
    pub fn ape_step(&self, weight: f64) -> Self {
        let padded = self.padded();
        Self::from_fn(self.lattice(), |index| {
            let u = padded.around(index);
            from_fn(|mu| if mu < 3 { nearest_su3(u[mu] * weight + staples(&u, mu, 3), u[mu]) } else { u[mu] })
        })
    }
}

/// The SU(3) matrix of largest overlap with `target`: each subgroup in turn takes its best value until none moves.
fn nearest_su3(target: Su3, fallback: Su3) -> Su3 {
    const MAX_SWEEPS: usize = 1000;
    let mut link = stationary_guess(&target).unwrap_or(fallback);
    for _ in 0..MAX_SWEEPS {
        let mut movement = 0.0;
        link = through_subgroups(link, target, |w| {
            let rotation = w.aligning();
            movement += (rotation.a - 1.0).norm_sqr() + rotation.b.norm_sqr();
            rotation
        });
        if movement < 1e-26 {
            break;
        }
    }
    link
}

/// The maximum in closed form, when V is not too far from a multiple of SU(3).
///
/// There V†U = S + iλ with S = √(V†V − λ²), and det U = 1 fixes the real number λ through Π(sᵢ + iλ) = conj(det V).
fn stationary_guess(v: &Su3) -> Option<Su3> {
    let square = v.adjoint() * *v;
    let mean = square.real_trace() / 3.0;
    let traceless = square - Su3::ONE * mean;
    let spread = (traceless.overlap(&traceless) / 6.0).sqrt().max(1e-100);
    let angle = (traceless.determinant().re / (2.0 * spread.powi(3))).clamp(-1.0, 1.0).acos() / 3.0;
    let (sin, cos) = angle.sin_cos();
    let eigenvalues = [2.0 * cos, 3f64.sqrt() * sin - cos, -(3f64.sqrt()) * sin - cos].map(|e| mean + spread * e);

    let roots = |lambda: f64| eigenvalues.map(|e| (e - lambda * lambda).sqrt());
    let (determinant, mut lambda) = (v.determinant(), 0.0);
    for _ in 0..4 {
        let s = roots(lambda);
        let mismatch = s.iter().fold(determinant, |product, &s| product * Complex64::new(s, lambda));
        lambda -= mismatch.im / mismatch.re / s.iter().map(|s| s.recip()).sum::<f64>();
    }

    // Cayley-Hamilton gives S from its square and the symmetric functions of its eigenvalues.
    let [a, b, c] = roots(lambda);
    let (e1, e2, e3) = (a + b + c, a * b + b * c + c * a, a * b * c);
    let q = square - Su3::ONE * (lambda * lambda);
    let mut shifted = (Su3::ONE * (e1 * e3) + q * (e1 * e1 - e2) - q * q) * (e1 * e2 - e3).recip();
    (0..3).for_each(|i| shifted.0[i][i].im = lambda);
    // V⁻† is the conjugate cofactor matrix over conj(det V); reunitarizing removes the modulus and supplies row 2.
    let cofactors = |i: usize| Su3::from_rows(v.0[(i + 1) % 3], v.0[(i + 2) % 3]).0[2].map(|z| z * determinant);
    let guess = (Su3(from_fn(cofactors)) * shifted).reunitarized();
    (guess.overlap(v) > 0.0).then_some(guess)
}

/// A Gaussian smearing operator.
#[derive(Debug)]
pub struct Smearing<'a> {
    links: &'a GaugeField,
    hop: f64,
    steps: usize,
}

/// One site of two fields: colour, real or imaginary part, then field and spin.
type Site = [[[f64; SPINS]; 2]; 3];
const FIELDS: usize = 2;
const SPINS: usize = 4 * FIELDS;

impl<'a> Smearing<'a> {
    /// Smearing of this width in `steps` steps over the spatial links of `links`.
    pub fn new(links: &'a GaugeField, width: f64, steps: usize) -> Self {
        Self { links, hop: width * width / (4 * steps) as f64, steps }
    }

    /// Collective: smears each field in place.
    pub fn apply(&self, fields: &mut [SpinorField]) {
        let lattice = self.links.lattice();
        let region = lattice.region();
        let volume = region.volume() / region.local[3];
        let (mut now, mut next) = (Buffer::<Site>::zeros(volume), Buffer::<Site>::zeros(volume));
        for group in fields.chunks_mut(FIELDS) {
            // A point or wall source is zero on all slices but one.
            let occupied = lattice.sum_by_slice(1, |index, count| {
                count[0] += f64::from(group.iter().any(|field| field.sites()[index] != [[Complex64::ZERO; 3]; 4]));
            });
            for t in (0..region.local[3]).filter(|t| occupied[region.origin[3] + t] > 0.0) {
                let slice = t * volume..(t + 1) * volume;
                let links = Padded::slice(lattice, &self.links.links()[slice.clone()]);
                for_each_site(&mut now, |i, site| {
                    for (lane, spin) in group.iter().flat_map(|field| &field.sites()[slice.start + i]).enumerate() {
                        (0..3).for_each(|c| [site[c][0][lane], site[c][1][lane]] = [spin[c].re, spin[c].im]);
                    }
                });
                for _ in 0..self.steps {
                    let (links, psi, row) = (&links, &Padded::slice(lattice, &now), region.local[0]);
                    compute::threads::for_each_chunk(&mut next, row, |task, out| {
                        f64::dispatch(Isa::best(), Step { links, psi, hop: self.hop, first: task * row, out });
                    });
                    std::mem::swap(&mut now, &mut next);
                }
                for (f, field) in group.iter_mut().enumerate() {
                    for_each_site(&mut field.sites_mut()[slice.clone()], |i, site| {
                        *site =
                            from_fn(|s| from_fn(|c| Complex64::new(now[i][c][0][4 * f + s], now[i][c][1][4 * f + s])));
                    });
                }
            }
        }
    }
}

/// One smearing step on a row of sites.
struct Step<'a> {
    links: &'a Padded<'a, [Su3; 4]>,
    psi: &'a Padded<'a, Site>,
    hop: f64,
    first: usize,
    out: &'a mut [Site],
}

impl Kernel<f64> for Step<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<f64>>(self, simd: L) {
        let (centre, hop) = (simd.splat(1.0 - 6.0 * self.hop), simd.splat(self.hop));
        for (i, out) in self.out.iter_mut().enumerate() {
            let (u, psi) = (self.links.around(self.first + i), self.psi.around(self.first + i));
            for lane in (0..SPINS).step_by(L::COUNT) {
                let mut sum = [[simd.splat(0.0); 2]; 3];
                for mu in 0..3 {
                    add_transported::<L, false>(simd, &mut sum, &u[mu], &psi.up(mu), lane);
                    add_transported::<L, true>(simd, &mut sum, &u.down(mu)[mu], &psi.down(mu), lane);
                }
                for (c, part) in [(0, 0), (0, 1), (1, 0), (1, 1), (2, 0), (2, 1)] {
                    let own = simd.mul(centre, simd.load(&psi[c][part][lane..]));
                    simd.store(&mut out[c][part][lane..], simd.add_product(own, hop, sum[c][part]));
                }
            }
        }
    }
}

/// sum += U ψ, or U† ψ.
#[inline(always)]
fn add_transported<L: Lanes<f64>, const ADJOINT: bool>(
    simd: L,
    sum: &mut [[L::Vector; 2]; 3],
    u: &Su3,
    psi: &Site,
    lane: usize,
) {
    for j in 0..3 {
        let (re, im) = (simd.load(&psi[j][0][lane..]), simd.load(&psi[j][1][lane..]));
        for (i, [sum_re, sum_im]) in sum.iter_mut().enumerate() {
            let entry = if ADJOINT { u.0[j][i] } else { u.0[i][j] };
            let (a, b) = (simd.splat(entry.re), simd.splat(entry.im));
            let (x, y) = (simd.add_product(*sum_re, a, re), simd.add_product(*sum_im, a, im));
            (*sum_re, *sum_im) = if ADJOINT {
                (simd.add_product(x, b, im), simd.sub_product(y, b, re))
            } else {
                (simd.sub_product(x, b, im), simd.add_product(y, b, re))
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keyed_rng;

    #[test]
    fn no_su3_matrix_overlaps_more_than_the_projection() {
        let mut rng = keyed_rng(&[1]);
        for weight in [0.0, 1.0, 6.0].repeat(50) {
            let u = Su3::random(&mut rng);
            let target = (0..4).fold(u * weight, |sum, _| sum + Su3::random(&mut rng));
            let best = nearest_su3(target, u);
            assert!(best.defect() < 1e-12);
            for size in [1e-4, 0.1, 10.0].repeat(20) {
                let rival = (best + Su3::random(&mut rng) * size).reunitarized();
                assert!(rival.overlap(&target) <= best.overlap(&target) + 1e-12);
            }
        }
    }
}
