//! The two kernels between the levels: overlaps with the columns of P, and combinations of them.
//!
//! The columns are held as N compact vectors, the *basis*. In the kernel's frame a spinor (u, l) has the chiral parts
//! (u ± l)/√2. Each kernel reads the basis once for a whole block, with one aggregate in each lane.

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use compute::simd::{Kernel, Lanes, Storage, prefetch};
use compute::{Buffer, Isa, Real, threads};

use super::aggregates::{Aggregates, Place};
use crate::dirac::kernel::pass::SPINOR;
use crate::fields::algebra::{Algebra, Complex, Spinor};
use crate::{Complex64, MAX_BLOCK, Parity};

const SITES_PER_TASK: usize = 64;
/// The basis vectors are too many streams for the processor to follow, so each is asked for this many turns ahead.
const LOOKAHEAD: usize = 2;

/// The six components of one chirality, times √2.
type Chiral<V> = [Complex<V>; 6];

/// A block of coarse vectors in the lanes of their aggregates: by vector aggregate, vector of the block, and entry.
pub(super) struct Coefficients<T> {
    pub data: Buffer<T>,
    pub shape: Shape,
}

#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub block: usize,
    /// Twice the basis vectors.
    pub entries: usize,
    pub lanes: usize,
}

impl Shape {
    /// The real numbers of one vector aggregate.
    pub fn len(self) -> usize {
        self.block * self.entries * 2 * self.lanes
    }

    /// Where the real part of an entry lies; the imaginary part is `lanes` further.
    #[inline(always)]
    pub fn position(self, place: Place, vector: usize, entry: usize) -> usize {
        ((place.aggregate * self.block + vector) * self.entries + entry) * 2 * self.lanes + place.lane
    }
}

impl<T: Real> Coefficients<T> {
    pub fn zeros(aggregates: &Aggregates, shape: Shape) -> Self {
        Self { data: Buffer::zeros(aggregates.count() * shape.len()), shape }
    }

    pub fn get(&self, place: Place, vector: usize, entry: usize) -> Complex64 {
        let at = self.shape.position(place, vector, entry);
        Complex64::new(self.data[at].widen(), self.data[at + self.shape.lanes].widen())
    }
}

/// A basis on the sites of one parity.
#[derive(Clone, Copy)]
pub(super) struct Basis<'a, T: Real> {
    pub isa: Isa,
    pub aggregates: &'a Aggregates,
    pub parity: Parity,
    pub vectors: &'a [Buffer<T::Compact>],
}

impl<T: Real> Basis<'_, T> {
    pub fn zero_coefficients(&self, block: usize) -> Coefficients<T> {
        let shape = Shape { block, entries: 2 * self.vectors.len(), lanes: self.isa.lanes::<T>() };
        Coefficients::zeros(self.aggregates, shape)
    }

    /// sums += P† x, over the vector sites that are `wanted`.
    pub fn add_overlaps(&self, x: &[&[T]], wanted: impl Fn(usize) -> bool + Sync, sums: &mut Coefficients<T>) {
        threads::for_each_chunk(&mut sums.data, sums.shape.len(), |aggregate, sums| {
            let members = &self.aggregates.members[self.parity as usize][aggregate];
            let sites: Vec<usize> = members.iter().copied().filter(|&site| wanted(site)).collect();
            T::dispatch(self.isa, Overlaps { basis: self.vectors, sites: &sites, x, sums });
        });
    }

    /// y = P c.
    pub fn combine(&self, coefficients: &Coefficients<T>, y: &mut [&mut [T]]) {
        let owner = &self.aggregates.owner[self.parity as usize];
        threads::for_each_chunk_of_all(y, SITES_PER_TASK * SPINOR * self.isa.lanes::<T>(), |task, y| {
            let first = task * SITES_PER_TASK;
            T::dispatch(self.isa, Combinations { basis: self.vectors, first, owner, coefficients, y });
        });
    }
}

struct Overlaps<'a, T: Real> {
    basis: &'a [Buffer<T::Compact>],
    sites: &'a [usize],
    x: &'a [&'a [T]],
    sums: &'a mut [T],
}

impl<T: Real> Kernel<T> for Overlaps<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<T>>(self, simd: L) {
        let entries = 2 * self.basis.len();
        let sums: &mut [Complex<L::Vector>] = cast_slice_mut(self.sums);
        let half = simd.splat(T::narrow(0.5));
        let mut x = [[Chiral::<L::Vector>::zeroed(); MAX_BLOCK]; 2];
        for (turn, &site) in self.sites.iter().enumerate() {
            let next = self.sites.get(turn + 1).copied().unwrap_or(site);
            for (vector, input) in self.x.iter().enumerate() {
                request::<T, T, L>(input, next);
                for chirality in 0..2 {
                    x[chirality][vector] = chiral_part::<T, T, L>(simd, chirality, input, site);
                    for z in &mut x[chirality][vector] {
                        *z = simd.scale(half, *z);
                    }
                }
            }
            for j in 0..self.basis.len() {
                request_ahead::<T, L>(self.basis, j, site, next);
                for chirality in 0..2 {
                    let column = chiral_part::<T, T::Compact, L>(simd, chirality, &self.basis[j], site);
                    for (vector, x) in x[chirality][..self.x.len()].iter().enumerate() {
                        let sum = &mut sums[vector * entries + 2 * j + chirality];
                        let mut total = *sum;
                        for i in 0..6 {
                            total = simd.add_conjugate_times(total, column[i], x[i]);
                        }
                        *sum = total;
                    }
                }
            }
        }
    }
}

struct Combinations<'a, 'y, T: Real> {
    basis: &'a [Buffer<T::Compact>],
    /// The vector site at which `y` starts.
    first: usize,
    owner: &'a [usize],
    coefficients: &'a Coefficients<T>,
    y: &'a mut [&'y mut [T]],
}

impl<T: Real> Kernel<T> for Combinations<'_, '_, T> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<T>>(self, simd: L) {
        let Shape { block, entries, .. } = self.coefficients.shape;
        let all: &[Complex<L::Vector>] = cast_slice(&self.coefficients.data);
        let half = simd.splat(T::narrow(0.5));
        let mut sums = [[Chiral::<L::Vector>::zeroed(); MAX_BLOCK]; 2];
        for offset in 0..self.y[0].len() / (SPINOR * L::COUNT) {
            let site = self.first + offset;
            let coefficients = &all[self.owner[site] * block * entries..][..block * entries];
            for j in 0..self.basis.len() {
                request_ahead::<T, L>(self.basis, j, site, site + 1);
                for chirality in 0..2 {
                    let column = chiral_part::<T, T::Compact, L>(simd, chirality, &self.basis[j], site);
                    for (vector, sum) in sums[chirality][..block].iter_mut().enumerate() {
                        let c = coefficients[vector * entries + 2 * j + chirality];
                        for i in 0..6 {
                            sum[i] = simd.add_times(sum[i], c, column[i]);
                        }
                    }
                }
            }
            for (vector, y) in self.y.iter_mut().enumerate() {
                let [upper, lower] = &mut cast_slice_mut::<T, [Chiral<L::Vector>; 2]>(y)[offset];
                let plus = std::mem::replace(&mut sums[0][vector], Zeroable::zeroed());
                let minus = std::mem::replace(&mut sums[1][vector], Zeroable::zeroed());
                for i in 0..6 {
                    upper[i] = simd.scale(half, simd.add_times_i_power(plus[i], 0, minus[i]));
                    lower[i] = simd.scale(half, simd.add_times_i_power(plus[i], 2, minus[i]));
                }
            }
        }
    }
}

/// u + l of a vector's `site` for chirality 0, and u − l for chirality 1.
#[inline(always)]
fn chiral_part<T: Real, S: Storage<T>, L: Lanes<T>>(
    simd: L,
    chirality: usize,
    vector: &[S],
    site: usize,
) -> Chiral<L::Vector> {
    let psi: &Spinor<S::Vector<L>> = &cast_slice(&vector[site * SPINOR * L::COUNT..][..SPINOR * L::COUNT])[0];
    let sign = simd.splat(if chirality == 0 { T::one() } else { -T::one() });
    let mut part = Chiral::zeroed();
    for i in 0..6 {
        part[i] =
            simd.add_scaled(simd.expanded::<S>(psi[i / 3][i % 3]), sign, simd.expanded::<S>(psi[2 + i / 3][i % 3]));
    }
    part
}

/// Prefetches what will be read [`LOOKAHEAD`] turns after vector `j` on `site`.
#[inline(always)]
fn request_ahead<T: Real, L: Lanes<T>>(basis: &[Buffer<T::Compact>], j: usize, site: usize, next_site: usize) {
    let ahead = j + LOOKAHEAD;
    match basis.get(ahead) {
        Some(vector) => request::<T, _, L>(vector, site),
        None => request::<T, _, L>(&basis[ahead % basis.len()], next_site),
    }
}

#[inline(always)]
fn request<T: Real, S: Storage<T>, L: Lanes<T>>(vector: &[S], site: usize) {
    let bytes = size_of::<Spinor<S::Vector<L>>>();
    for line in 0..bytes / 64 {
        prefetch(vector.as_ptr().cast::<u8>().wrapping_add(site * bytes + 64 * line));
    }
}
