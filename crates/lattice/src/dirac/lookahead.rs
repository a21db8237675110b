//! The memory that the next sites will miss in the inner caches. The hardware does not foresee such bursts, and asking
//! for them all at once blocks the loads of the present site, so they are asked for a little at each spatial step.

use std::ptr::{from_ref, null};

use compute::simd::prefetch;

use super::layout::{Neighbours, SPATIAL_HOPS};
use super::site::Links;
use crate::algebra::{Block, Half, Spinor};

const LINE: usize = 64;

pub(super) struct Lookahead {
    /// The neighbours in time, each the size of half a spinor.
    halves: [*const u8; 2],
    /// The neighbour ahead in z, and the output.
    spinors: [*const u8; 2],
    /// The spinor of the local term, or null.
    other: *const u8,
    /// A third of a site's links, which is the size of a spinor too, or null.
    links: *const u8,
    /// Whether the block has too few vectors to share out all three thirds.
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
        let after = |spinor| from_ref::<Spinor<V>>(spinor).wrapping_add(1).cast();
        let third = from_ref(links).wrapping_add(2).cast::<Spinor<V>>().wrapping_add(vector);
        Self {
            halves: [t_ahead.cast(), t_behind.cast::<Half<V>>().wrapping_add(1).cast()],
            spinors: [z_ahead.cast(), after(out)],
            other: other.map_or(null(), after),
            links: if vector < 3 { third.cast() } else { null() },
            all_links: vectors < 3 && vector == 0,
            blocks: blocks
                .filter(|_| vector + 1 == vectors)
                .map_or(null(), |blocks| from_ref(blocks).wrapping_add(1).cast()),
        }
    }

    #[inline(always)]
    pub fn step<V>(&self, step: usize) {
        let ask = |start: *const u8, halves: usize| {
            let lines = halves * size_of::<Half<V>>() / LINE;
            let share = lines * step / SPATIAL_HOPS..lines * (step + 1) / SPATIAL_HOPS;
            share.for_each(|line| prefetch(start.wrapping_add(line * LINE)));
        };
        self.halves.iter().for_each(|&start| ask(start, 1));
        self.spinors.iter().for_each(|&start| ask(start, 2));
        if self.all_links {
            ask(self.links, 6);
        } else if !self.links.is_null() {
            ask(self.links, 2);
        }
        if !self.other.is_null() {
            ask(self.other, 2);
        }
        if !self.blocks.is_null() {
            ask(self.blocks, 6);
        }
    }
}
