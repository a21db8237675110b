//! The operator in 16-bit fixed point, for the polynomials that smooth, precondition and filter.
//!
//! Its vectors come in pairs, so it does twice the arithmetic of single precision in each instruction, and moves half
//! the bytes. Each vector has one unit, in which its largest entry is at most [`LARGEST_ENTRY`]. A product is then right to
//! about one unit on every site, and whatever is smaller than that is lost.

use std::any::Any;
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Mutex};

use bytemuck::{cast_slice, cast_slice_mut};
use compute::simd::{Kernel, Lanes, Pair};
use compute::{Buffer, Real, threads};

use super::kernel::fixed_point::magnitudes;
use super::{Dirac, Precision};

/// The hops of a smooth vector add up to eight times this, which still fits in 16 bits.
pub const LARGEST_ENTRY: f64 = 4095.0;
const NUMBERS_PER_TASK: usize = 8192;

#[doc(hidden)]
impl<T: Precision> Dirac<T> {
    /// This operator in fixed point, unless it is in double precision.
    pub fn in_fixed_point(&self) -> Option<Dirac<Pair>> {
        let single: &Dirac<f32> = (self as &dyn Any).downcast_ref()?;
        Some(Dirac {
            frame: Arc::clone(&single.frame),
            hopping: single.hopping.in_fixed_point(),
            diagonal: single.diagonal.in_fixed_point(single.lanes(), single.action().norm_bound()),
            even_scratch: Mutex::default(),
        })
    }
}

/// The other vectors in these calls are those of the operator in single precision.
#[doc(hidden)]
impl Dirac<Pair> {
    /// Room for so many vectors.
    pub fn zero_pairs(&self, vectors: usize) -> Vec<Buffer<Pair>> {
        (0..vectors.div_ceil(2)).map(|_| Buffer::zeros(self.hopping.len())).collect()
    }

    /// The largest entry of x on this rank, and the root mean square of its entries there.
    pub fn magnitudes<T: Real>(&self, x: &[T]) -> [f64; 2] {
        magnitudes(cast_slice(x))
    }

    /// Stores each x in its unit, in which no entry may exceed 32767.
    pub fn store_pairs<T: Real>(&self, x: &[&[T]], units: &[f64], pairs: &mut [Buffer<Pair>]) {
        for ((x, units), pairs) in x.chunks(2).zip(units.chunks(2)).zip(pairs) {
            // A vector without a partner is stored twice.
            let members = [0, x.len() - 1];
            let factors = members.map(|member| units[member].recip() as f32);
            threads::for_each_chunk(pairs, NUMBERS_PER_TASK, |task, pairs| {
                let x = members.map(|member| cast_slice(&x[member][task * NUMBERS_PER_TASK..]));
                f32::dispatch(self.isa(), Storing { x, factors, pairs });
            });
        }
    }

    /// The largest stored entry on this rank of each vector, two for each of the `pairs`.
    pub fn largest_entries(&self, pairs: &[Buffer<Pair>]) -> Vec<f64> {
        let of_pair = |pairs: &Buffer<Pair>| {
            let largest = [0; 2].map(AtomicU16::new);
            threads::for_each(pairs.len().div_ceil(NUMBERS_PER_TASK), |task| {
                let own = &pairs[task * NUMBERS_PER_TASK..pairs.len().min((task + 1) * NUMBERS_PER_TASK)];
                for (largest, entry) in largest.iter().zip(f32::dispatch(self.isa(), Largest(own))) {
                    largest.fetch_max(entry, Ordering::Relaxed);
                }
            });
            largest.map(|entry| f64::from(entry.into_inner()))
        };
        pairs.iter().flat_map(of_pair).collect()
    }

    /// Multiplies the two vectors of a pair by their `factors`. No entry may come to exceed 32767.
    pub fn scale_pair(&self, pair: &mut [Pair], factors: [f64; 2]) {
        let factors = factors.map(|factor| factor as f32);
        threads::for_each_chunk(pair, NUMBERS_PER_TASK, |_, pairs| {
            f32::dispatch(self.isa(), Scaling { factors, pairs })
        });
    }

    /// Sets each y to its stored vector, or adds that to it. Returns the largest stored entry of each on this rank.
    pub fn restore_pairs<T: Real>(
        &self,
        pairs: &[Buffer<Pair>],
        units: &[f64],
        adds: bool,
        y: &mut [&mut [T]],
    ) -> Vec<f64> {
        let largest = Vec::from_iter(y.iter().map(|_| AtomicU16::new(0)));
        for (((y, units), pairs), largest) in y.chunks_mut(2).zip(units.chunks(2)).zip(pairs).zip(largest.chunks(2)) {
            threads::for_each_chunk_of_all(y, NUMBERS_PER_TASK, |task, y| {
                for (member, (y, &unit)) in y.iter_mut().zip(units).enumerate() {
                    let pairs = &pairs[task * NUMBERS_PER_TASK..];
                    let restoring = Restoring { pairs, member, unit: unit as f32, adds, y: cast_slice_mut(y) };
                    largest[member].fetch_max(f32::dispatch(self.isa(), restoring), Ordering::Relaxed);
                }
            });
        }
        largest.into_iter().map(|entry| entry.into_inner().into()).collect()
    }
}

struct Storing<'a> {
    x: [&'a [f32]; 2],
    factors: [f32; 2],
    pairs: &'a mut [Pair],
}

impl Kernel<f32> for Storing<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<f32>>(self, _: L) {
        for ((pair, first), second) in self.pairs.iter_mut().zip(self.x[0]).zip(self.x[1]) {
            *pair = Pair::nearest(self.factors[0] * first, self.factors[1] * second);
        }
    }
}

struct Restoring<'a> {
    pairs: &'a [Pair],
    member: usize,
    unit: f32,
    adds: bool,
    y: &'a mut [f32],
}

impl Kernel<f32> for Restoring<'_> {
    type Output = u16;

    #[inline(always)]
    fn run<L: Lanes<f32>>(self, _: L) -> u16 {
        let mut largest = 0;
        for (y, pair) in self.y.iter_mut().zip(self.pairs) {
            let stored = pair.member(self.member);
            largest = largest.max(stored.abs());
            *y = self.unit * stored as f32 + if self.adds { *y } else { 0.0 };
        }
        largest as u16
    }
}

struct Largest<'a>(&'a [Pair]);

impl Kernel<f32> for Largest<'_> {
    type Output = [u16; 2];

    #[inline(always)]
    fn run<L: Lanes<f32>>(self, _: L) -> [u16; 2] {
        let mut largest = [0; 2];
        for pair in self.0 {
            largest = [largest[0].max(pair.member(0).abs()), largest[1].max(pair.member(1).abs())];
        }
        largest.map(|entry| entry as u16)
    }
}

struct Scaling<'a> {
    factors: [f32; 2],
    pairs: &'a mut [Pair],
}

impl Kernel<f32> for Scaling<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<f32>>(self, _: L) {
        for pair in self.pairs {
            *pair = Pair::nearest(self.factors[0] * pair.member(0) as f32, self.factors[1] * pair.member(1) as f32);
        }
    }
}
