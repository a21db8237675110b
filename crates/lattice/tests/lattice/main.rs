//! Identities of the Dirac operator, the heat bath's known values, and gauge files of our own making.

mod coarse;
mod files;
mod heat_bath;
mod operator;
mod quirks;

use lattice::{GaugeField, Lattice};

fn random_field(dims: &str, seed: u64) -> GaugeField {
    GaugeField::random(&Lattice::new(dims.parse().unwrap()).unwrap(), seed)
}

fn with_threads<R: Send>(threads: usize, work: impl FnOnce() -> R + Send) -> R {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
}
