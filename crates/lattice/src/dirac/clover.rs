//! The site-diagonal term A of M with the clover term: two Hermitian 6×6 blocks on each site, and their inverses.
//!
//! A block acts on the chiral spins (0, 1) or (2, 3), with index 3 · spin + colour. It is stored as 36 real numbers:
//! entry (i, j) holds the real part of A_ij for i ≤ j, and the imaginary part of A_ji for i > j.
//!
//! A twisted mass makes A = C + iμγ5, with such blocks C. Then A⁻¹ = C N − iμγ5 N, where N = (C² + μ²)⁻¹ is Hermitian too.

use std::sync::atomic::{AtomicU64, Ordering};

use bytemuck::Zeroable;
use compute::{Buffer, Real};

use super::block::{adjoint, exp, product, scaled};
use super::kernel::frame::Frame;
use super::kernel::layout::Layout;
use super::kernel::operand::CLOVER;
use super::wide_block::{Reals, WideBlock};
use crate::fields::dense;
use crate::fields::gamma::GAMMA;
use crate::fields::gauge::PLANES;
use crate::fields::wide::{GROUP, Group, WideSu3};
use crate::geometry::coords_of;
use crate::{Action, CloverKind, Complex64, Coords, Error, GaugeField, Lattice, Parity, Result};

/// The real numbers of one block.
const BLOCK: usize = CLOVER / 2;

/// Where the clover term is nearest to singular.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct WeakestBlock {
    /// The site.
    pub site: Coords,
    /// 1/‖A⁻¹‖ there in the Frobenius norm, which is nearly the smallest eigenvalue's magnitude if that is small.
    pub eigenvalue: f64,
}

pub(crate) struct Clover<T> {
    /// C, the Hermitian part of A⁻¹, and with a twisted mass d N.
    pub even: Vec<Buffer<T>>,
    /// C alone.
    pub odd: Buffer<T>,
    pub weakest: WeakestBlock,
}

impl<T: Real> Clover<T> {
    /// Collective.
    pub fn new(gauge: &GaugeField, frame: &Frame, action: &Action, layout: &Layout) -> Result<Self> {
        let lattice = gauge.lattice();
        let links = gauge.padded();
        let inversions = Inversions::new(lattice);
        let fields = |parity, count| {
            layout.pack_groups::<T, CLOVER, 3>(parity, count, |indices, [itself, inverses @ ..]| {
                let mut field_strength = Group::new(&links, indices).field_strength();
                frame.enter_matrices(indices, &mut field_strength);
                let times = indices.map(|index| lattice.region().coords(index)[3]);
                for chirality in 0..2 {
                    let mut block = clover_term(&field_strength, chirality, action);
                    add_mass_term(&mut block, times, lattice.dims().extents()[3], action);
                    block.compress(&mut itself[BLOCK * chirality..][..BLOCK]);
                    inversions.note(indices, invert(&mut block, action));
                    store_inverse(&mut block, chirality, action, &mut inverses[..count - 1]);
                }
            })
        };
        let even = fields(Parity::Even, 1 + inverse_count(action));
        let odd = fields(Parity::Odd, 1).remove(0);
        Ok(Self { even, odd, weakest: inversions.weakest()? })
    }
}

fn inverse_count(action: &Action) -> usize {
    if action.twist == 0.0 { 1 } else { 2 }
}

/// The fields that make up A⁻¹, from that of C.
pub(crate) fn inverse_fields<T: Real>(c: &[T], parity: Parity, action: &Action, layout: &Layout) -> Vec<Buffer<T>> {
    let count = inverse_count(action);
    layout.pack_groups::<T, CLOVER, 2>(parity, count, |indices, inverses| {
        let mut blocks = <[WideBlock; 2]>::zeroed();
        for (lane, index) in indices.into_iter().enumerate() {
            let numbers = layout.read::<T, CLOVER>(c, index);
            blocks.iter_mut().zip(numbers.chunks(BLOCK)).for_each(|(block, numbers)| block.expand(lane, numbers));
        }
        for (chirality, block) in blocks.iter_mut().enumerate() {
            invert(block, action);
            store_inverse(block, chirality, action, &mut inverses[..count]);
        }
    })
}

/// Replaces C by (C + iμ)⁻¹, and gives the norm of that in each lane, or infinity if it is singular.
fn invert(block: &mut WideBlock, action: &Action) -> Reals {
    block.add_to_diagonal([Complex64::I * action.twist; GROUP]);
    let original = *block;
    let is_safe = block.invert();
    let scales = original.frobenius_norms();
    let mut norms = block.frobenius_norms();
    for lane in 0..GROUP {
        if is_safe[lane] && scales[lane] * norms[lane] < dense::MAX_CONDITION {
            continue;
        }
        // A block that is far from positive needs its rows exchanged.
        let [mut matrix, mut inverse] = [original.lane(lane); 2];
        let is_regular = dense::invert(6, matrix.as_flattened_mut(), inverse.as_flattened_mut());
        norms[lane] = if is_regular { dense::frobenius_norm(inverse.as_flattened()) } else { f64::INFINITY };
        block.set_lane(lane, &inverse);
    }
    norms
}

/// Fills the block of this chirality in as many `fields` as are given. It uses up `inverse`.
fn store_inverse(inverse: &mut WideBlock, chirality: usize, action: &Action, fields: &mut [[Reals; CLOVER]]) {
    for (number, field) in fields.iter_mut().enumerate() {
        if number == 1 {
            inverse.map_lanes(|_, x| scaled(product(&x, &adjoint(&x)), action.diagonal()));
        }
        inverse.compress(&mut field[BLOCK * chirality..][..BLOCK]);
    }
}

/// Remembers the worst of the inversions on all threads.
struct Inversions<'a> {
    lattice: &'a Lattice,
    first_singular: AtomicU64,
    /// The inverse's size above the site's index, so that the largest word names the weakest site.
    largest_inverse: AtomicU64,
}

impl<'a> Inversions<'a> {
    fn new(lattice: &'a Lattice) -> Self {
        Self { lattice, first_singular: AtomicU64::new(u64::MAX), largest_inverse: AtomicU64::new(0) }
    }

    /// Takes what [`invert`] gave for these sites.
    fn note(&self, indices: [usize; GROUP], norms: Reals) {
        for (index, norm) in indices.into_iter().zip(norms) {
            if norm.is_infinite() {
                self.first_singular.fetch_min(self.lattice.region().global_index(index) as u64, Ordering::Relaxed);
            }
            let word = u64::from((norm as f32).to_bits()) << 32 | index as u64;
            if word > self.largest_inverse.load(Ordering::Relaxed) {
                self.largest_inverse.fetch_max(word, Ordering::Relaxed);
            }
        }
    }

    /// Collective: an error if any block was singular.
    fn weakest(self) -> Result<WeakestBlock> {
        let world = self.lattice.world();
        let coords = |site: u64| coords_of(site as usize, self.lattice.dims().extents());
        let first_singular = world.gather_values(self.first_singular.into_inner()).into_iter().fold(u64::MAX, u64::min);
        if first_singular != u64::MAX {
            return Err(Error::SingularClover(coords(first_singular)));
        }
        let word = self.largest_inverse.into_inner();
        let own = [word >> 32, self.lattice.region().global_index(word as u32 as usize) as u64];
        let [size, site] = world.gather_values(own).into_iter().max().unwrap_or(own);
        Ok(WeakestBlock { site: coords(site), eigenvalue: f64::from(f32::from_bits(size as u32)).recip() })
    }
}

/// One block of P, from F_μν in each of the [`PLANES`].
fn clover_term(field_strength: &[WideSu3; 6], chirality: usize, action: &Action) -> WideBlock {
    let mut block = WideBlock::zeroed();
    for ((mu, nu), f) in PLANES.into_iter().zip(field_strength) {
        for spin in 0..2 {
            let (other, value) = GAMMA[mu].times(GAMMA[nu]).entry(2 * chirality + spin);
            block.add_colours([spin, other % 2], value * (-0.5 * action.clover_weight(nu)), f);
        }
    }
    block
}

/// Turns P into d_t + P, or d_t exp(P/d), on sites at these `times` of so many `slices`.
fn add_mass_term(block: &mut WideBlock, times: [usize; GROUP], slices: usize, action: &Action) {
    // No quark lives on a boundary slice, and its blocks need only be regular.
    for lane in (0..GROUP).filter(|&lane| action.is_boundary_slice(times[lane], slices)) {
        block.set_lane(lane, &Default::default());
    }
    let diagonals = times.map(|t| action.diagonal_on(t, slices));
    match action.clover {
        CloverKind::Exponential => {
            block.map_lanes(|lane, p| scaled(exp(scaled(p, action.diagonal().recip())), diagonals[lane]));
        }
        _ => block.add_to_diagonal(diagonals.map(Complex64::from)),
    }
}
