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
use crate::fields::wide::{GROUP, WideSu3, wide};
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

    /// Collective: gives the link of a site's hop in this frame, from the site's index and the hop.
    pub fn links<'a>(&'a self, gauge: &'a GaugeField) -> impl Fn(usize, usize) -> Su3 + Sync + 'a {
        let links = gauge.padded();
        let rotations = Padded::new(gauge.lattice(), &self.rotations);
        move |index, hop| {
            let u = links.around(index);
            let g = rotations.around(index);
            let mu = hop / 2;
            match hop % 2 {
                0 => *g * u[mu] * g.up(mu).adjoint(),
                _ => *g * (*g.down(mu) * u.down(mu)[mu]).adjoint(),
            }
        }
    }

    /// G F G†, for matrices that act on the colours of each site of a group.
    pub fn enter_matrices<const N: usize>(&self, indices: [usize; GROUP], matrices: [WideSu3; N]) -> [WideSu3; N] {
        let g = WideSu3::of(indices.map(|index| &self.rotations[index]));
        matrices.each_ref().map(|f| wide!(g, f => g * f * g.adjoint()))
    }

    /// A site's spinor in this frame.
    #[inline]
    pub fn enter(&self, index: usize, psi: &Spinor) -> Spinor {
        transform(&self.rotations[index], 1.0, psi)
    }

    /// The inverse of [`enter`](Self::enter).
    #[inline]
    pub fn leave(&self, index: usize, psi: &Spinor) -> Spinor {
        transform(&self.rotations[index].adjoint(), -1.0, psi)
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
