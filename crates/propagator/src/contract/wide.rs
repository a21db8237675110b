//! Propagators on neighbouring sites, one in each SIMD lane.
//!
//! A *block* is the colour matrix with one spin at the sink and one at the source. Block 16 f + 4 i + j belongs to
//! quark f, sink spin i and source spin j.

use std::ops::Range;

use bytemuck::Zeroable;
use compute::simd::{Lanes, prefetch};
use lattice::internal::{Algebra, Complex, Matrix, set_lane};
use lattice::{Complex64, Spinor};

use crate::Propagator;

/// The blocks of one quark.
pub const BLOCKS: usize = 16;

pub const fn block(quark: usize, sink_spin: usize, source_spin: usize) -> usize {
    BLOCKS * quark + 4 * sink_spin + source_spin
}

/// The groups that `sites` falls into.
pub fn groups<L: Lanes<f64>>(sites: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    sites.clone().step_by(L::COUNT).map(move |first| first..sites.end.min(first + L::COUNT))
}

/// A propagator on some of the rank's sites, perhaps with a smeared sink.
#[derive(Clone, Copy)]
pub struct QuarkSites<'a> {
    pub propagator: &'a Propagator,
    /// The values of each column, from the rank's `first` site on.
    pub columns: [&'a [Spinor]; 12],
    pub first: usize,
}

impl<'a> From<&'a Propagator> for QuarkSites<'a> {
    fn from(propagator: &'a Propagator) -> Self {
        Self { propagator, columns: std::array::from_fn(|column| propagator.columns()[column].sites()), first: 0 }
    }
}

/// Sets `blocks` to the propagator on a group of sites, without its boundary phases.
#[inline(always)]
pub fn gather<L: Lanes<f64>>(simd: L, quark: &QuarkSites<'_>, group: Range<usize>, blocks: &mut [Matrix<L::Vector>]) {
    let mut phases = Complex::<L::Vector>::zeroed();
    let mut has_phase = false;
    for (lane, index) in group.enumerate() {
        for (column, sites) in quark.columns.iter().enumerate() {
            // The hardware does not follow the columns of two quarks at once.
            prefetch(sites.as_ptr().wrapping_add(index - quark.first + L::COUNT), 1);
            for (spin, colours) in sites[index - quark.first].iter().enumerate() {
                for (row, z) in blocks[block(0, spin, column / 3)].iter_mut().zip(colours) {
                    set_lane::<L, _>(&mut row[column % 3], lane, &[z.re, z.im]);
                }
            }
        }
        let phase = quark.propagator.unwinding_phase(index);
        has_phase |= phase != Complex64::ONE;
        set_lane::<L, _>(&mut phases, lane, &[phase.re, phase.im]);
    }
    if has_phase {
        for z in blocks.as_flattened_mut().as_flattened_mut() {
            *z = simd.times(phases, *z);
        }
    }
}

#[inline(always)]
pub fn splat<L: Lanes<f64>>(simd: L, z: Complex64) -> Complex<L::Vector> {
    [simd.splat(z.re), simd.splat(z.im)]
}

/// Turns the `blocks` of one quark from S into R S R, with R = exp(i `angle` γ5/2).
#[inline(always)]
pub fn rotate<L: Lanes<f64>>(simd: L, angle: f64, blocks: &mut [Matrix<L::Vector>]) {
    if angle == 0.0 {
        return;
    }
    // γ5 is 1 on the first two spins and −1 on the others, so R S R changes only the blocks within one chirality.
    for (spins, angle) in [([0, 1], angle), ([2, 3], -angle)] {
        let phase = splat(simd, Complex64::cis(angle));
        for (sink_spin, source_spin) in spins.into_iter().flat_map(|i| spins.map(|j| (i, j))) {
            for z in blocks[block(0, sink_spin, source_spin)].as_flattened_mut() {
                *z = simd.times(phase, *z);
            }
        }
    }
}
