//! The sixteen mesons tr[γ5 S_b† γ5 Γ S_a Γ].
//!
//! Row i of every Γ has its one entry in column i ⊕ p, for one of four patterns p. So all sixteen are signed sums of
//! the four sets of colour traces tr[S_b(i, j)† S_a(i ⊕ p, j ⊕ p)].

use bytemuck::Zeroable;
use compute::simd::Lanes;
use lattice::Complex64;
use lattice::internal::{Algebra, Complex, GAMMAS, Matrix};

use super::sums::MESONS;
use super::wide::{BLOCKS, block, splat};

/// For each meson, its p and the weight of each trace.
pub struct Mesons([(usize, [Complex64; BLOCKS]); MESONS]);

impl Mesons {
    pub fn new() -> Self {
        Self(GAMMAS.map(|gamma| {
            let left = GAMMAS[15].times(gamma);
            let right = gamma.times(GAMMAS[15]);
            let (p, _) = gamma.entry(0);
            (p, std::array::from_fn(|n| left.entry(n / 4).1 * right.entry((n % 4) ^ p).1))
        }))
    }

    #[inline(always)]
    pub fn contract<L: Lanes<f64>>(
        &self,
        simd: L,
        [a, b]: [&[Matrix<L::Vector>]; 2],
        mesons: &mut [Complex<L::Vector>],
    ) {
        let mut traces = <[[Complex<L::Vector>; BLOCKS]; 4]>::zeroed();
        for (p, traces) in traces.iter_mut().enumerate() {
            for (n, trace) in traces.iter_mut().enumerate() {
                *trace = simd.inner(b[n].as_flattened(), a[n ^ block(0, p, p)].as_flattened());
            }
        }
        for (meson, (p, weights)) in mesons.iter_mut().zip(&self.0) {
            *meson = Zeroable::zeroed();
            for (&weight, &trace) in weights.iter().zip(&traces[*p]) {
                *meson = simd.add_times(*meson, splat(simd, weight), trace);
            }
        }
    }
}
