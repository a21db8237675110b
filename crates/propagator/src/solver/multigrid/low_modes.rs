//! The eigenpairs of Q_c nearest zero, by subspace iteration with a Chebyshev filter.
//!
//! Minres-DR would need fewer products, but one vector at a time, for which the coarse matrix is bound by memory.
//! At the end each vector is split into its chiralities. That doubles the space for nothing, and keeps spurious Ritz
//! values away from zero, so pairs that have not converged still help.

use bytemuck::{cast_slice, cast_slice_mut};
use compute::{Buffer, readable, writable};
use krylov::{Chebyshev, DeflationSpace, MAX_BLOCK, Operator, ritz_pairs};
use lattice::Precision;
use lattice::coarse::CoarseMatrix;
use num_complex::Complex;

use super::meter::Meter;
use super::operators::CoarseOperator;
use crate::Result;

/// Each filter raises the lowest modes over the highest kept by about e to this power.
const GAIN: f64 = 5.0;
/// Where the first filter begins to damp, as a part of ‖Q_c‖. Later ones begin at the highest Ritz value.
const FIRST_EDGE: f64 = 0.12;
/// The filters end once one has lowered the highest Ritz value by less than this factor.
const PROGRESS: f64 = 0.7;
/// Before that many, the far more numerous high modes still set that value.
const MIN_FILTERS: usize = 3;
const MAX_DEGREE: usize = 300;
/// About the coarse matvecs that each vector takes.
pub const MATVECS_PER_VECTOR: f64 = 150.0;

pub struct LowModes<T> {
    pub pairs: DeflationSpace<Complex<T>>,
    pub filters: usize,
}

/// Collective: twice `count` pairs. A coarse matvec takes as long as
/// `matvec_cost` fine ones.
pub fn find<T: Precision>(
    matrix: &CoarseMatrix<T>,
    count: usize,
    matvec_cost: f64,
    meter: &Meter<'_, '_>,
) -> Result<LowModes<T>> {
    let q = CoarseOperator::new(matrix);
    let bound = 1.05 * krylov::norm_estimate(&q, 24)?;
    let mut vectors: Vec<Buffer<Complex<T>>> = matrix.zeros(count).into_iter().map(Buffer::cast).collect();
    (1..).zip(&mut vectors).for_each(|(seed, vector)| q.randomize(seed, vector));
    let mut edge = FIRST_EDGE * bound;
    let mut degree_left = MAX_DEGREE;
    let mut filters = 0;
    let mut last_highest = f64::INFINITY;
    loop {
        let degree = ((GAIN * bound / edge) as usize).min(degree_left);
        let filter = Chebyshev::new(edge, bound, degree)?;
        for block in vectors.chunks_mut(MAX_BLOCK) {
            filter.apply(&q, &mut writable(block));
            meter.advance(0, matvec_cost * (block.len() * degree) as f64)?;
        }
        degree_left -= degree;
        filters += 1;
        let squares = ritz_pairs(&CoarseOperator::squared(matrix), &readable(&vectors))?;
        vectors = squares.vectors().to_vec();
        let highest = squares.values().last().map_or(edge, |square| square.abs().sqrt());
        if degree_left == 0 || (filters >= MIN_FILTERS && highest > PROGRESS * last_highest) {
            break;
        }
        last_highest = highest;
        edge = highest.clamp(1e-3 * bound, FIRST_EDGE * bound);
    }
    let halves: Vec<_> = vectors.into_iter().flat_map(|vector| split_chiralities(&vector)).collect();
    Ok(LowModes { pairs: ritz_pairs(&q, &readable(&halves))?, filters })
}

/// The entries of a coarse vector alternate in chirality.
fn split_chiralities<T: Precision>(vector: &Buffer<Complex<T>>) -> [Buffer<Complex<T>>; 2] {
    [0, 1].map(|chirality| {
        let mut part = Buffer::zeros(vector.len());
        let numbers = cast_slice_mut::<_, T>(&mut part).iter_mut().zip(cast_slice(vector));
        numbers.skip(chirality).step_by(2).for_each(|(new, old)| *new = *old);
        part
    })
}
