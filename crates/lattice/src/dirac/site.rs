//! The innermost code: the eight hops into one vector site of one vector, as a straight line of arithmetic.
//!
//! (1 ∓ γ_μ) has rank two. So only spins 0 and 1 of the projected neighbour are multiplied by the link, and spins 2 and
//! 3 of the result follow from them through γ_μ.

use std::hint::black_box;
use std::ptr::from_ref;

use compute::Real;
use compute::simd::{Lanes, prefetch};

use super::layout::{HOPS, Neighbours};
use crate::algebra::{Algebra, Block, Colour, Spinor, colours};
use crate::gamma::GAMMA;

/// The first two rows of a site's eight links.
pub(super) type Links<V> = [[Colour<V>; 2]; HOPS];

pub(super) struct Hops<'a, T: Real, L: Lanes<T>> {
    pub simd: L,
    pub links: &'a Links<L::Vector>,
    pub third_rows: &'a [Colour<L::Vector>; HOPS],
    pub spinors: [&'a Spinor<L::Vector>; HOPS],
    pub lookahead: Option<Lookahead>,
}

impl<T: Real, L: Lanes<T>> Hops<'_, T, L> {
    /// Sets `sum` to H ψ.
    #[inline(always)]
    pub fn sum(&self, spatial_weight: f64, sum: &mut Spinor<L::Vector>) {
        let _: [(); 3] = colours!(mu => self.add_direction(mu, sum));
        if spatial_weight != 1.0 {
            let weight = self.simd.splat(T::narrow(spatial_weight));
            for spin in 0..4 {
                sum[spin] = colours!(c => self.simd.scale(weight, sum[spin][c]));
            }
        }
        self.add_direction(3, sum);
    }

    #[inline(always)]
    fn add_direction(&self, mu: usize, sum: &mut Spinor<L::Vector>) {
        self.add_spin(mu, 0, sum);
        self.add_spin(mu, 1, sum);
    }

    /// One spin of both hops along μ: their sum goes to that spin, and their difference through γ_μ to its partner.
    /// Taking the hops in pairs halves the traffic to `sum`, which does not fit in AVX2's registers.
    #[inline(always)]
    fn add_spin(&self, mu: usize, spin: usize, sum: &mut Spinor<L::Vector>) {
        // Hidden from the optimiser, which would keep links and sums in registers that it does not have.
        let (this, sum) = black_box((self, sum));
        let (simd, partner) = (self.simd, GAMMA[mu].column[spin]);
        let zero = [simd.splat(T::zero()); 2];

        if let Some(lookahead) = &this.lookahead {
            lookahead.step::<L::Vector>(2 * mu + spin);
        }
        // Column by column, which keeps twelve independent sums in flight.
        let [mut forward, mut backward] = [[zero; 3]; 2];
        let _: [(); 3] = colours!(j => {

            this.add_column(2 * mu, spin, j, &mut forward);
            this.add_column(2 * mu + 1, spin, j, &mut backward);
        });
        let _: [(); 3] = colours!(c => {
            let both = simd.add_turned(backward[c], 0, forward[c]);
            let difference = simd.add_turned(backward[c], 2, forward[c]);
            sum[spin][c] = if mu == 0 { both } else { simd.add_turned(sum[spin][c], 0, both) };
            let lower = if mu == 0 { zero } else { sum[partner][c] };
            sum[partner][c] = simd.add_turned(lower, GAMMA[mu].power_of_i[partner], difference);
        });
    }

    /// Column `j` of a link's product with one spin of the projected neighbour.
    #[inline(always)]
    fn add_column(&self, hop: usize, spin: usize, j: usize, product: &mut Colour<L::Vector>) {
        let (simd, half) = (self.simd, self.simd.project(hop, spin, j, self.spinors[hop]));
        *product = colours!(c => {
            let entry = if c == 2 { self.third_rows[hop][j] } else { self.links[hop][c % 2][j] };
            if j == 0 { simd.times(entry, half) } else { simd.add_times(product[c], entry, half) }
        });
    }
}

/// The memory that the next sites will miss in the inner caches. The hardware does not foresee such bursts, and asking
/// for them all at once blocks the loads of the present site, so they are asked for a little at each of 8 steps.
pub(super) struct Lookahead {
    /// Each the size of a spinor.
    spinors: [*const u8; 4],
    /// The spinor of the local term, or null.
    other: *const u8,
    /// A quarter of a site's links, which is that size too.
    links: *const u8,
    /// Whether the block has too few vectors to share out all four quarters.
    all_links: bool,
    /// Clover blocks, the size of three spinors, or null.
    blocks: *const u8,
}

impl Lookahead {
    #[inline(always)]
    pub fn new<V>(
        links: &Links<V>,
        blocks: Option<&[Block<V>; 2]>,
        (vector, vectors): (usize, usize),
        input: &[Spinor<V>],
        next: &Neighbours,
        other: Option<&Spinor<V>>,
        out: &Spinor<V>,
    ) -> Self {
        let [z_ahead, t_ahead, t_behind] = [4, 6, 7].map(|hop| input.as_ptr().wrapping_add(next.site[hop] as usize));
        let after = |spinor| from_ref::<Spinor<V>>(spinor).wrapping_add(1);
        Self {
            spinors: [t_ahead, t_behind, z_ahead, after(out)].map(<*const _>::cast),
            other: other.map_or(std::ptr::null(), |other| after(other).cast()),
            links: from_ref(links).wrapping_add(2).cast::<Spinor<V>>().wrapping_add(vector % 4).cast(),
            all_links: vectors < 4 && vector == 0,
            blocks: blocks
                .filter(|_| vector + 1 == vectors)
                .map_or(std::ptr::null(), |blocks| from_ref(blocks).wrapping_add(1).cast()),
        }
    }

    #[inline(always)]
    fn step<V>(&self, step: usize) {
        const LINE: usize = 64;
        // Lines are numbered through all the streams in turn, and dealt out evenly to the steps.
        let lines = size_of::<Spinor<V>>() / LINE;
        let share = |streams: usize| streams * lines * step / 8..streams * lines * (step + 1) / 8;
        let ask =
            |start: *const u8, streams: usize| share(streams).for_each(|n| prefetch(start.wrapping_add(n * LINE)));
        share(4).for_each(|n| prefetch(self.spinors[n % 4].wrapping_add(n / 4 * LINE)));
        if self.all_links {
            ask(self.links, 4)
        } else {
            ask(self.links, 1)
        }
        if !self.other.is_null() {
            ask(self.other, 1);
        }
        if !self.blocks.is_null() {
            ask(self.blocks, 3);
        }
    }
}
