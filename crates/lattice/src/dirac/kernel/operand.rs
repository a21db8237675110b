//! A [`Term`] of a formula as the kernel uses it: its vectors, and its site-diagonal factor.

use arrayvec::ArrayVec;
use bytemuck::cast_slice;
use compute::Real;
use compute::simd::{Lanes, Storage};

use super::formula::{Factor, MAX_BLOCK, Term};
use crate::fields::algebra::{Algebra, Block, Spinor, colours};

/// Real numbers in the clover blocks of a site.
pub(crate) const CLOVER: usize = 72;

/// Room for the blocks of one site, should they need expanding, or for their real and imaginary parts.
pub(crate) type Scratch<V> = [[Block<V>; 2]; 2];

/// Empty if the formula lacks the term.
pub(crate) struct Operand<'a, T: Real, S: Storage<T>, L: Lanes<T>> {
    pub vectors: ArrayVec<&'a [Spinor<S::Vector<L>>], MAX_BLOCK>,
    pub blocks: Option<&'a [S]>,
    pub twisted_blocks: Option<&'a [S]>,
    /// What the result of [`SiteFactor::apply`] is to be multiplied by.
    pub weight: T,
    twist: T,
}

impl<'a, T: Real, S: Storage<T>, L: Lanes<T>> Operand<'a, T, S, L> {
    pub fn new(term: Option<Term<'a, S>>, scale: f64) -> Self {
        let (Factor { weight, blocks, twist, twisted_blocks }, vectors) = term.unwrap_or((Factor::number(0.0), &[]));
        // `blocks_times` doubles.
        let gain = |blocks: Option<&[S]>| if blocks.is_some() { 2.0 } else { 1.0 };
        Self {
            vectors: vectors.iter().map(|vector| cast_slice(vector)).collect(),
            blocks,
            twisted_blocks,
            weight: T::narrow(scale * weight / gain(blocks)),
            twist: T::narrow(twist * gain(blocks) / gain(twisted_blocks)),
        }
    }

    /// `None` if the factor is only its weight.
    #[inline(always)]
    pub fn factor_at<'s>(
        &'s self,
        simd: L,
        site: usize,
        scratch: &'s mut Scratch<L::Vector>,
    ) -> Option<SiteFactor<'s, T, L>> {
        match (self.blocks, self.twisted_blocks) {
            (Some(plain), Some(twisted)) => {
                let place = site * CLOVER * L::COUNT..;
                combine::<T, S, L>(simd, &plain[place.clone()], self.twist, &twisted[place], scratch);
                Some(SiteFactor::General(scratch))
            }
            (Some(blocks), None) => {
                let blocks = Some(S::view(simd, blocks, site, &mut scratch[0]));
                Some(SiteFactor::Hermitian { blocks, twist: self.twist })
            }
            _ if self.twist.is_zero() => None,
            _ => Some(SiteFactor::Hermitian { blocks: None, twist: self.twist }),
        }
    }
}

/// The real and imaginary parts of B + i `twist` γ5 B′, so that each vector of the block takes just one product.
#[inline(always)]
fn combine<T: Real, S: Storage<T>, L: Lanes<T>>(
    simd: L,
    b: &[S],
    twist: T,
    b_prime: &[S],
    [re, im]: &mut Scratch<L::Vector>,
) {
    for (half, twist) in [twist, -twist].into_iter().enumerate() {
        let twist = simd.splat(twist);
        let b = &b[36 * half * L::COUNT..][..36 * L::COUNT];
        let b_prime = &b_prime[36 * half * L::COUNT..][..36 * L::COUNT];
        for i in 0..6 {
            re[half][i][i] = S::load(simd, &b[7 * i * L::COUNT..]);
            im[half][i][i] = simd.mul(twist, S::load(simd, &b_prime[7 * i * L::COUNT..]));
            for j in i + 1..6 {
                let above = (6 * i + j) * L::COUNT;
                let below = (6 * j + i) * L::COUNT;
                let z = [S::load(simd, &b[above..]), S::load(simd, &b[below..])];
                let w = simd.scale(twist, [S::load(simd, &b_prime[above..]), S::load(simd, &b_prime[below..])]);
                [re[half][i][j], im[half][i][j]] = simd.add_times_i_power(z, 1, w);
                [re[half][j][i], im[half][j][i]] = [simd.add(z[0], w[1]), simd.sub(w[0], z[1])];
            }
        }
    }
}

pub(crate) enum SiteFactor<'a, T: Real, L: Lanes<T>> {
    /// Blocks or 1, plus i `twist` γ5.
    Hermitian {
        blocks: Option<&'a [Block<L::Vector>; 2]>,
        twist: T,
    },
    General(&'a Scratch<L::Vector>),
}

impl<T: Real, L: Lanes<T>> SiteFactor<'_, T, L> {
    #[inline(always)]
    pub fn apply(&self, simd: L, psi: &mut Spinor<L::Vector>) {
        let (blocks, twist) = match *self {
            Self::General([re, im]) => return simd.general_blocks_times(re, im, psi),
            Self::Hermitian { blocks, twist } => (blocks, twist),
        };
        let original = if twist.is_zero() { None } else { Some(*psi) };
        if let Some(blocks) = blocks {
            simd.blocks_times(blocks, psi);
        }
        if let Some(original) = &original {
            let twist = simd.splat(twist);
            for spin in 0..4 {
                // γ5 exchanges the halves.
                psi[spin] = colours!(c => {
                    let [re, im] = original[spin ^ 2][c];
                    [simd.sub_product(psi[spin][c][0], twist, im), simd.add_product(psi[spin][c][1], twist, re)]
                });
            }
        }
    }
}
