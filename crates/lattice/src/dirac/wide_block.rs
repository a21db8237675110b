//! The 6×6 clover blocks of a [group](crate::fields::wide) of sites, one in each SIMD lane.

use std::array::from_fn;

use bytemuck::{Pod, Zeroable};
use compute::simd::{Kernel, Lanes};
use compute::{Isa, Real};

use super::block::Block;
use crate::Complex64;
use crate::fields::algebra::{Algebra, Complex};
use crate::fields::wide::{GROUP, WideSu3};

/// A real number in each lane.
pub(super) type Reals = [f64; GROUP];
/// Real parts, then imaginary parts.
type Entry = [Reals; 2];

/// A pivot on the diagonal is safe if the rest of its column has at most this many times its square.
const PIVOT_THRESHOLD: f64 = 4.0;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct WideBlock([[Entry; 6]; 6]);

impl WideBlock {
    pub fn lane(&self, lane: usize) -> Block {
        from_fn(|i| from_fn(|j| entry(&self.0[i][j], lane)))
    }

    pub fn set_lane(&mut self, lane: usize, block: &Block) {
        for ([re, im], z) in self.0.as_flattened_mut().iter_mut().zip(block.as_flattened()) {
            [re[lane], im[lane]] = [z.re, z.im];
        }
    }

    /// Adds `factor` · `matrix` to the colour matrix between two spins.
    pub fn add_colours(&mut self, [row, column]: [usize; 2], factor: Complex64, matrix: &WideSu3) {
        f64::dispatch(Isa::best(), Addition { rows: &mut self.0[3 * row..], column: 3 * column, factor, matrix });
    }

    pub fn add_to_diagonal(&mut self, numbers: [Complex64; GROUP]) {
        for (i, lane) in (0..6).flat_map(|i| (0..GROUP).map(move |lane| (i, lane))) {
            self.0[i][i][0][lane] += numbers[lane].re;
            self.0[i][i][1][lane] += numbers[lane].im;
        }
    }

    pub fn frobenius_norms(&self) -> Reals {
        let mut squares = [0.0; GROUP];
        for numbers in self.0.as_flattened().as_flattened() {
            (0..GROUP).for_each(|lane| squares[lane] += numbers[lane] * numbers[lane]);
        }
        squares.map(f64::sqrt)
    }

    /// Stores its Hermitian part in the 36 numbers that [`clover`](super::clover) describes.
    pub fn compress(&self, numbers: &mut [Reals]) {
        for (place, number) in numbers.iter_mut().enumerate() {
            let [re, im] = &self.0[place / 6][place % 6];
            let [mirrored_re, mirrored_im] = &self.0[place % 6][place / 6];
            let (a, sign, b) = if place / 6 <= place % 6 { (re, 1.0, mirrored_re) } else { (mirrored_im, -1.0, im) };
            (0..GROUP).for_each(|lane| number[lane] = 0.5 * (a[lane] + sign * b[lane]));
        }
    }

    /// Sets a lane from those numbers.
    pub fn expand(&mut self, lane: usize, numbers: &[f64]) {
        let above =
            |i: usize, j: usize| Complex64::new(numbers[6 * i + j], if i < j { numbers[6 * j + i] } else { 0.0 });
        self.set_lane(lane, &from_fn(|i| from_fn(|j| if i <= j { above(i, j) } else { above(j, i).conj() })));
    }

    /// Replaces the block in each lane by `change(lane, block)`, without SIMD.
    pub fn map_lanes(&mut self, change: impl Fn(usize, Block) -> Block) {
        (0..GROUP).for_each(|lane| self.set_lane(lane, &change(lane, self.lane(lane))));
    }

    /// Inverts it by Gauss-Jordan elimination down the diagonal. Says in which lanes all pivots were safe.
    pub fn invert(&mut self) -> [bool; GROUP] {
        f64::dispatch(Isa::best(), Inversion(self))
    }
}

struct Addition<'a> {
    rows: &'a mut [[Entry; 6]],
    column: usize,
    factor: Complex64,
    matrix: &'a WideSu3,
}

impl Kernel<f64> for Addition<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<f64>>(self, simd: L) {
        let factor = [simd.splat(self.factor.re), simd.splat(self.factor.im)];
        for (sums, row) in self.rows.iter_mut().zip(&self.matrix.0) {
            for (sum, z) in sums[self.column..].iter_mut().zip(row) {
                for first in (0..GROUP).step_by(L::COUNT) {
                    store(simd, sum, first, simd.add_times(load(simd, sum, first), factor, load(simd, z, first)));
                }
            }
        }
    }
}

struct Inversion<'a>(&'a mut WideBlock);

impl Kernel<f64> for Inversion<'_> {
    type Output = [bool; GROUP];

    #[inline(always)]
    fn run<L: Lanes<f64>>(self, simd: L) -> Self::Output {
        let rows = &mut self.0.0;
        let mut is_safe = [true; GROUP];
        for k in 0..6 {
            let mut rest = [0.0; GROUP];
            for [re, im] in rows[k + 1..].iter().map(|row| &row[k]) {
                (0..GROUP).for_each(|lane| rest[lane] += re[lane] * re[lane] + im[lane] * im[lane]);
            }
            let mut reciprocal = Entry::zeroed();
            for lane in 0..GROUP {
                let pivot = entry(&rows[k][k], lane);
                is_safe[lane] &= rest[lane] < PIVOT_THRESHOLD * pivot.norm_sqr();
                [reciprocal[0][lane], reciprocal[1][lane]] = [pivot.inv().re, pivot.inv().im];
            }
            for first in (0..GROUP).step_by(L::COUNT) {
                eliminate(simd, rows, k, load(simd, &reciprocal, first), first);
            }
        }
        is_safe
    }
}

/// Eliminates column `k` in the lanes from `first` on. That column of the inverse takes its place.
#[inline(always)]
fn eliminate<L: Lanes<f64>>(
    simd: L,
    rows: &mut [[Entry; 6]; 6],
    k: usize,
    reciprocal: Complex<L::Vector>,
    first: usize,
) {
    let zero = [simd.splat(0.0); 2];
    store(simd, &mut rows[k][k], first, [simd.splat(1.0), simd.splat(0.0)]);
    let mut pivot_row = [zero; 6];
    for (scaled, z) in pivot_row.iter_mut().zip(&mut rows[k]) {
        *scaled = simd.times(reciprocal, load(simd, z, first));
        store(simd, z, first, *scaled);
    }
    for i in (0..6).filter(|&i| i != k) {
        let factor = simd.scale(simd.splat(-1.0), load(simd, &rows[i][k], first));
        store(simd, &mut rows[i][k], first, zero);
        for (z, &of_pivot_row) in rows[i].iter_mut().zip(&pivot_row) {
            store(simd, z, first, simd.add_times(load(simd, z, first), factor, of_pivot_row));
        }
    }
}

#[inline(always)]
fn entry([re, im]: &Entry, lane: usize) -> Complex64 {
    Complex64::new(re[lane], im[lane])
}

#[inline(always)]
fn load<L: Lanes<f64>>(simd: L, [re, im]: &Entry, first: usize) -> Complex<L::Vector> {
    [simd.load(&re[first..]), simd.load(&im[first..])]
}

#[inline(always)]
fn store<L: Lanes<f64>>(simd: L, [re, im]: &mut Entry, first: usize, z: Complex<L::Vector>) {
    simd.store(&mut re[first..], z[0]);
    simd.store(&mut im[first..], z[1]);
}
