//! Where the time and the memory of distillation go, for 64 modes and one source slice.

use crate::fields::{Fields, LARGE};
use crate::support::Result;
use crate::support::commands::{Timing, planned_memory, programs, run};

const FLAGS: &str = "--kappa 0.1348 --csw 1.769 --distillation modes=64,slices=0";

pub fn print(fields: &Fields) -> Result {
    let gauge = fields.file(LARGE)?;
    let program = &programs()[0];
    println!("planned memory: {}", planned_memory(program, &gauge, FLAGS)?);
    let timing = Timing::of_solve(program, &gauge, FLAGS)?;
    let [modes, solves, sources, projections] =
        ["modes", "solve", "sources", "contract"].map(|activity| timing.seconds_of(activity));
    println!("{:.1} s: {}", timing.seconds, timing.details());
    println!("the modes of one slice: {:.2} s", modes / timing.report.gauge.dims.extents()[3] as f64);
    println!("sources and projections: {:.1}% of the solves", 100.0 * (sources + projections) / solves);
    crate::python("distillation.py").map_or(Ok(()), |mut scipy| run(scipy.arg(gauge).arg(&timing.folder)))
}
