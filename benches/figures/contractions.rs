//! What measuring hadrons costs beside their solves.

use crate::fields::{Fields, LARGE};
use crate::solves::print_pion_mass;
use crate::support::Result;
use crate::support::commands::{Timing, programs};

/// All hadrons of two heavy quarks, whose solves are quick, and a nucleon three-point function at 33 transfers.
pub fn of_hadrons(fields: &Fields) -> Result {
    print_pion_mass(fields, LARGE, "--csw 1.769 --kappa 0.130")?;
    let flags = "--quark l:kappa=0.130 --quark s:kappa=0.125 --three-point nucleon:l,sink=12 --max-transfer 4";
    print(fields, flags)
}

/// A 3×3 matrix of smearings for all hadrons of two light quarks at p² ≤ 4.
pub fn of_smearing_matrix(fields: &Fields) -> Result {
    let flags = "--quark l:kappa=0.1348 --quark s:kappa=0.1340 --max-momentum 4 --ape 2.5,10 \
        --smearing a:2,10 --smearing b:4,30 --source-smearing point,a,b --sink-smearing point,a,b";
    print(fields, flags)
}

fn print(fields: &Fields, flags: &str) -> Result {
    let flags = format!("--csw 1.769 --hadron all --write none {flags}");
    let timing = Timing::of_solve(&programs()[0], &fields.file(LARGE)?, &flags)?;
    let [solves, sources, contractions] = ["solve", "sources", "contract"].map(|activity| timing.seconds_of(activity));
    println!("{:.1} s: {}", timing.seconds, timing.details());
    println!("sources and contractions: {:.1}% of the solves", 100.0 * (sources + contractions) / solves);
    Ok(())
}
