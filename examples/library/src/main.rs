//! `cargo run --release [GAUGE_FILE]`: the pion on that field, or on a small generated one.

use lattice::{Action, GaugeField, HeatBath};
use propagator::{Method, Solver, SolverOptions, Source};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let gauge = match std::env::args().nth(1) {
        Some(path) => GaugeField::load(path)?,
        None => {
            let mut chain = HeatBath::new("4x4x4x8".parse()?, 6.0, 1)?;
            (0..20).for_each(|_| chain.sweep());
            chain.field().clone()
        }
    };
    let mut options = SolverOptions::default();
    (options.method, options.reorthogonalization) = (Method::MinresDr, krylov::Reorthogonalization::Periodic(10));
    let mut solver = Solver::new(&gauge, &Action::from_kappa(0.13).with_clover(1.0), &options)?;
    let propagator = solver.propagator(&Source::Point([0, 0, 0, 0]))?;
    assert!(propagator.solves().iter().all(|solve| solve.converged));
    println!("{:#?}", propagator.correlators([0, 0, 0]).pion());
    Ok(())
}
