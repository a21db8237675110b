//! Identities of the Dirac operator, the heat bath's known values, and gauge files of our own making.

mod coarse;
mod files;
mod gauge_fixing;
mod heat_bath;
mod link_smearing;
mod operator;
mod quirks;

use lattice::{GaugeField, Lattice, Su3};

fn random_field(dims: &str, seed: u64) -> GaugeField {
    GaugeField::random(&Lattice::new(dims.parse().unwrap()).unwrap(), seed)
}

/// g(x) U_μ(x) g(x + μ)†.
fn transformed(gauge: &GaugeField, g: &[Su3]) -> GaugeField {
    let region = gauge.lattice().region();
    GaugeField::from_fn(gauge.lattice(), |i| {
        std::array::from_fn(|mu| {
            let mut x = region.coords(i);
            x[mu] = (x[mu] + 1) % region.extents()[mu];
            g[i] * gauge.links()[i][mu] * g[region.index(x).unwrap()].adjoint()
        })
    })
}

fn random_transformation(dims: &str, seed: u64) -> Vec<Su3> {
    random_field(dims, seed).links().iter().map(|links| links[0]).collect()
}

fn with_threads<R: Send>(threads: usize, work: impl FnOnce() -> R + Send) -> R {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
}
