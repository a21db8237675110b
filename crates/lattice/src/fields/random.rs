//! Random numbers that depend on a key alone, never on threads or ranks.

use rand::SeedableRng;
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

/// A generator determined by `key`, typically a seed, a purpose and a global site index.
pub fn keyed_rng(key: &[u64]) -> impl rand::Rng + use<> {
    let mix = |hash: u64, &part: &u64| rand::Rng::next_u64(&mut SplitMix64::seed_from_u64(hash ^ part));
    Xoshiro256PlusPlus::seed_from_u64(key.iter().fold(key.len() as u64, mix))
}

/// A complex number whose parts are independent and N(0, 1).
pub(crate) fn gaussian(rng: &mut impl rand::Rng) -> crate::Complex64 {
    let mut normal = || rand::RngExt::sample(rng, rand_distr::StandardNormal);
    crate::Complex64::new(normal(), normal())
}
