//! The kernels of multigrid, on random near-null vectors: the coarse even-odd matvec, P† and P.
//!
//! The least traffic is the 16-bit matrix once for the block, and each fine vector once.

use compute::{Buffer, readable, writable};
use lattice::coarse::{AGGREGATE_WIDTH, CoarseMatrix, CoarseVector, Prolongation, VECTORS, coarse_lattice};
use lattice::{Dirac, Parity};
use serde_json::{Value, json};

use super::timing::median_seconds;
use super::{Bench, HALF_EPSILON, check_error};
use crate::exit::Result;

/// One row for each kernel and block.
pub fn measure(dirac: &Dirac<f32>, bench: &Bench) -> Result<Vec<Value>> {
    let lattice = dirac.lattice();
    let mut near_null = dirac.zero_block(VECTORS);
    (0..).zip(&mut near_null).for_each(|(seed, vector)| dirac.randomize(seed, Parity::Odd, vector));
    let coarse = coarse_lattice(lattice, dirac.lanes(), dirac.action(), AGGREGATE_WIDTH);
    let p = Prolongation::new(dirac, &coarse, near_null);
    let matrix = CoarseMatrix::new(dirac, &p);
    check_error("the coarse matrix", galerkin_error(dirac, &p, &matrix), HALF_EPSILON)?;

    // Complex entries: nine blocks on each coarse site, and twelve of each vector on each odd fine site.
    let in_matrix = 9 * coarse.dims().volume() * matrix.entries().pow(2);
    let in_vector = 12 * lattice.dims().volume() / 2;
    let mut rows = Vec::new();
    for &rhs in &bench.blocks {
        let x: Vec<CoarseVector<f32>> = (0..rhs).map(|_| random_vector(&matrix)).collect();
        let odd: Vec<&[f32]> = x.iter().map(|[_, odd]| &odd[..]).collect();
        let mut y = matrix.zeros(rhs);
        let mut fine = dirac.zero_block(rhs);
        let [product, prolonging, restricting] = median_seconds(lattice.world(), |which| match which {
            0 => matrix.add_even_odd(1.0, &odd, 0.0, &mut writable(&mut y)),
            1 => p.prolong(Parity::Odd, &x, &mut writable(&mut fine)),
            _ => drop(p.restrict(Parity::Odd, &readable(&fine))),
        });
        for (kernel, seconds, entries, fine_bytes) in [
            ("coarse", product, in_matrix, 0),
            ("prolong", prolonging, VECTORS * in_vector, 8 * in_vector),
            ("restrict", restricting, VECTORS * in_vector, 8 * in_vector),
        ] {
            let gbytes = (4 * entries + rhs * fine_bytes) as f64 / seconds / 1e9;
            let gflops = (8 * entries * rhs) as f64 / seconds / 1e9;
            rows.push(json!({ "kernel": kernel, "rhs": rhs, "ms": 1e3 * seconds / rhs as f64, "gflops": gflops, "gbytes": gbytes, "roofline": gbytes / bench.triad }));
        }
    }
    rows.sort_by_key(|row| row["kernel"].to_string());
    Ok(rows)
}

fn random_vector(matrix: &CoarseMatrix<f32>) -> CoarseVector<f32> {
    [1, 2].map(|seed| {
        let mut half = Buffer::zeros(matrix.vector_len());
        matrix.randomize(seed, &mut half);
        half
    })
}

/// Collective: how far H x is from P† γ5 M P x, relative to it.
fn galerkin_error(dirac: &Dirac<f32>, p: &Prolongation<f32>, matrix: &CoarseMatrix<f32>) -> f64 {
    let x = [random_vector(matrix)];
    let [mut fine, mut product] = [2 * dirac.vector_len(); 2].map(Buffer::zeros);
    for (parity, half) in Parity::BOTH.into_iter().zip(fine.chunks_mut(dirac.vector_len())) {
        p.prolong(parity, &x, &mut [half]);
    }
    dirac.apply_full(&fine, &mut product, true);
    let (even, odd) = product.split_at(dirac.vector_len());
    let from_even = p.restrict(Parity::Even, &[even]).remove(0);
    let from_odd = p.restrict(Parity::Odd, &[odd]).remove(0);
    let mut squares = [0.0; 2];
    for (half, found) in matrix.apply(&x[0]).iter().enumerate() {
        for (i, found) in found.iter().enumerate() {
            let expected = from_even[half][i] + from_odd[half][i];
            squares[0] += f64::from(found - expected).powi(2);
            squares[1] += f64::from(expected).powi(2);
        }
    }
    dirac.lattice().world().sum(&mut squares);
    (squares[0] / squares[1]).sqrt()
}
