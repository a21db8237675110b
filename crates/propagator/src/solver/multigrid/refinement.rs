//! Inverse iteration on some of the near-null vectors, by the cycle of a first coarse level that is made of the rest.
//!
//! A filter gives all low modes the same weight, so P holds each only roughly. The coarse level then overrates the
//! lowest eigenvalues, and no smoother makes up for that. Vectors in which those modes stand out save a third of the
//! outer steps on a large lattice.

use compute::{Buffer, readable, writable};
use lattice::{Dirac, Precision};

use super::cycle::Levels;
use super::meter::Meter;
use super::shape::{SEEDS, Shape};
use crate::Result;
use crate::solver::column::add_scaled;

/// Collective: all N vectors, from the `levels` of the filtered ones.
pub fn refined_vectors<T: Precision>(
    dirac: &Dirac<T>,
    levels: &Levels<T>,
    shape: &Shape,
    meter: &Meter<'_, '_>,
) -> Result<Vec<Buffer<T>>> {
    let filtered = |number: usize| levels.prolongation.near_null_vector(number % shape.filtered_vectors());
    let mut vectors: Vec<Buffer<T>> = (0..shape.vectors).map(filtered).collect();
    let mut cycle = levels.cycle(SEEDS);
    let mut images = dirac.zero_block(SEEDS);
    for block in vectors[shape.vectors - shape.refined_vectors()..].chunks_mut(SEEDS) {
        for _ in 0..shape.refining_cycles() {
            cycle(&readable(block), &mut writable(&mut images));
            let norms = dirac.norms(&readable(&images));
            // A cycle that has failed leaves its vector as it was.
            for ((vector, image), norm) in block.iter_mut().zip(&images).zip(norms).filter(|(_, norm)| norm.is_normal())
            {
                add_scaled(vector, 0.0, norm.recip(), image);
            }
            meter.advance(SEEDS * (levels.matvecs_per_step() - 1), SEEDS as f64 * shape.step_cost())?;
        }
    }
    Ok(vectors)
}
