//! `cargo bench --bench distillation -- GAUGE_FILE [FLAGS [PYTHON]]`: where the time and the memory of distillation go, by
//! default for 64 modes and one source slice. Given a Python that has SciPy and quarkprop, it times `eigsh` on one slice too.

#[path = "../support/mod.rs"]
mod support;

use std::path::Path;
use std::process::Command;

use support::Result;
use support::commands::{Timing, command, programs, run};

const FLAGS: &str = "--kappa 0.1348 --csw 1.769 --distillation modes=64,slices=0";

fn main() -> Result {
    let arguments = support::arguments();
    let gauge = arguments.first().ok_or("name a gauge file")?;
    let flags = arguments.get(1).filter(|flags| !flags.is_empty()).map_or(FLAGS, String::as_str);
    let program = &programs()[0];
    run(command(program, &format!("solve {flags} --dry-run --gauge")).arg(gauge))?;

    let timing = Timing::of_solve(program, Path::new(gauge), flags)?;
    let seconds = |activity: &str| timing.report.runs[0].seconds.get(activity).copied().unwrap_or(0.0);
    println!("{:.1} s: {}", timing.seconds, timing.details());
    println!("the modes of one slice: {:.2} s", seconds("modes") / timing.report.gauge.dims.extents()[3] as f64);
    println!(
        "sources and projections: {:.1}% of the solves",
        100.0 * (seconds("sources") + seconds("contract")) / seconds("solve")
    );
    if let Some(python) = arguments.get(2) {
        run(Command::new(python)
            .arg(support::in_repository("benches/distillation/laplacian.py"))
            .arg(gauge)
            .arg(&timing.folder))?;
    }
    Ok(())
}
