//! The site-diagonal term A of M with the clover term: two Hermitian 6×6 blocks on each site, and their inverses.
//!
//! A block acts on the chiral spins (0, 1) or (2, 3), with index 3 · spin + colour. It is stored as 36 real numbers:
//! entry (i, j) holds the real part of A_ij for i ≤ j, and the imaginary part of A_ji for i > j.
//!
//! A twisted mass makes A = C + iμγ5, with such blocks C. Then A⁻¹ = C N − iμγ5 N, where N = (C² + μ²)⁻¹ is Hermitian too.

use std::array::from_fn;
use std::sync::atomic::{AtomicU64, Ordering};

use compute::{Buffer, Real};

use super::block::{Block, adjoint, exp, plus_number, product, scaled};
use super::kernel::frame::Frame;
use super::kernel::layout::Layout;
use super::kernel::operand::CLOVER;
use crate::fields::dense;
use crate::fields::gamma::GAMMA;
use crate::fields::gauge::PLANES;
use crate::fields::wide::Group;
use crate::geometry::coords_of;
use crate::{Action, CloverKind, Complex64, Coords, Error, GaugeField, Lattice, Parity, Result, Su3};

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
    /// By parity: C, the Hermitian part of A⁻¹, and with a twisted mass d N.
    pub blocks: [Vec<Buffer<T>>; 2],
    pub weakest: WeakestBlock,
}

impl<T: Real> Clover<T> {
    /// Collective.
    pub fn new(gauge: &GaugeField, frame: &Frame, action: &Action, layout: &Layout) -> Result<Self> {
        let lattice = gauge.lattice();
        let slices = lattice.dims().extents()[3];
        let links = gauge.padded();
        let inversions = Inversions::new(lattice);
        let fields = if action.twist == 0.0 { 2 } else { 3 };
        let blocks = Parity::BOTH.map(|parity| {
            layout.pack_groups::<T, CLOVER, 3>(parity, fields, |indices| {
                let sites = Group::new(&links, indices);
                let field_strength = frame.enter_matrices(indices, PLANES.map(|(mu, nu)| sites.field_strength(mu, nu)));
                from_fn(|lane| {
                    let t = lattice.region().coords(indices[lane])[3];
                    // No quark lives on a boundary slice, and its blocks need only be regular.
                    let is_inside = !action.is_boundary_slice(t, slices);
                    let f = field_strength.each_ref().map(|plane| if is_inside { plane.lane(lane) } else { Su3::ZERO });
                    let blocks = clover_term(f, action).map(|p| site_block(p, action.diagonal_on(t, slices), action));
                    let inverses =
                        blocks.map(|c| inversions.invert(indices[lane], plus_number(c, Complex64::I * action.twist)));
                    if action.twist == 0.0 {
                        return [blocks, inverses, inverses].map(|pair| bytemuck::cast(pair.map(compress)));
                    }
                    let hermitian_parts = inverses.map(|x| from_fn(|i| from_fn(|j| 0.5 * (x[i][j] + x[j][i].conj()))));
                    let squares = inverses.map(|x| scaled(product(&x, &adjoint(&x)), action.diagonal()));
                    [blocks, hermitian_parts, squares].map(|pair| bytemuck::cast(pair.map(compress)))
                })
            })
        });
        Ok(Self { blocks, weakest: inversions.weakest()? })
    }
}

/// Inverts blocks on any thread, and remembers the worst.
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

    fn invert(&self, index: usize, mut block: Block) -> Block {
        let mut inverse = block;
        if !dense::invert(6, block.as_flattened_mut(), inverse.as_flattened_mut()) {
            self.first_singular.fetch_min(self.lattice.region().global_index(index) as u64, Ordering::Relaxed);
        }
        let size = dense::frobenius_norm(inverse.as_flattened()) as f32;
        let word = u64::from(size.to_bits()) << 32 | index as u64;
        if word > self.largest_inverse.load(Ordering::Relaxed) {
            self.largest_inverse.fetch_max(word, Ordering::Relaxed);
        }
        inverse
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

/// P, from F_μν in each of the [`PLANES`].
fn clover_term(field_strength: [Su3; 6], action: &Action) -> [Block; 2] {
    let mut blocks = [Block::default(); 2];
    for ((mu, nu), f) in PLANES.into_iter().zip(field_strength) {
        let f = f * (-0.5 * action.clover_weight(nu));
        for spin in 0..4 {
            let (other, value) = GAMMA[mu].times(GAMMA[nu]).entry(spin);
            for (row, f) in blocks[spin / 2][3 * (spin % 2)..].iter_mut().zip(&f.0) {
                row[3 * (other % 2)..].iter_mut().zip(f).for_each(|(entry, f)| *entry += value * f);
            }
        }
    }
    blocks
}

/// `diagonal` + P, or `diagonal` · exp(P/d).
fn site_block(p: Block, diagonal: f64, action: &Action) -> Block {
    match action.clover {
        CloverKind::Exponential => scaled(exp(scaled(p, action.diagonal().recip())), diagonal),
        _ => plus_number(p, diagonal.into()),
    }
}

fn compress(block: Block) -> [[f64; 6]; 6] {
    from_fn(|i| from_fn(|j| if i <= j { block[i][j].re } else { block[j][i].im }))
}
