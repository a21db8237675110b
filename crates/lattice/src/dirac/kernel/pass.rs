//! The one kernel behind every Dirac operator: it evaluates a [`Formula`] in the [frame](super::frame).
//!
//! Each site stores the first two rows of its six spatial links, the backward ones already adjoint. They are loaded and
//! completed once, then serve the whole block.
#![allow(unsafe_code)]

use std::ops::Range;

use arrayvec::ArrayVec;
use bytemuck::{cast_slice, cast_slice_mut};
use compute::simd::{Kernel, Lanes, stream_fence};
use compute::threads::Disjoint;
use compute::{Buffer, Real};

use super::edges::Edge;
use super::formula::{Factor, Formula, MAX_BLOCK, Term};
use super::layout::{HOPS, Neighbours, SPATIAL_HOPS};
use super::lookahead::{Plan, Stream};
use super::site::{Hops, Links};
use crate::fields::algebra::{Algebra, Block, Colour, Spinor, colours};

/// Real numbers in a spinor.
pub(crate) const SPINOR: usize = 24;
/// Real numbers in the stored links of a site.
pub(crate) const LINKS: usize = SPATIAL_HOPS * 12;
const ALL_HOPS: u8 = u8::MAX;

/// The operator's tables for the parity hopped to.
#[derive(Clone, Copy)]
pub(crate) struct Stencil<'a, T> {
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
    pub(crate) stencil: Stencil<'a, T>,
    pub(crate) formula: Formula<'a, T>,
    pub(crate) halos: Option<&'a [Buffer<T>; HOPS]>,
    /// No other pass may write to these sites of `outputs` meanwhile.
    pub(crate) sites: Range<usize>,
    pub(crate) outputs: &'a [Disjoint<'a, T>],
    /// Whether the outputs will have left the cache before they are read, so that writing need not bring them there.
    pub(crate) is_large: bool,
}

impl<T: Real> Kernel<T> for Pass<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<T>>(self, simd: L) {
        let Self { stencil, formula, .. } = self;
        let all_links: &[Links<L::Vector>] = cast_slice(stencil.links);
        let hopped = Operand::<T, L::Vector>::new(formula.hopped, stencil.spatial_weight);
        let local = Operand::<T, L::Vector>::new(formula.local, 1.0);
        let time_weight = T::narrow(2.0 / stencil.spatial_weight);
        let numbers = self.sites.start * SPINOR * L::COUNT..self.sites.end * SPINOR * L::COUNT;
        // SAFETY: this pass alone writes these sites.
        let own_sites = self.outputs.iter().map(|output| cast_slice_mut(unsafe { output.range(numbers.clone()) }));
        let mut outputs: ArrayVec<&mut [Spinor<L::Vector>], MAX_BLOCK> = own_sites.collect();

        let stored_rows: &[[Colour<L::Vector>; SPATIAL_HOPS]] =
            if stencil.third_rows.is_empty() { &[] } else { cast_slice(stencil.third_rows) };
        let is_in_cache = !stored_rows.is_empty();
        let bypass_cache = self.is_large && formula.of_output == 0.0;
        let finish = Finish {
            exchange: if formula.gamma5 { 2 } else { 0 },
            of_output: T::narrow(formula.of_output),
            bypass_cache,
        };
        let plan = |vector| {
            let own = |v: usize| {
                let out = (!bypass_cache).then(|| Stream::new(outputs[v].as_ptr(), self.sites.start));
                [out, local.vectors.get(v).map(|other| Stream::new(other.as_ptr(), 0))]
            };
            let blocks = [hopped.blocks, local.blocks].into_iter().find(|blocks| !blocks.is_empty());
            let shared = [Some(Stream::new(all_links.as_ptr(), 0)), blocks.map(|b| Stream::new(b.as_ptr(), 0))];
            Plan::new(vector, &hopped.vectors, own, shared)
        };
        let plans: ArrayVec<_, MAX_BLOCK> = (0..hopped.vectors.len()).filter(|_| !is_in_cache).map(plan).collect();

        let zero = [[simd.splat(T::zero()); 2]; 3];
        let mut rebuilt_rows = [zero; SPATIAL_HOPS];
        let mut crossed = [[zero; 4]; HOPS];
        let mut sum = [zero; 4];
        let nothing = [zero; 4];
        for site in self.sites.clone() {
            if (stencil.neighbours[site].leaves_cell & stencil.remote_hops != 0) != self.halos.is_some() {
                continue;
            }
            let hops = formula.only_hops.map_or(ALL_HOPS, |hops| hops[site]);
            if hops == 0 && local.vectors.is_empty() {
                continue;
            }
            let links = &all_links[site];
            if !is_in_cache && !hopped.vectors.is_empty() {
                for hop in 0..SPATIAL_HOPS {
                    rebuilt_rows[hop] = simd.third_row(&links[hop]);
                }
            }
            let third_rows = stored_rows.get(site).unwrap_or(&rebuilt_rows);
            for (vector, output) in outputs.iter_mut().enumerate() {
                if let Some(input) = hopped.vectors.get(vector) {
                    let (mut in_space, mut in_time) = self.gather(simd, site, vector, input, &mut crossed);
                    if hops != ALL_HOPS {
                        drop_other_hops(hops, &mut in_space, &nothing);
                        drop_other_hops(hops >> SPATIAL_HOPS, &mut in_time, &nothing.as_chunks().0[0]);
                    }
                    let lookahead = plans.get(vector).map(|plan| plan.at(site, stencil.neighbours));
                    Hops { simd, links, third_rows, in_space, in_time, time_weight, lookahead }.sum(&mut sum);
                    hopped.apply_blocks(simd, site, &mut sum);
                }
                let mut product;
                let mut other = local.vectors.get(vector).map(|other| &other[site]);
                if let Some(plain) = other.filter(|_| !local.blocks.is_empty()) {
                    product = *plain;
                    local.apply_blocks(simd, site, &mut product);
                    other = Some(&product);
                }
                let sum = (hopped.weight, &sum);
                let out = &mut output[site - self.sites.start];
                match other {
                    None => finish.write(simd, [sum], out),
                    Some(other) => finish.write(simd, [sum, (local.weight, other)], out),
                }
            }
        }
        stream_fence();
    }
}

/// Puts `nothing` in the place of each neighbour whose bit in `hops` is clear.
#[inline(always)]
fn drop_other_hops<'a, V, const N: usize>(hops: u8, neighbours: &mut [&'a V; N], nothing: &'a V) {
    for (hop, neighbour) in neighbours.iter_mut().enumerate() {
        if hops >> hop & 1 == 0 {
            *neighbour = nothing;
        }
    }
}

/// How the terms of a site become its output.
#[derive(Clone, Copy)]
struct Finish<T> {
    /// Spin s of the result takes spin s ^ `exchange` of the terms.
    exchange: usize,
    of_output: T,
    bypass_cache: bool,
}

impl<T: Real> Finish<T> {
    /// out = Σ weight · spinor + of_output · out.
    #[inline(always)]
    fn write<L: Lanes<T>, const N: usize>(
        self,
        simd: L,
        terms: [(T, &Spinor<L::Vector>); N],
        out: &mut Spinor<L::Vector>,
    ) {
        for (spin, out) in out.iter_mut().enumerate() {
            let spin = (spin ^ self.exchange) % 4;
            let mut total = colours!(c => simd.scale(simd.splat(terms[0].0), terms[0].1[spin][c]));
            for &(weight, psi) in &terms[1..] {
                total = colours!(c => simd.add_scaled(total[c], simd.splat(weight), psi[spin][c]));
            }
            if self.bypass_cache {
                for (to, &value) in out.as_flattened_mut().iter_mut().zip(total.as_flattened()) {
                    // SAFETY: a pass that bypasses the cache never reads its output, and ends with the fence.
                    unsafe { simd.stream(to, value) };
                }
            } else if self.of_output.is_zero() {
                *out = total;
            } else {
                *out = colours!(c => simd.add_scaled(total[c], simd.splat(self.of_output), out[c]));
            }
        }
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
