//! A matrix in compressed rows, for those who have entries rather than a product.

use std::iter::Sum;
use std::ops::Mul;

use crate::{Error, Operator, Scalar};

const ROWS_PER_TASK: usize = 8192;

/// A square sparse matrix.
#[derive(Clone, Debug)]
pub struct SparseMatrix<S> {
    row_starts: Vec<usize>,
    entries: Vec<(usize, S)>,
}

impl<S: Scalar> SparseMatrix<S> {
    /// The matrix of this order with these `(row, column, value)`, counted from 0. Values in one place add up.
    pub fn new(order: usize, entries: impl IntoIterator<Item = (usize, usize, S)>) -> Result<Self, Error> {
        let mut entries: Vec<_> = entries.into_iter().collect();
        if let Some((row, column, _)) = entries.iter().find(|&&(row, column, _)| row.max(column) >= order) {
            return Err(Error::Options(format!("entry ({row}, {column}) lies outside a matrix of order {order}")));
        }
        entries.sort_by_key(|&(row, column, _)| (row, column));
        let row_starts = (0..=order).map(|row| entries.partition_point(|entry| entry.0 < row)).collect();
        Ok(Self { row_starts, entries: entries.into_iter().map(|(_, column, value)| (column, value)).collect() })
    }
}

impl<S: Scalar + Mul<Output = S> + Sum> Operator for SparseMatrix<S> {
    type Scalar = S;

    fn vector_len(&self) -> usize {
        self.row_starts.len() - 1
    }

    fn apply(&self, x: &[S], y: &mut [S]) {
        compute::threads::for_each_chunk(y, ROWS_PER_TASK, |task, y| {
            for (y, row) in y.iter_mut().zip(self.row_starts[task * ROWS_PER_TASK..].windows(2)) {
                *y = self.entries[row[0]..row[1]].iter().map(|&(column, value)| value * x[column]).sum();
            }
        });
    }
}
