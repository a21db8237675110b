//! `cargo bench --bench solves -- GAUGE_FILE REPEATS FLAGS…`: whole `quarkprop solve` commands.
//!
//! It prints the median wall-clock time and the peak memory with each set of flags, for each program that
//! `QUARKPROP_PROGRAMS` lists: an older release, say, or `mpirun -np 2 quarkprop`. All take turns, so that a noisy
//! stretch falls on them alike.

mod support;

use support::Result;
use support::commands::{Timing, programs};

fn main() -> Result {
    let arguments = support::arguments();
    let [gauge, repeats, all_flags @ ..] = &arguments[..] else {
        println!("Name a gauge file and more, as in `cargo bench --bench solves -- FILE 3 '--kappa 0.155'`.");
        return Ok(());
    };
    let repeats: usize = repeats.parse()?;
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
