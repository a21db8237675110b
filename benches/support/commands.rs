//! Whole `quarkprop` commands, timed from outside.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use propagator::report::{FILE_NAME, Report};

use super::Result;

/// The command lines that start the programs to be compared: those in `QUARKPROP_PROGRAMS`, separated by `;`, or else
/// this build.
pub fn programs() -> Vec<String> {
    let listed = std::env::var("QUARKPROP_PROGRAMS").unwrap_or_else(|_| env!("CARGO_BIN_EXE_quarkprop").into());
    listed.split(';').map(str::to_owned).collect()
}

pub fn command(program: &str, arguments: &str) -> Command {
    let mut words = program.split_whitespace().chain(arguments.split_whitespace());
    let mut command = Command::new(words.next().unwrap_or_default());
    command.args(words);
    command
}

pub fn run(command: &mut Command) -> Result {
    if command.status()?.success() { Ok(()) } else { Err(format!("{command:?} failed").into()) }
}

/// What `--dry-run` says that `solve` will take with these flags.
pub fn planned_memory(program: &str, gauge: &Path, flags: &str) -> Result<String> {
    let out = tempfile::tempdir()?;
    let mut dry_run = command(program, &format!("solve --quiet --dry-run {flags}"));
    let printed = String::from_utf8(dry_run.arg("--gauge").arg(gauge).arg("--out").arg(out.path()).output()?.stdout)?;
    let memory = printed.split_once("peak memory ").and_then(|(_, rest)| rest.split(',').next());
    Ok(memory.ok_or_else(|| format!("{dry_run:?} failed"))?.into())
}

pub struct Timing {
    pub seconds: f64,
    pub report: Report,
    /// The folder of the report, which is removed with this value.
    pub folder: PathBuf,
    _out: tempfile::TempDir,
}

impl Timing {
    /// Of `solve` with these flags, into a new folder.
    pub fn of_solve(program: &str, gauge: &Path, flags: &str) -> Result<Self> {
        let out = tempfile::tempdir()?;
        let mut solve = command(program, &format!("solve --quiet {flags}"));
        solve.arg("--gauge").arg(gauge).arg("--out").arg(out.path()).stdout(Stdio::null());
        let start = Instant::now();
        run(&mut solve)?;
        let seconds = start.elapsed().as_secs_f64();
        let folder = out.path().read_dir()?.next().ok_or("no output")??.path();
        Ok(Self { seconds, report: Report::read(&folder.join(FILE_NAME))?, folder, _out: out })
    }

    /// That of the last solve.
    pub fn method(&self) -> &str {
        self.report.solves().last().map_or("", |solve| &solve.method)
    }

    /// As the report names them.
    pub fn seconds_of(&self, activity: &str) -> f64 {
        self.report.runs[0].seconds.get(activity).copied().unwrap_or(0.0)
    }

    /// All but the total time.
    pub fn details(&self) -> String {
        let run = &self.report.runs[0];
        let memory = run.memory_peak.unwrap_or_default();
        format!("{}, {} matvecs, {memory}; {:.1?}", self.method(), self.report.matvecs, run.seconds)
    }
}
