//! Coarse matrices and vectors as the [product](super::product) takes them.
//!
//! In single precision both are 16-bit integers, and two neighbouring columns share a *word* of 32 bits. Each block of a
//! matrix and each site of a vector has a unit of its own, in which no row and no site has a norm beyond [`LARGEST_NORM`].
//! By the Cauchy-Schwarz inequality their product then fits in 32 bits. In double precision a word is one number.

use bytemuck::{cast_slice, cast_slice_mut};
use compute::simd::fixed::ROUNDING;
use compute::simd::{Kernel, Lanes};
use compute::{Buffer, Isa, Real, threads};

use super::compiled::CoarseKernels;
use super::sites::{TILE, Tile};

/// The sum of a real and an imaginary part then fits in 16 bits.
const LARGEST_NORM: f64 = 23000.0;
/// The squares of smaller numbers underflow in single precision.
const SMALLEST_NORM: f64 = 1e-18;
const SITES_PER_TASK: usize = 32;

/// The numbers in a word.
pub(super) const fn per_word<T>() -> usize {
    size_of::<f64>() / size_of::<T>()
}

/// The unit for numbers of this norm.
#[inline(always)]
pub(super) fn unit_for<T>(norm: f64) -> f64 {
    match per_word::<T>() {
        1 => 1.0,
        _ if norm < SMALLEST_NORM => SMALLEST_NORM / LARGEST_NORM,
        _ => norm / LARGEST_NORM,
    }
}

/// Sets the number at `index` of these `words`.
#[inline(always)]
pub(super) fn set_number<T: Real>(words: &mut [T], index: usize, value: T) {
    match per_word::<T>() {
        1 => words[index] = value,
        _ => cast_slice_mut::<T, u16>(words)[index] = (value.widen() as f32 + ROUNDING).to_bits() as u16,
    }
}

/// The number at `index` of these `words`.
#[inline(always)]
pub(super) fn number<T: Real>(words: &[T], index: usize) -> f64 {
    match per_word::<T>() {
        1 => words[index].widen(),
        _ => cast_slice::<T, i16>(words)[index].into(),
    }
}

/// A block of vectors, site by site. The *record* of a site has the unit of each vector, or zero where that vanishes.
/// Then follow, by tile and vector, the words of the real parts, of the imaginary parts, and of their sums.
pub(super) struct Records<T> {
    data: Buffer<T>,
    len: usize,
}

impl<T: CoarseKernels> Records<T> {
    /// Of vectors with so many `entries` on each site.
    pub fn new(isa: Isa, entries: usize, vectors: &[&[T]]) -> Self {
        let len = record_len::<T>(entries, vectors.len());
        let mut data = Buffer::zeros(vectors[0].len() / (2 * entries) * len);
        threads::for_each_chunk(&mut data, SITES_PER_TASK * len, |task, records| {
            T::run_recording(isa, Recording { vectors, entries, first: task * SITES_PER_TASK, records });
        });
        Self { data, len }
    }

    pub fn site(&self, site: usize) -> &[T] {
        &self.data[site * self.len..][..self.len]
    }
}

pub(super) fn record_len<T>(entries: usize, vectors: usize) -> usize {
    vectors * (1 + 3 * entries / per_word::<T>())
}

pub struct Recording<'a, T> {
    vectors: &'a [&'a [T]],
    entries: usize,
    first: usize,
    records: &'a mut [T],
}

impl<T: Real> Kernel<T> for Recording<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<T>>(self, simd: L) {
        let Self { vectors, entries, first, records } = self;
        let words = TILE / per_word::<T>();
        for (site, record) in (first..).zip(records.chunks_mut(record_len::<T>(entries, vectors.len()))) {
            let (units, parts) = record.split_at_mut(vectors.len());
            for (place, vector) in vectors.iter().enumerate() {
                let numbers = &vector[2 * entries * site..][..2 * entries];
                let mut squares = simd.splat(T::zero());
                for some in numbers.chunks_exact(L::COUNT) {
                    squares = simd.add_product(squares, simd.load(some), simd.load(some));
                }
                let norm = simd.sum(squares).sqrt();
                if norm == 0.0 {
                    continue;
                }
                units[place] = T::narrow(unit_for::<T>(norm));
                let factor = units[place].recip();
                for (tile, [re, im]) in cast_slice::<T, Tile<T>>(numbers).iter().enumerate() {
                    let parts = &mut parts[(tile * vectors.len() + place) * 3 * words..][..3 * words];
                    for i in 0..TILE {
                        set_number(parts, i, factor * re[i]);
                        set_number(parts, TILE + i, factor * im[i]);
                        set_number(parts, 2 * TILE + i, factor * (re[i] + im[i]));
                    }
                }
            }
        }
    }
}
