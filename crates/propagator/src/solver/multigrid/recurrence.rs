//! Three-term recurrences in Q over hundreds of steps, in fixed point.
//!
//! Each vector has a unit, which follows its largest entry. A step adds about a thousandth of white noise. To the low
//! modes that is only more of a random start, and a few steps of relaxation remove it from the others.

use compute::simd::Pair;
use compute::{Buffer, readable, writable};
use lattice::internal::LARGEST_ENTRY;
use lattice::{Dirac, Weights};

use crate::solver::polynomial::FILLING;

/// A vector keeps its unit while it is within this factor of its [`FILLING`].
const LEEWAY: f64 = 1.25;
/// The steps between two looks at the entries.
const PERIOD: usize = 10;
/// The first steps make Gaussian entries of uniform ones, whose largest is so much greater.
const FIRST_GROWTH: f64 = 4.0;
/// No recurrence lets a vector's largest entry grow by more than this, unless the bound on ‖Q‖ is wrong.
const MOST_GROWTH: f64 = 16.0;
/// A vector whose largest entry has shrunk below this is mostly rounding. That befalls a quark too heavy to have low modes.
const FEWEST_UNITS: f64 = 64.0;
/// Each step leaves about 40% of white noise.
pub const RELAXATION_STEPS: usize = 3;

/// The two latest terms for a block of an even number of vectors. All methods are collective.
pub struct Recurrence<'a> {
    dirac: &'a Dirac<Pair>,
    newer: Vec<Buffer<Pair>>,
    older: Vec<Buffer<Pair>>,
    steps: usize,
    /// Of each vector, over the smallest that it has had.
    units: Vec<f64>,
    has_overflowed: bool,
}

impl<'a> Recurrence<'a> {
    /// From these vectors, with zero before them.
    pub fn new(dirac: &'a Dirac<Pair>, vectors: &[Buffer<f32>]) -> Self {
        let mut largest = Vec::from_iter(vectors.iter().map(|vector| dirac.magnitudes(vector)[0]));
        dirac.lattice().world().max(&mut largest);
        let units = Vec::from_iter(largest.iter().map(|entry| entry.max(1e-30) * FIRST_GROWTH / LARGEST_ENTRY));
        let [mut newer, older] = [vectors.len(); 2].map(|vectors| dirac.zero_pairs(vectors));
        dirac.store_pairs(&readable(vectors), &units, &mut newer);
        Self { dirac, newer, older, steps: 0, units: vec![1.0; vectors.len()], has_overflowed: false }
    }

    /// Whether it has grown as only a mode beyond the bound on ‖Q‖ can, which spoils the terms.
    pub fn has_overflowed(&self) -> bool {
        self.has_overflowed
    }

    /// The next term is `of_product` times Q times the newer one, plus `of_older` times the older. With a twisted mass,
    /// every other step takes Q†.
    pub fn step(&mut self, of_product: f64, of_older: f64) {
        let add_product = if self.steps.is_multiple_of(2) { Dirac::add_even_odd } else { Dirac::add_even_odd_adjoint };
        add_product(self.dirac, of_product, &readable(&self.newer), of_older, &mut writable(&mut self.older));
        std::mem::swap(&mut self.newer, &mut self.older);
        self.steps += 1;
        if self.steps.is_multiple_of(PERIOD) {
            self.adjust_units();
        }
    }

    fn adjust_units(&mut self) {
        let [of_newer, of_older] = [&self.newer, &self.older].map(|terms| self.dirac.largest_entries(terms));
        let mut largest = Vec::from_iter(of_newer.into_iter().zip(of_older).map(|(a, b)| a.max(b).max(1.0)));
        self.dirac.lattice().world().max(&mut largest);
        self.has_overflowed |= largest.iter().any(|&entry| entry > 4.0 * LARGEST_ENTRY);
        for (pair, largest) in largest.chunks(2).enumerate() {
            let factors = [0, 1].map(|member| FILLING * LARGEST_ENTRY / largest[member]);
            if factors.iter().all(|factor| (LEEWAY.recip()..LEEWAY).contains(factor)) {
                continue;
            }
            self.dirac.scale_pair(&mut self.newer[pair], factors);
            self.dirac.scale_pair(&mut self.older[pair], factors);
            for (unit, factor) in self.units[2 * pair..].iter_mut().zip(factors) {
                *unit = (*unit / factor).max(1.0);
            }
        }
        self.has_overflowed |= self.units.iter().any(|&unit| unit > MOST_GROWTH);
    }

    /// Sets `vectors` to the newer term, each with some scale of its own, unless nothing is left of it.
    pub fn newer(&self, vectors: &mut [Buffer<f32>]) {
        if self.has_digits(&self.newer) {
            self.restore(&self.newer, vectors);
        }
    }

    /// Sets `vectors` to the older term and then the newer one, after relaxing each with 1 − B if that leaves enough of it.
    pub fn both_relaxed(&self, vectors: &mut [Buffer<f32>]) {
        let relaxation = Weights { product: -1.0, x: 1.0, y: 0.0 };
        let in_place = Weights { x: 0.0, y: 1.0, ..relaxation };
        let mut relaxed = self.dirac.zero_pairs(self.units.len());
        for (pairs, vectors) in [&self.older, &self.newer].into_iter().zip(vectors.chunks_mut(self.units.len())) {
            let term = readable(pairs);
            self.dirac.add_jacobi(relaxation, &term, &mut writable(&mut relaxed));
            (1..RELAXATION_STEPS)
                .for_each(|_| self.dirac.add_jacobi_in_place(in_place, &term, &mut writable(&mut relaxed)));
            self.restore(if self.has_digits(&relaxed) { &relaxed } else { pairs }, vectors);
        }
    }

    fn has_digits(&self, pairs: &[Buffer<Pair>]) -> bool {
        let mut largest = self.dirac.largest_entries(pairs);
        self.dirac.lattice().world().max(&mut largest);
        largest.iter().all(|&entry| entry >= FEWEST_UNITS)
    }

    fn restore(&self, pairs: &[Buffer<Pair>], vectors: &mut [Buffer<f32>]) {
        self.dirac.restore_pairs(pairs, &vec![LARGEST_ENTRY.recip(); vectors.len()], false, &mut writable(vectors));
    }
}

#[cfg(test)]
mod tests {
    use lattice::{Action, GaugeField, Lattice, Parity};

    use super::*;

    /// In so many steps of the wave equation in the free, massless Q over `bound`.
    fn overflows(bound: f64, steps: usize) -> bool {
        let gauge = GaugeField::unit(&Lattice::new("4x4x4x4".parse().unwrap()).unwrap());
        let mut action = Action::from_mass(0.0);
        action.boundary = [0.0; 4];
        let dirac = Dirac::<f32>::new(&gauge, &action).unwrap();
        let mut start = dirac.zero_block(2);
        (1..).zip(&mut start).for_each(|(seed, vector)| dirac.randomize(seed, Parity::Odd, vector));
        let fixed_point = dirac.in_fixed_point().unwrap();
        let mut terms = Recurrence::new(&fixed_point, &start);
        terms.step(1.0 / bound, 0.0);
        (1..steps).for_each(|_| terms.step(2.0 / bound, -1.0));
        terms.has_overflowed()
    }

    #[test]
    fn only_a_bound_below_the_norm_overflows() {
        // The free S is 4 − (c + i γ·s)²/4 with c = Σ cos p and s = sin p. It is largest for p = π/2 throughout.
        const NORM: f64 = 5.0;
        assert!(!overflows(1.02 * NORM, 300));
        assert!(overflows(0.995 * NORM, 100));
        assert!(overflows(0.5 * NORM, PERIOD));
    }
}
