//! `cargo bench --bench solves -- GAUGE_FILE [REPEATS [FILTER]]`: the kernels, then whole `quarkprop solve` commands.
//!
//! It prints the median wall-clock time and the peak memory of each case whose flags contain FILTER. The cases take
//! turns, so that a noisy stretch falls on all of them alike.

mod support;

use std::process::{Command, Stdio};
use std::time::Instant;

use propagator::report::{FILE_NAME, Report};
use support::Result;

const PROGRAM: &str = env!("CARGO_BIN_EXE_quarkprop");
const CASES: [&str; 11] = [
    "--kappa 0.14",
    "--kappa 0.14 --solver bicgstab",
    "--kappa 0.14 --solver cg",
    "--kappa 0.155",
    "--kappa 0.155 --solver bicgstab",
    "--kappa 0.155 --solver minres-dr",
    "--kappa 0.155 --threads 1",
    "--kappa 0.155 --smear 4,30 --ape 2.5,10 --smear-sink",
    "--kappa 0.157",
    "--kappa 0.157 --solver minres-dr",
    "--kappa 0.157 --source random-points:10",
];

fn main() -> Result {
    let arguments = support::arguments();
    let Some(gauge) = arguments.first() else {
        Command::new(PROGRAM).arg("bench").status()?;
        println!("Name a gauge file to time whole solves too, as in `cargo bench --bench solves -- FILE`.");
        return Ok(());
    };
    let dims = lattice::io::GaugeFile::open(gauge.as_ref(), &Default::default())?.lattice()?.dims();
    Command::new(PROGRAM).args(["bench", "--dims", &dims.to_string()]).status()?;

    let repeats = arguments.get(1).map_or(Ok(3), |text| text.parse())?;
    let cases: Vec<_> =
        CASES.into_iter().filter(|flags| arguments.get(2).is_none_or(|filter| flags.contains(filter))).collect();
    let rounds = (0..repeats)
        .map(|_| cases.iter().map(|flags| solve(gauge, flags)).collect())
        .collect::<Result<Vec<Vec<_>>>>()?;
    for (i, flags) in cases.iter().enumerate().filter(|_| repeats > 0) {
        let seconds = support::median(rounds.iter().map(|round| round[i].0).collect());
        let report = &rounds[0][i].1;
        let run = &report.runs[0];
        println!(
            "{flags}: {seconds:.1} s, {} matvecs, {}; {:.2?}",
            report.matvecs,
            run.memory_peak.unwrap_or_default(),
            run.seconds
        );
    }
    Ok(())
}

fn solve(gauge: &str, flags: &str) -> Result<(f64, Report)> {
    let out = tempfile::tempdir()?;
    let mut command = Command::new(PROGRAM);
    command
        .args(["solve", "--quiet", "--gauge", gauge])
        .args(flags.split(' '))
        .arg("--out")
        .arg(out.path())
        .stdout(Stdio::null());
    let start = Instant::now();
    if !command.status()?.success() {
        return Err(format!("{flags} failed").into());
    }
    let seconds = start.elapsed().as_secs_f64();
    let folder = out.path().read_dir()?.next().ok_or("no output")??.path();
    Ok((seconds, Report::read(&folder.join(FILE_NAME))?))
}
