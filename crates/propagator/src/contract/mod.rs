//! Correlators: sums over time slices of products of propagators. Time counts from the source's slice.

mod correlators;
mod loops;
mod meson;
mod nucleon;
mod sums;

pub use self::correlators::{Correlators, Pcac};
pub use self::loops::NoiseSums;
