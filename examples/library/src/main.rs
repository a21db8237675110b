//! `cargo run --release [GAUGE_FILE]`: two pions from a smeared source, on that field or on a small generated one.
//! The lighter propagator is written to the folder for temporary files.

use lattice::{Action, GaugeField, HeatBath};
use propagator::{QuarkSmearing, Solver, SolverOptions, Source, Steps, WriteOptions};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let gauge = match std::env::args().nth(1) {
        Some(path) => GaugeField::load(path)?,
        None => {
            let mut chain = HeatBath::new("4x4x4x8".parse()?, 6.0, 1)?;
            (0..20).for_each(|_| chain.sweep());
            chain.field().clone()
        }
    };
    let smearing = QuarkSmearing::new(&gauge, Some(Steps(1.5, 6)), Some(Steps(2.5, 5)))?;
    for (kappa, is_stored) in [(0.125, false), (0.13, true)] {
        let action = Action::from_kappa(kappa).with_clover(1.769);
        let source = Source::Point([0, 0, 0, 0]).prepare(&action, &smearing)?;
        let propagator = Solver::new(&gauge, &action, &SolverOptions::default())?.propagator_from(&source)?;
        assert!(propagator.solves().iter().all(|solve| solve.converged));
        println!("kappa {kappa}: pion {:.4?}", propagator.correlators([0, 0, 0]).pion());
        if is_stored {
            let path = std::env::temp_dir().join("light-propagator.lime");
            propagator.write(&path, &source, &WriteOptions::default())?;
            println!("wrote {}", path.display());
        }
    }
    Ok(())
}
