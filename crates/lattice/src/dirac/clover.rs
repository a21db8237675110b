//! The site-diagonal term A of M: a number for Wilson quarks, two Hermitian 6×6 blocks a site with the clover term.
//!
//! A block acts on the chiral spins (0, 1) or (2, 3), with index 3 · spin + colour. It is stored as 36 real numbers:
//! entry (i, j) holds the real part of A_ij for i ≤ j, and the imaginary part of A_ji for i > j.

use std::array::from_fn;
use std::sync::atomic::{AtomicU64, Ordering};

use compute::{Buffer, Real};

use super::kernel::formula::Factor;
use super::kernel::frame::Frame;
use super::kernel::layout::Layout;
use crate::Parity;
use crate::fields::dense;
use crate::fields::gamma::GAMMA;
use crate::fields::gauge::PLANES;
use crate::geometry::coords_of;
use crate::ranks::padded::Around;
use crate::{Action, Complex64, Coords, Error, GaugeField, Result, Su3};

type Block = [[Complex64; 6]; 6];

/// Where the clover term is nearest to singular.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct WeakestBlock {
    /// The site.
    pub site: Coords,
    /// 1/‖A⁻¹‖ there in the Frobenius norm, which is nearly the smallest eigenvalue's magnitude if that is small.
    pub eigenvalue: f64,
}

pub(crate) enum Diagonal<T> {
    Number(f64),
    Blocks { by_parity: Box<[CloverBlocks<T>; 2]>, weakest: WeakestBlock },
}

/// A and A⁻¹ on the sites of one parity.
pub(crate) struct CloverBlocks<T> {
    itself: Buffer<T>,
    inverse: Buffer<T>,
}

impl<T: Real> Diagonal<T> {
    pub fn new(gauge: &GaugeField, frame: &Frame, action: &Action, layout: &Layout) -> Result<Self> {
        if !action.has_clover() {
            return Ok(Self::Number(action.diagonal()));
        }
        let lattice = gauge.lattice();
        let links = gauge.padded();
        let first_singular = AtomicU64::new(u64::MAX);
        // The inverse's size above the site's index, so that the largest word names the weakest site.
        let largest_inverse = AtomicU64::new(0);
        let by_parity = Parity::BOTH.map(|parity| {
            let both = layout.pack::<T, 144>(parity, |index| {
                let u = links.around(index);
                let blocks = site_blocks(|mu, nu| frame.enter_matrix(index, field_strength(&u, mu, nu)), action);
                let inverses = blocks.map(|block| {
                    invert(block).unwrap_or_else(|| {
                        first_singular.fetch_min(lattice.region().global_index(index) as u64, Ordering::Relaxed);
                        block
                    })
                });
                let size =
                    inverses.iter().map(|inverse| dense::frobenius_norm(inverse.as_flattened())).fold(0.0, f64::max)
                        as f32;
                let word = u64::from(size.to_bits()) << 32 | index as u64;
                if word > largest_inverse.load(Ordering::Relaxed) {
                    largest_inverse.fetch_max(word, Ordering::Relaxed);
                }
                bytemuck::cast([blocks, inverses].map(|pair| pair.map(compress)))
            });
            let [itself, inverse] = [0, 1].map(|which| {
                let mut half = Buffer::zeros(both.len() / 2);
                let size = 72 * layout.lanes;
                compute::threads::for_each_chunk(&mut half, size, |site, values| {
                    values.copy_from_slice(&both[(2 * site + which) * size..][..size]);
                });
                half
            });
            CloverBlocks { itself, inverse }
        });
        let word = largest_inverse.into_inner();
        let own = [word >> 32, lattice.region().global_index(word as u32 as usize) as u64];
        let [size, site] = lattice.world().gather_values(own).into_iter().max().unwrap_or(own);
        let weakest = WeakestBlock {
            site: coords_of(site as usize, lattice.dims().extents()),
            eigenvalue: f64::from(f32::from_bits(size as u32)).recip(),
        };
        match lattice.world().gather_values(first_singular.into_inner()).into_iter().fold(u64::MAX, u64::min) {
            u64::MAX => Ok(Self::Blocks { by_parity: Box::new(by_parity), weakest }),
            site => Err(Error::SingularClover(coords_of(site as usize, lattice.dims().extents()))),
        }
    }

    /// The same in another precision, and so in another layout.
    pub fn converted<U: Real>(&self, from: &Layout, to: &Layout) -> Diagonal<U> {
        match self {
            Self::Number(a) => Diagonal::Number(*a),
            Self::Blocks { by_parity, weakest } => {
                let by_parity = Parity::BOTH.map(|parity| {
                    let CloverBlocks { itself, inverse } = &by_parity[parity as usize];
                    let convert = |blocks: &[T]| to.pack::<U, 72>(parity, |index| from.read(blocks, index));
                    CloverBlocks { itself: convert(itself), inverse: convert(inverse) }
                });
                Diagonal::Blocks { by_parity: Box::new(by_parity), weakest: *weakest }
            }
        }
    }

    /// A on the sites of `parity`.
    pub fn itself(&self, parity: Parity) -> Factor<'_, T> {
        match self {
            Self::Number(a) => Factor::number(*a),
            Self::Blocks { by_parity, .. } => Factor { weight: 1.0, blocks: Some(&by_parity[parity as usize].itself) },
        }
    }

    /// A⁻¹ on the sites of `parity`.
    pub fn inverse(&self, parity: Parity) -> Factor<'_, T> {
        match self {
            Self::Number(a) => Factor::number(a.recip()),
            Self::Blocks { by_parity, .. } => Factor { weight: 1.0, blocks: Some(&by_parity[parity as usize].inverse) },
        }
    }
}

/// F_μν = (Q − Q†)/8, where Q is the sum of the four plaquettes at the site, all turning from μ to ν.
pub(crate) fn field_strength(u: &Around<'_, [Su3; 4]>, mu: usize, nu: usize) -> Su3 {
    let left = u.down(mu);
    let below = u.down(nu);
    let corner = left.down(nu);
    let leaves = u[mu] * u.up(mu)[nu] * (u[nu] * u.up(nu)[mu]).adjoint()
        + u[nu] * (left[nu] * left.up(nu)[mu]).adjoint() * left[mu]
        + (corner[nu] * left[mu]).adjoint() * corner[mu] * below[nu]
        + below[nu].adjoint() * below[mu] * below.up(mu)[nu] * u[mu].adjoint();
    (leaves - leaves.adjoint()) * 0.125
}

fn site_blocks(field_strength: impl Fn(usize, usize) -> Su3, action: &Action) -> [Block; 2] {
    let mut blocks = [from_fn(|i| from_fn(|j| Complex64::from(if i == j { action.diagonal() } else { 0.0 }))); 2];
    for (mu, nu) in PLANES {
        let f = field_strength(mu, nu) * (-0.5 * action.clover_weight(nu));
        for spin in 0..4 {
            let (other, value) = GAMMA[mu].times(GAMMA[nu]).entry(spin);
            for (a, b) in (0..9).map(|n| (n / 3, n % 3)) {
                blocks[spin / 2][3 * (spin % 2) + a][3 * (other % 2) + b] += value * f.0[a][b];
            }
        }
    }
    blocks
}

fn compress(block: Block) -> [[f64; 6]; 6] {
    from_fn(|i| from_fn(|j| if i <= j { block[i][j].re } else { block[j][i].im }))
}

fn invert(mut block: Block) -> Option<Block> {
    let mut inverse = block;
    dense::invert(6, block.as_flattened_mut(), inverse.as_flattened_mut()).then_some(inverse)
}
