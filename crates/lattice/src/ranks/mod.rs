//! The processes that share a lattice, and what they send each other.

pub(crate) mod padded;
mod transfer;
#[cfg(feature = "mpi")]
mod transport;
pub(crate) mod world;
