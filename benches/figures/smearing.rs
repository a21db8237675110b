//! A 3×3 matrix of smearings for all hadrons of two light quarks at p² ≤ 4, beside its solves.

use crate::fields::{Fields, LARGE};
use crate::support::Result;
use crate::support::commands::{Timing, programs};

const FLAGS: &str = "--csw 1.769 --quark l:kappa=0.1348 --quark s:kappa=0.1340 --hadron all --max-momentum 4 --write none \
    --ape 2.5,10 --smearing a:2,10 --smearing b:4,30 --source-smearing point,a,b --sink-smearing point,a,b";

pub fn print(fields: &Fields) -> Result {
    let timing = Timing::of_solve(&programs()[0], &fields.file(LARGE)?, FLAGS)?;
    let [solves, sources, contractions] = ["solve", "sources", "contract"].map(|activity| timing.seconds_of(activity));
    println!("{:.1} s: {}", timing.seconds, timing.details());
    println!("smearing and contractions: {:.1}% of the solves", 100.0 * (sources + contractions) / solves);
    Ok(())
}
