//! The frame in which the kernel works. It is chosen so that a hop in time takes no arithmetic.
//!
//! **Colour.** With G = 1 on a rank's first time slice and G(x + t) = G(x) U_t(x), the links G(x) U_μ(x) G(x + μ)† are
//! in temporal gauge: those in time are 1, except where they leave the rank's box.
//!
//! **Spin.** A spinor with upper spins u and lower spins l becomes (u − l, u + l)/√2. That leaves the spatial γ_μ as
//! they are, and makes γ5 the exchange of the two halves. (1 − γ_t)/2 keeps the upper half, and (1 + γ_t)/2 the lower.
//!
//! Both changes are unitary, so norms and inner products are those of the fields outside.

use std::f64::consts::FRAC_1_SQRT_2;

use compute::Buffer;

use crate::fields::algebra::colours;
use crate::fields::wide::{GROUP, Group, WideSu3, wide};
use crate::geometry::for_each_site;
use crate::ranks::padded::Padded;
use crate::{GaugeField, Spinor, Su3};

pub(crate) struct Frame {
    /// G, in natural order.
    rotations: Buffer<Su3>,
}

impl Frame {
    pub fn new(gauge: &GaugeField) -> Self {
        let region = gauge.lattice().region();
        let slice = region.volume() / region.local[3];
        let mut rotations = Buffer::zeros(region.volume());
        let (mut earlier, later) = rotations.split_at_mut(slice);
        earlier.fill(Su3::ONE);
        for (now, links) in later.chunks_mut(slice).zip(gauge.links().chunks(slice)) {
            // Rounding would otherwise add up along t, and G must stay unitary.
            for_each_site(now, |index, g| *g = (earlier[index] * links[index][3]).reunitarized());
            earlier = now;
        }
        Self { rotations }
    }

    /// Collective.
    pub fn links<'a>(&'a self, gauge: &'a GaugeField) -> FrameLinks<'a> {
        FrameLinks { links: gauge.padded(), rotations: Padded::new(gauge.lattice(), self.rotations.as_chunks().0) }
    }

    /// G F G†, for matrices that act on the colours of each site of a group.
    pub fn enter_matrices(&self, indices: [usize; GROUP], matrices: &mut [WideSu3]) {
        let g = WideSu3::of(indices.map(|index| &self.rotations[index]));
        matrices.iter_mut().for_each(|f| *f = wide!(g, f => g * f * g.adjoint()));
    }

    #[inline(always)]
    pub fn prefetch(&self, index: usize) {
        compute::simd::prefetch(&self.rotations[index], 1);
    }

    /// A site's spinor in this frame.
    #[inline(always)]
    pub fn enter(&self, index: usize, psi: &Spinor) -> Spinor {
        transform(&self.rotations[index], 1.0, psi)
    }

    /// The inverse of [`enter`](Self::enter).
    #[inline(always)]
    pub fn leave(&self, index: usize, psi: &Spinor) -> Spinor {
        transform(&self.rotations[index].adjoint(), -1.0, psi)
    }
}

/// The links of a field in a frame.
pub(crate) struct FrameLinks<'a> {
    links: Padded<'a, [Su3; 4]>,
    rotations: Padded<'a, [Su3; 1]>,
}

impl FrameLinks<'_> {
    /// Gives the link of each hop from these sites.
    pub fn around(&self, indices: [usize; GROUP]) -> impl Fn(usize) -> WideSu3 {
        let links = Group::new(&self.links, indices);
        let rotations = Group::new(&self.rotations, indices);
        let g = rotations.here(0);
        move |hop| {
            let mu = hop / 2;
            if hop % 2 == 0 {
                let u = links.here(mu);
                let ahead = rotations.at(|x| x.up(mu), 0);
                wide!(g, u, ahead => g * u * ahead.adjoint())
            } else {
                let u = links.at(|x| x.down(mu), mu);
                let behind = rotations.at(|x| x.down(mu), 0);
                wide!(g, u, behind => g * (behind * u).adjoint())
            }
        }
    }
}

/// g (u − sign · l, l + sign · u)/√2.
#[inline(always)]
fn transform(g: &Su3, sign: f64, psi: &Spinor) -> Spinor {
    let mut result = *psi;
    for (spin, sign) in [-sign, -sign, sign, sign].into_iter().enumerate() {
        result[spin] = g.apply(&colours!(c => (psi[spin][c] + psi[spin ^ 2][c] * sign) * FRAC_1_SQRT_2));
    }
    result
}
