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

use compute::{Buffer, readable, writable};
use krylov::dirac::{DiracOperator, Form};
use krylov::{Chebyshev, Multiplied, Operator, Step};
use lattice::{Dirac, Precision};
use num_complex::Complex;
use tracing::info;

use super::meter::Meter;
use super::shape::{LANCZOS_STEPS, SEEDS, Shape};
use crate::Result;
use crate::solver::column::local_square;

/// The filter damps the rest of the spectrum by e to this power, which outweighs the number of its modes.
const DAMPING: f64 = 12.0;
/// ‖Q‖ over its estimate. A mode beyond the bound would swamp all others.
const MARGINS: [f64; 3] = [1.02, 1.25, 2.0];

/// Collective.
pub fn near_null_vectors<T: Precision>(
    dirac: &Dirac<T>,
    shape: &Shape,
    meter: &Meter<'_, '_>,
) -> Result<Vec<Buffer<T>>> {
    let q = meter.on(DiracOperator::new(dirac, Form::EvenOdd));
    let norm = krylov::norm_estimate(&q, LANCZOS_STEPS);
    meter.check_not_stopped()?;
    let norm = norm?;
    for margin in MARGINS {
        let bound = margin * norm;
        let mut seeds: Vec<Buffer<Complex<T>>> = (0..SEEDS).map(|_| dirac.zeros().cast()).collect();
        (1..).zip(&mut seeds).for_each(|(number, seed)| q.randomize(number, seed));
        let edge = DAMPING / shape.filter_degree as f64 * bound;
        Chebyshev::new(edge, bound, shape.filter_degree)?.apply(&q, &mut writable(&mut seeds));
        meter.check_not_stopped()?;
        let mut typical = typical_eigenvalue(dirac, &seeds[0]);
        if (edge..=bound).contains(&typical) {
            // A heavy quark has no mode below the edge, so the filter has singled out nothing.
            Chebyshev::new(3.0 * edge, bound, shape.filter_degree / 3)?.apply(&q, &mut writable(&mut seeds));
            typical = typical_eigenvalue(dirac, &seeds[0]);
        }
        if typical <= bound {
            let vectors = drifted(&q, shape, bound, seeds);
            meter.check_not_stopped()?;
            if typical_eigenvalue(dirac, &vectors[vectors.len() - 1]) <= bound {
                info!(target: "step", "multigrid: {} near-null vectors, with |Qv|/|v| = {typical:.3} and |Q| = {norm:.2}", vectors.len());
                return Ok(vectors.into_iter().map(Buffer::cast).collect());
            }
        }
    }
    Err(krylov::Error::NotFinite("a near-null vector").into())
}

fn drifted<T: Precision>(
    q: &impl Operator<Scalar = Complex<T>>,
    shape: &Shape,
    bound: f64,
    seeds: Vec<Buffer<Complex<T>>>,
) -> Vec<Buffer<Complex<T>>> {
    let mut older = seeds;
    let mut newer: Vec<_> = older.iter().map(|seed| Buffer::zeros(seed.len())).collect();
    let first = Step { multiplied: Multiplied::X, of_product: bound.recip(), of_x: 0.0, of_y: 0.0 };
    q.apply_step(first, &readable(&older), &mut writable(&mut newer));
    let mut vectors = Vec::new();
    // A cosine and a sine at k are waves at k and −k, so the first pair is taken at half the spacing.
    let mut steps = shape.drift_steps() / 2;
    while vectors.len() < shape.vectors {
        for _ in 0..steps {
            q.apply_step(
                Step { of_product: 2.0 / bound, of_y: -1.0, ..first },
                &readable(&newer),
                &mut writable(&mut older),
            );
            std::mem::swap(&mut older, &mut newer);
        }
        vectors.extend(older.iter().chain(&newer).cloned());
        steps = shape.drift_steps();
    }
    vectors
}

/// ‖Q v‖/‖v‖.
fn typical_eigenvalue<T: Precision>(dirac: &Dirac<T>, v: &[Complex<T>]) -> f64 {
    let v: &[T] = bytemuck::cast_slice(v);
    let mut product = dirac.zeros();
    dirac.apply_even_odd(&[v], &mut [&mut product]);
    let mut squares = [local_square(&product), local_square(v)];
    dirac.lattice().world().sum(&mut squares);
    (squares[0] / squares[1]).sqrt()
}
