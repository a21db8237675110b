//! Inverse iteration on the filtered vectors, by the cycle of a first coarse level that is made of them.
//!
//! A filter gives all low modes the same weight, so P holds each only roughly. The coarse level then overrates the
//! lowest eigenvalues, and no smoother makes up for that. In the refined vectors those modes stand out. P is then
//! the best fit to both kinds, by a [singular value decomposition](TestVectors) on each aggregate.

use std::sync::Arc;

use compute::{Buffer, readable, writable};
use krylov::dominant_projector;
use lattice::coarse::{Prolongation, TestVectors};
use lattice::{Dirac, Lattice, Precision};

use super::cycle::Levels;
use super::meter::Meter;
use super::shape::{self, SEEDS, Shape};
use crate::Result;
use crate::solver::column::add_scaled;

/// Collective: P from near-null vectors as they are.
pub fn prolongation<T: Precision>(dirac: &Dirac<T>, near_null: Vec<Buffer<T>>) -> Prolongation<T> {
    Prolongation::new(dirac, &coarse_lattice(dirac), near_null)
}

/// Collective: P from the `filtered` vectors and their refined ones. `compact` is `dirac` in 16 bits.
pub fn refined_prolongation<T: Precision>(
    dirac: &Arc<Dirac<T>>,
    compact: &Arc<Dirac<T, T::Compact>>,
    filtered: Vec<Buffer<T>>,
    shape: &Shape,
    meter: &Meter<'_, '_>,
) -> Result<Prolongation<T>> {
    let first = Levels::new(dirac, compact, prolongation(dirac, filtered), shape, meter)?;
    let mut test_vectors = TestVectors::new(dirac, &coarse_lattice(dirac));
    blocks(&first.prolongation).for_each(|block| test_vectors.extend(dirac, &block));
    for block in blocks(&first.prolongation) {
        test_vectors.extend(dirac, &refined(dirac, &first, block, shape, meter)?);
    }
    drop(first);
    let prolongation = test_vectors.cut_down(dirac, shape.vectors, |gram| dominant_projector(gram, shape.vectors));
    // Each test vector is continued to the even sites.
    meter.advance(shape.filtered_vectors(), shape.cutting_cost())?;
    Ok(prolongation)
}

/// The near-null vectors of P, in blocks for the cycle.
fn blocks<T: Precision>(prolongation: &Prolongation<T>) -> impl Iterator<Item = Vec<Buffer<T>>> {
    let mut vectors = prolongation.near_null_vectors();
    (0..prolongation.vectors() / SEEDS).map(move |_| vectors.by_ref().take(SEEDS).collect())
}

fn coarse_lattice<T: Precision>(dirac: &Dirac<T>) -> Lattice {
    shape::coarse_lattice(dirac.lattice(), dirac.lanes(), dirac.action())
}

fn refined<T: Precision>(
    dirac: &Dirac<T>,
    levels: &Levels<T>,
    mut block: Vec<Buffer<T>>,
    shape: &Shape,
    meter: &Meter<'_, '_>,
) -> Result<Vec<Buffer<T>>> {
    let mut cycle = levels.cycle(SEEDS);
    let mut images = dirac.zero_block(SEEDS);
    for _ in 0..shape.refining_cycles {
        cycle(&readable(&block), &mut writable(&mut images));
        let norms = dirac.norms(&readable(&images));
        // A cycle that has failed leaves its vector as it was.
        for ((vector, image), norm) in block.iter_mut().zip(&images).zip(norms).filter(|(_, norm)| norm.is_normal()) {
            add_scaled(vector, 0.0, norm.recip(), image);
        }
        meter.advance(SEEDS * (levels.matvecs_per_step() - 1), SEEDS as f64 * shape.step_cost())?;
    }
    Ok(block)
}
