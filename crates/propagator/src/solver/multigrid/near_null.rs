//! Near-null vectors of Q: independent random mixtures of its low modes.
//!
//! A Chebyshev filter of degree n leaves of a random vector only the modes with |λ| up to about 3.5 ‖Q‖/n. That is dear,
//! so only four *seeds* are filtered, and each then gives many vectors. The plain Chebyshev recurrence
//!
//! ```text
//! v_{k+1} = 2 (Q/‖Q‖) v_k − v_{k−1}
//! ```
//!
//! is a wave equation: it keeps the weight of each mode and turns its phase by λ/‖Q‖ a step. After 5n/8 steps the
//! low modes have drifted apart, and v_k and v_{k+1}, which hold the cosines and the sines, are two new mixtures.
//!
//! With a twisted mass the steps take Q and Q† in turn, and the modes are singular vectors.

use std::any::Any;

use compute::Buffer;
use compute::simd::Pair;
use krylov::Chebyshev;
use krylov::dirac::{DiracOperator, Form};
use lattice::{Dirac, Parity, Precision};
use tracing::{info, warn};

use super::meter::Meter;
use super::recurrence::{RELAXATION_STEPS, Recurrence};
use super::shape::{FILTER_MATVEC, LANCZOS_STEPS, SEEDS, Shape};
use crate::Result;

/// Only a nearly singular clover term makes ‖Q‖ larger than this, and then its products overflow in 16 bits.
const LARGEST_NORM: f64 = 1000.0;
/// The filter damps the rest of the spectrum by e to this power, which outweighs the number of its modes.
const DAMPING: f64 = 12.0;
/// ‖Q‖ over its estimate. A mode beyond the bound would swamp all others.
const MARGINS: [f64; 3] = [1.02, 1.25, 2.0];

/// Collective. They need few digits, and are found in the same way for either precision.
pub fn near_null_vectors<T: Precision>(
    dirac: &Dirac<T>,
    shape: &Shape,
    meter: &Meter<'_, '_>,
) -> Result<Vec<Buffer<T>>> {
    if let Some(single) = (dirac as &dyn Any).downcast_ref() {
        return Ok(in_single_precision(single, shape, meter)?.into_iter().map(Buffer::cast).collect());
    }
    let single = Dirac::converted(dirac);
    let widened = |vector: Buffer<f32>| {
        let mut wide = dirac.zeros();
        dirac.add_from(&mut wide, 1.0, &single, &vector);
        wide
    };
    Ok(in_single_precision(&single, shape, meter)?.into_iter().map(widened).collect())
}

fn in_single_precision(dirac: &Dirac<f32>, shape: &Shape, meter: &Meter<'_, '_>) -> Result<Vec<Buffer<f32>>> {
    let norm = krylov::norm_estimate(&DiracOperator::new(dirac, Form::EvenOddSquared), LANCZOS_STEPS / 2)?.sqrt();
    meter.advance(LANCZOS_STEPS, LANCZOS_STEPS as f64)?;
    if norm.is_nan() || norm > LARGEST_NORM {
        return Err(krylov::Error::NotFinite("Q in 16 bits").into());
    }
    let fixed_point = &dirac.in_fixed_point().expect("it is in single precision");
    for margin in MARGINS {
        let q = ScaledQ { dirac, fixed_point, bound: margin * norm, meter };
        if let Some(seeds) = q.seeds(shape.parameters.filter_degree)?
            && let Some(vectors) = q.drifted(shape, seeds)?
        {
            let typical = q.typical_eigenvalue(&vectors[vectors.len() - 1]) * q.bound;
            info!(target: "step", "multigrid: {} filtered vectors, with |Qv|/|v| = {typical:.3} and |Q| = {norm:.2}", vectors.len());
            return Ok(vectors);
        }
    }
    warn!("multigrid found no near-null vectors, as |Q| = {norm:.1e} has no usable bound; it will be slow");
    Ok(random_vectors(dirac, shape.parameters.vectors))
}

fn random_vectors(dirac: &Dirac<f32>, count: usize) -> Vec<Buffer<f32>> {
    let mut vectors = dirac.zero_block(count);
    (1..).zip(&mut vectors).for_each(|(seed, vector)| dirac.randomize(seed, Parity::Odd, vector));
    vectors
}

/// Q over a bound on its norm. Its methods give `None` if that bound proves to be wrong.
struct ScaledQ<'a, 'm, 'w> {
    dirac: &'a Dirac<f32>,
    fixed_point: &'a Dirac<Pair>,
    bound: f64,
    meter: &'a Meter<'m, 'w>,
}

impl ScaledQ<'_, '_, '_> {
    fn seeds(&self, degree: usize) -> Result<Option<Vec<Buffer<f32>>>> {
        let edge = DAMPING / degree as f64;
        let Some(seeds) = self.filtered(Chebyshev::new(edge, 1.0, degree)?, random_vectors(self.dirac, SEEDS))? else {
            return Ok(None);
        };
        let typical = self.typical_eigenvalue(&seeds[0]);
        if (edge..=1.0).contains(&typical) {
            // A heavy quark has no mode below the edge, so the filter has singled out nothing.
            return self.filtered(Chebyshev::new(3.0 * edge, 1.0, degree / 3)?, seeds);
        }
        Ok((typical <= 1.0).then_some(seeds))
    }

    fn filtered(&self, filter: Chebyshev, mut vectors: Vec<Buffer<f32>>) -> Result<Option<Vec<Buffer<f32>>>> {
        let mut terms = Recurrence::new(self.fixed_point, &vectors);
        if !self.advance(&mut terms, filter.steps().map(|step| [step.of_product, step.of_y]))? {
            return Ok(None);
        }
        terms.newer(&mut vectors);
        Ok(Some(vectors))
    }

    fn drifted(&self, shape: &Shape, seeds: Vec<Buffer<f32>>) -> Result<Option<Vec<Buffer<f32>>>> {
        let mut terms = Recurrence::new(self.fixed_point, &seeds);
        drop(seeds);
        self.advance(&mut terms, [[1.0, 0.0]])?;
        let mut vectors = Vec::new();
        // A cosine and a sine at k are waves at k and −k, so the first pair is taken at half the spacing.
        let mut steps = shape.drift_steps() / 2;
        while vectors.len() < shape.parameters.vectors {
            if !self.advance(&mut terms, std::iter::repeat_n([2.0, -1.0], steps))? {
                return Ok(None);
            }
            let mut both = self.dirac.zero_block(2 * SEEDS);
            terms.both_relaxed(&mut both);
            let matvecs = both.len() * RELAXATION_STEPS;
            self.meter.advance(matvecs, FILTER_MATVEC * matvecs as f64)?;
            vectors.extend(both);
            steps = shape.drift_steps();
        }
        Ok(Some(vectors))
    }

    /// Takes steps with these weights for the product and the older term. Returns whether the bound has held.
    fn advance(&self, terms: &mut Recurrence<'_>, steps: impl IntoIterator<Item = [f64; 2]>) -> Result<bool> {
        for [of_product, of_older] in steps {
            terms.step(of_product / self.bound, of_older);
            self.meter.advance(SEEDS, FILTER_MATVEC * SEEDS as f64)?;
            if terms.has_overflowed() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The norm of the product with v over that of v.
    fn typical_eigenvalue(&self, v: &[f32]) -> f64 {
        let mut product = self.dirac.zeros();
        self.dirac.apply_even_odd(&[v], &mut [&mut product]);
        let norms = self.dirac.norms(&[&product, v]);
        norms[0] / norms[1] / self.bound
    }
}
