//! Conversions between a Dirac operator's vectors, spinor fields, and the vectors of the other precision.

use std::borrow::Borrow;

use bytemuck::{cast, cast_ref};
use compute::Buffer;
use compute::simd::prefetch;
use rand::RngExt;

use super::kernel::pass::SPINOR;
use super::{Dirac, Precision};
use crate::fields::random::keyed_rng;
use crate::geometry::{for_each_site, parity_of};
use crate::{Complex64, Parity, Spinor, SpinorField};

impl<T: Precision> Dirac<T> {
    /// The real numbers in a vector.
    pub fn vector_len(&self) -> usize {
        self.hopping.len()
    }

    /// Complex numbers are stored this many at a time: real parts, then imaginary parts.
    #[doc(hidden)]
    pub fn lanes(&self) -> usize {
        self.hopping.layout.lanes
    }

    /// The zero vector.
    pub fn zeros(&self) -> Buffer<T> {
        Buffer::zeros(self.vector_len())
    }

    /// The sites of `field` with this parity, as a vector.
    pub fn pack(&self, field: &SpinorField, parity: Parity) -> Buffer<T> {
        let mut vector = self.zeros();
        self.fill_from(&mut vector, parity, field);
        vector
    }

    /// All of `field`: its even vector followed by its odd one.
    pub fn pack_full(&self, field: &SpinorField) -> Buffer<T> {
        let mut both = Buffer::zeros(2 * self.vector_len());
        for (parity, half) in Parity::BOTH.into_iter().zip(both.chunks_mut(self.vector_len())) {
            self.fill_from(half, parity, field);
        }
        both
    }

    /// Fills a vector with a field of numbers uniform in (−1, 1), the same for any threads, ranks and layout.
    #[doc(hidden)]
    pub fn randomize(&self, seed: u64, parity: Parity, vector: &mut [T]) {
        let region = self.lattice().region();
        self.fill(vector, parity, |index, _| {
            let mut rng = keyed_rng(&[seed, region.global_index(index) as u64]);
            cast::<_, Spinor>(std::array::from_fn::<_, SPINOR, _>(|_| 2.0 * rng.random::<f64>() - 1.0))
        });
    }

    /// The field with these even and odd vectors.
    pub fn unpack(&self, halves: [&[T]; 2]) -> SpinorField {
        assert!(halves.iter().all(|half| half.len() == self.vector_len()), "a vector of the wrong length");
        let region = self.lattice().region();
        SpinorField::from_fn(self.lattice(), |index| self.site(halves[parity_of(region.coords(index))], index))
    }

    /// The inverse of [`pack_full`](Self::pack_full).
    pub fn unpack_full(&self, both: &[T]) -> SpinorField {
        self.unpack(both.split_at(self.vector_len()).into())
    }

    /// The odd vector with these values on the sites of [`Region::checkerboard`](crate::Region::checkerboard).
    #[doc(hidden)]
    pub fn pack_checkerboard(&self, sites: &[Spinor]) -> Buffer<T> {
        let mut vector = self.zeros();
        self.fill(&mut vector, Parity::Odd, |index, _| &sites[index / 2]);
        vector
    }

    /// The inverse of [`pack_checkerboard`](Self::pack_checkerboard).
    #[doc(hidden)]
    pub fn unpack_checkerboard(&self, odd: &[T]) -> Buffer<Spinor> {
        let region = self.lattice().region();
        let mut sites = Buffer::zeros(region.volume() / 2);
        for_each_site(&mut sites, |half, site| {
            *site = self.site(odd, 2 * half + 1 - parity_of(region.coords(2 * half)))
        });
        sites
    }

    /// y += factor · x on odd sites, where `x` is a vector of `other`, an operator on the same gauge field.
    pub fn add_from<U: Precision>(&self, y: &mut [T], factor: f64, other: &Dirac<U>, x: &[U]) {
        self.hopping.layout.for_each_site::<T, SPINOR>(Parity::Odd, y, |index, mut numbers| {
            numbers.update(&other.hopping.layout.read(x, index), |old, new| old + T::narrow(factor * new));
        });
    }

    fn fill_from(&self, vector: &mut [T], parity: Parity, field: &SpinorField) {
        assert!(field.lattice() == self.lattice(), "a field of another lattice than the operator's");
        self.fill(vector, parity, |index, upcoming| {
            prefetch(&field.sites()[upcoming], 1);
            &field.sites()[index]
        });
    }

    /// `vector` must be zero wherever `spinor` is, and most of a source is. That is given a site and an upcoming one.
    fn fill<S: Borrow<Spinor>>(&self, vector: &mut [T], parity: Parity, spinor: impl Fn(usize, usize) -> S + Sync) {
        self.hopping.layout.for_each_site::<T, SPINOR>(parity, vector, |index, mut numbers| {
            let spinor = spinor(index, numbers.upcoming);
            if spinor.borrow().as_flattened().iter().any(|&z| z != Complex64::ZERO) {
                self.frame.prefetch(numbers.upcoming);
                numbers.update(cast_ref(&self.frame.enter(index, spinor.borrow())), |_, new| T::narrow(new));
            }
        });
        self.hopping.clear_boundary(vector);
    }

    fn site(&self, vector: &[T], index: usize) -> Spinor {
        self.frame.leave(index, &cast(self.hopping.layout.read::<T, SPINOR>(vector, index)))
    }
}
