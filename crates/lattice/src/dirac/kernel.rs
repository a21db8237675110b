//! The one kernel behind every Dirac operator: it evaluates a [`Formula`] in the [frame](super::frame).
//!
//! Each site stores the first two rows of its six spatial links, the backward ones already adjoint. They are loaded and
//! completed once, then serve the whole block.
#![allow(unsafe_code)]

use std::ops::Range;

use arrayvec::ArrayVec;
use bytemuck::{cast_slice, cast_slice_mut};
use compute::simd::{Kernel, Lanes};
use compute::threads::Disjoint;
use compute::{Buffer, Real};

use super::MAX_BLOCK;
use super::edges::Edge;
use super::formula::{Factor, Formula, Term};
use super::layout::{HOPS, Neighbours, SPATIAL_HOPS};
use super::lookahead::Lookahead;
use super::site::{Hops, Links};
use crate::algebra::{Algebra, Block, Colour, Spinor, colours};

/// Real numbers in a spinor.
pub(super) const SPINOR: usize = 24;
/// Real numbers in the stored links of a site.
pub(super) const LINKS: usize = SPATIAL_HOPS * 12;

/// The operator's tables for the parity hopped to.
#[derive(Clone, Copy)]
pub(super) struct Stencil<'a, T> {
    pub links: &'a [T],
    /// The links' third rows on a lattice that fits in cache; otherwise empty.
    pub third_rows: &'a [T],
    pub neighbours: &'a [Neighbours],
    pub edges: &'a [Edge<T>; HOPS],
    pub spatial_weight: f64,
    /// The hops to which something happens when they leave the cell, as bits.
    pub crossing_hops: u8,
    /// The hops that cross to another rank when they leave the cell, as bits.
    pub remote_hops: u8,
}

/// A formula on a range of vector sites: on those that need the halos if these are given, else on the others.
pub struct Pass<'a, T> {
    pub(super) stencil: Stencil<'a, T>,
    pub(super) formula: Formula<'a, T>,
    pub(super) halos: Option<&'a [Buffer<T>; HOPS]>,
    /// No other pass may write to these sites of `outputs` meanwhile.
    pub(super) sites: Range<usize>,
    pub(super) outputs: &'a [Disjoint<'a, T>],
}

impl<T: Real> Kernel<T> for Pass<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<T>>(self, simd: L) {
        let Self { stencil, formula, .. } = self;
        let all_links: &[Links<L::Vector>] = cast_slice(stencil.links);
        let hopped = Operand::<T, L::Vector>::new(formula.hopped, stencil.spatial_weight);
        let local = Operand::<T, L::Vector>::new(formula.local, 1.0);
        let (time_weight, exchange) = (T::narrow(2.0 / stencil.spatial_weight), if formula.gamma5 { 2 } else { 0 });
        let numbers = self.sites.start * SPINOR * L::COUNT..self.sites.end * SPINOR * L::COUNT;
        // SAFETY: this pass alone writes these sites.
        let own_sites = self.outputs.iter().map(|output| cast_slice_mut(unsafe { output.range(numbers.clone()) }));
        let mut outputs: ArrayVec<&mut [Spinor<L::Vector>], MAX_BLOCK> = own_sites.collect();
        let (vectors, kept) = (outputs.len(), T::narrow(formula.kept));

        let stored_rows: &[[Colour<L::Vector>; SPATIAL_HOPS]] =
            if stencil.third_rows.is_empty() { &[] } else { cast_slice(stencil.third_rows) };
        let zero = [[simd.splat(T::zero()); 2]; 3];
        let (mut rebuilt_rows, mut crossed, mut sum) = ([zero; SPATIAL_HOPS], [[zero; 4]; HOPS], [zero; 4]);
        for site in self.sites.clone() {
            if (stencil.neighbours[site].leaves_cell & stencil.remote_hops != 0) != self.halos.is_some() {
                continue;
            }
            let (links, next) =
                (&all_links[site], stencil.neighbours.get(site + 1).unwrap_or(&stencil.neighbours[site]));
            if stored_rows.is_empty() && !hopped.vectors.is_empty() {
                for hop in 0..SPATIAL_HOPS {
                    rebuilt_rows[hop] = simd.third_row(&links[hop]);
                }
            }
            let third_rows = stored_rows.get(site).unwrap_or(&rebuilt_rows);
            for (vector, output) in outputs.iter_mut().enumerate() {
                let (out, other) =
                    (&mut output[site - self.sites.start], local.vectors.get(vector).map(|other| &other[site]));
                if let Some(input) = hopped.vectors.get(vector) {
                    let (in_space, in_time) = self.gather(simd, site, vector, input, &mut crossed);
                    let blocks = hopped.blocks.get(site).or(local.blocks.get(site));
                    let lookahead = match stored_rows {
                        [] => Some(Lookahead::new(links, blocks, (vector, vectors), input, next, other, out)),
                        _ => None,
                    };
                    Hops { simd, links, third_rows, in_space, in_time, time_weight, lookahead }.sum(&mut sum);
                    hopped.apply_blocks(simd, site, &mut sum);
                }
                let mut product;
                let mut other = other;
                if let Some(plain) = other.filter(|_| !local.blocks.is_empty()) {
                    product = *plain;
                    local.apply_blocks(simd, site, &mut product);
                    other = Some(&product);
                }
                let (sum, other) = ((hopped.weight, &sum), other.map(|other| (local.weight, other)));
                match (other, formula.kept != 0.0) {
                    (None, false) => combine(simd, [sum], exchange, None, out),
                    (None, true) => combine(simd, [sum], exchange, Some(kept), out),
                    (Some(other), false) => combine(simd, [sum, other], exchange, None, out),
                    (Some(other), true) => combine(simd, [sum, other], exchange, Some(kept), out),
                }
            }
        }
    }
}

/// out = Σ weight · spinor + kept · out, where spin s of the result takes spin s ^ `exchange` of the terms.
#[inline(always)]
fn combine<T: Real, L: Lanes<T>, const N: usize>(
    simd: L,
    terms: [(T, &Spinor<L::Vector>); N],
    exchange: usize,
    kept: Option<T>,
    out: &mut Spinor<L::Vector>,
) {
    for (spin, out) in out.iter_mut().enumerate() {
        let spin = (spin ^ exchange) % 4;
        let mut total = colours!(c => simd.scale(simd.splat(terms[0].0), terms[0].1[spin][c]));
        for &(weight, psi) in &terms[1..] {
            total = colours!(c => simd.add_scaled(total[c], simd.splat(weight), psi[spin][c]));
        }
        if let Some(kept) = kept {
            total = colours!(c => simd.add_scaled(total[c], simd.splat(kept), out[c]));
        }
        *out = total;
    }
}

/// A [`Term`] in SIMD vectors `V`; empty if the formula lacks it.
struct Operand<'a, T, V> {
    vectors: ArrayVec<&'a [Spinor<V>], MAX_BLOCK>,
    blocks: &'a [[Block<V>; 2]],
    weight: T,
}

impl<'a, T: Real, V: bytemuck::Pod> Operand<'a, T, V> {
    fn new(term: Option<Term<'a, T>>, scale: f64) -> Self {
        let (Factor { weight, blocks }, vectors) = term.unwrap_or((Factor::number(0.0), &[]));
        Self {
            vectors: vectors.iter().map(|vector| cast_slice(vector)).collect(),
            blocks: blocks.map_or(&[], cast_slice),
            // The half undoes the doubling in `blocks_times`.
            weight: T::narrow(scale * weight * if blocks.is_some() { 0.5 } else { 1.0 }),
        }
    }

    #[inline(always)]
    fn apply_blocks<L: Lanes<T, Vector = V>>(&self, simd: L, site: usize, psi: &mut Spinor<V>) {
        if let Some(blocks) = self.blocks.get(site) {
            simd.blocks_times(blocks, psi);
        }
    }
}
