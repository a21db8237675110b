//! `cargo bench --bench solves -- GAUGE_FILE [REPEATS [FLAGS…]]`: whole `quarkprop solve` commands.
//!
//! It prints the median wall-clock time and the peak memory with each set of flags, for each program that
//! `QUARKPROP_PROGRAMS` lists: an older release, say, or `mpirun -np 2 quarkprop`. All take turns, so that a noisy
//! stretch falls on them alike.

mod support;

use support::Result;
use support::commands::{Timing, programs};

const CASES: [&str; 11] = [
    "--kappa 0.14",
    "--kappa 0.14 --solver multigrid",
    "--kappa 0.155",
    "--kappa 0.155 --solver bicgstab",
    "--kappa 0.155 --solver minres-dr",
    "--kappa 0.155 --solver multigrid",
    "--kappa 0.155 --smear 4,30 --ape 2.5,10 --smear-sink",
    "--kappa 0.157",
    "--kappa 0.157 --solver minres-dr",
    "--kappa 0.157 --solver multigrid",
    "--kappa 0.157 --source random-points:10",
];

fn main() -> Result {
    let arguments = support::arguments();
    let Some(gauge) = arguments.first() else {
        println!("Name a gauge file, as in `cargo bench --bench solves -- FILE`.");
        return Ok(());
    };
    let repeats: usize = arguments.get(1).map_or(Ok(3), |text| text.parse())?;
    let given: Vec<&str> = arguments.iter().skip(2).map(String::as_str).collect();
    let all_flags = if given.is_empty() { CASES.to_vec() } else { given };
    let programs = programs();
    let cases: Vec<_> =
        all_flags.iter().flat_map(|flags| programs.iter().map(move |program| (program, flags))).collect();
    let turn = |_| cases.iter().map(|(program, flags)| Timing::of_solve(program, gauge.as_ref(), flags)).collect();
    let turns = (0..repeats.max(1)).map(turn).collect::<Result<Vec<Vec<_>>>>()?;
    for (i, (program, flags)) in cases.iter().enumerate() {
        let seconds = support::median(turns.iter().map(|turn| turn[i].seconds).collect());
        println!("{program} {flags}: {seconds:.1} s, {}", turns[0][i].details());
    }
    Ok(())
}
