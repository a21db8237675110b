//! Sums of [`Triple`]s, and their derivatives by a quark.

use std::collections::BTreeMap;

use bytemuck::Zeroable;
use compute::simd::Lanes;
use lattice::Complex64;
use lattice::internal::{Algebra, Complex, Matrix};

use super::wick::Triple;
use super::wide::{BLOCKS, splat};

/// A weight for each of some baryons, which are given by number.
type Weights = Vec<(usize, Complex64)>;

/// Several baryons, each of whose distinct products is formed once.
pub struct Baryons {
    /// In the order of their blocks, with their weight in each baryon that has them.
    products: Vec<([usize; 3], Weights)>,
}

impl Baryons {
    /// If there is just one quark, it stands for the second too.
    pub fn new(baryons: impl Iterator<Item = Vec<Triple>>, quarks: usize) -> Self {
        let mut products: BTreeMap<[usize; 3], BTreeMap<usize, Complex64>> = BTreeMap::new();
        for (baryon, triples) in baryons.enumerate() {
            for Triple { weight, blocks } in triples {
                let mut blocks = blocks.map(|block| block % (quarks * BLOCKS));
                blocks.sort_unstable();
                *products.entry(blocks).or_default().entry(baryon).or_default() += weight;
            }
        }
        let products = products.into_iter().filter_map(|(blocks, mut weights)| {
            weights.retain(|_, weight| *weight != Complex64::ZERO);
            (!weights.is_empty()).then(|| (blocks, weights.into_iter().collect()))
        });
        Self { products: products.collect() }
    }

    #[inline(always)]
    pub fn contract<L: Lanes<f64>>(&self, simd: L, blocks: &[Matrix<L::Vector>], baryons: &mut [Complex<L::Vector>]) {
        baryons.fill(Zeroable::zeroed());
        for sharing in self.products.chunk_by(|a, b| a.0[..2] == b.0[..2]) {
            let [x, y, _] = sharing[0].0;
            let diquark = cross(simd, &blocks[x], &blocks[y]);
            for ([.., z], weights) in sharing {
                let product = dot(simd, &diquark, &blocks[*z]);
                for &(baryon, weight) in weights {
                    baryons[baryon] = simd.add_times(baryons[baryon], splat(simd, weight), product);
                }
            }
        }
    }
}

/// Sets `gradient` to the derivative of a baryon by each entry of `quark`, where all quarks have these `blocks`.
#[inline(always)]
pub fn differentiate<L: Lanes<f64>>(
    simd: L,
    triples: &[Triple],
    quark: usize,
    blocks: &[Matrix<L::Vector>; BLOCKS],
    gradient: &mut [Matrix<L::Vector>; BLOCKS],
) {
    *gradient = Zeroable::zeroed();
    for triple in triples {
        let [x, y, z] = triple.blocks;
        for [open, first, second] in [[x, y, z], [y, z, x], [z, x, y]] {
            if open / BLOCKS == quark {
                let diquark = cross(simd, &blocks[first % BLOCKS], &blocks[second % BLOCKS]);
                for (sum, &z) in gradient[open % BLOCKS].as_flattened_mut().iter_mut().zip(diquark.as_flattened()) {
                    *sum = simd.add_times(*sum, splat(simd, triple.weight), z);
                }
            }
        }
    }
}

/// At (c, f): ε_abc ε_def x_ad y_be.
#[inline(always)]
fn cross<L: Lanes<f64>>(simd: L, x: &Matrix<L::Vector>, y: &Matrix<L::Vector>) -> Matrix<L::Vector> {
    const CYCLES: [[usize; 3]; 3] = [[0, 1, 2], [1, 2, 0], [2, 0, 1]];
    let mut product = Matrix::<L::Vector>::zeroed();
    for [c, a, b] in CYCLES {
        for [f, d, e] in CYCLES {
            let even = simd.add_times(simd.times(x[a][d], y[b][e]), x[b][e], y[a][d]);
            let odd = simd.add_times(simd.times(x[a][e], y[b][d]), x[b][d], y[a][e]);
            product[c][f] = simd.difference_times_i_power(0, even, odd);
        }
    }
    product
}

/// Σ x_cf y_cf.
#[inline(always)]
fn dot<L: Lanes<f64>>(simd: L, x: &Matrix<L::Vector>, y: &Matrix<L::Vector>) -> Complex<L::Vector> {
    let mut rows = <[Complex<L::Vector>; 3]>::zeroed();
    for (row, (x, y)) in rows.iter_mut().zip(x.iter().zip(y)) {
        *row = simd.add_times(simd.add_times(simd.times(x[0], y[0]), x[1], y[1]), x[2], y[2]);
    }
    simd.add_times_i_power(simd.add_times_i_power(rows[0], 0, rows[1]), 0, rows[2])
}
