//! Tables of whole `solve` commands from point sources.

use propagator::report::Report;

use crate::fields::{Field, Fields, HUGE, LARGE, MEDIUM, ROUGH, SMALL, SMALL_AND_ROUGH, TINY};
use crate::support::commands::{Timing, planned_memory, programs};
use crate::support::{Result, median};

const LIGHT: &str = "--csw 1.769 --kappa 0.1348";

pub fn by_mass_and_action(fields: &Fields) -> Result {
    let cases = [
        (LARGE, "--csw 1.769 --kappa 0.132", 12),
        (LARGE, LIGHT, 12),
        (LARGE, LIGHT, 120),
        (LARGE, "--csw 1.769 --kappa 0.1351", 12),
        (LARGE, "--csw 1.769 --kappa 0.1352 --twist 0.001", 12),
        (ROUGH, "--kappa 0.1588", 48),
    ];
    print_solves(fields, &cases)
}

pub fn by_volume(fields: &Fields) -> Result {
    print_solves(fields, &[(MEDIUM, LIGHT, 12), (HUGE, LIGHT, 12)])
}

pub fn by_solver(fields: &Fields) -> Result {
    let cases = [(LARGE, "--csw 1.769 --kappa 0.132"), (LARGE, "--csw 1.769 --kappa 0.134")];
    print_solvers(fields, &cases, &["auto", "gcr", "bicgstab", "multigrid"], 1)
}

pub fn by_solver_on_small_lattices(fields: &Fields) -> Result {
    let cases = [
        (TINY, "--kappa 0.155"),
        (TINY, "--csw 1.769 --kappa 0.135"),
        (SMALL_AND_ROUGH, "--csw 1.2 --links stout:0.125,1 --kappa 0.129"),
        (SMALL, "--csw 1.769 --kappa 0.1345"),
        (MEDIUM, "--kappa 0.155"),
    ];
    print_solvers(fields, &cases, &["auto", "gcr", "bicgstab", "multigrid", "minres-dr"], 3)
}

/// Twelve columns are written to a file, as they are by default, and more are not.
fn print_solves(fields: &Fields, cases: &[(Field, &str, usize)]) -> Result {
    println!(
        "| Program | Field | Quark | Pion mass | Columns | Method | Seconds | Matvecs | Peak memory | `--dry-run` |"
    );
    println!("|---|---|---|---|---|---|---|---|---|---|");
    for &(field, quark, columns) in cases {
        let file = fields.file(field)?;
        let flags = match columns {
            12 => quark.into(),
            _ => format!("{quark} --source random-points:{} --write none", columns / 12),
        };
        for program in programs() {
            let planned = planned_memory(&program, &file, &flags)?;
            let timing = Timing::of_solve(&program, &file, &flags)?;
            let Timing { seconds, report, .. } = &timing;
            let peak = report.runs[0].memory_peak.unwrap_or_default();
            println!(
                "| {program} | {} | `{quark}` | {:.3} | {columns} | {} | {seconds:.1} | {} | {peak} | {planned} |",
                field.dims,
                pion_mass(report),
                timing.method(),
                report.matvecs
            );
        }
    }
    Ok(())
}

/// The median seconds of so many `turns`, for twelve columns that are not written.
fn print_solvers(fields: &Fields, cases: &[(Field, &str)], solvers: &[&str], turns: usize) -> Result {
    println!("| Field | Quark | Pion mass | `auto` takes | `{}` |", solvers.join("` | `"));
    println!("|{}", "---|".repeat(4 + solvers.len()));
    for &(field, quark) in cases {
        let file = fields.file(field)?;
        let time = |solver| Timing::of_solve(&programs()[0], &file, &format!("{quark} --write none --solver {solver}"));
        let turn = |_| solvers.iter().map(time).collect();
        let turns = (0..turns).map(turn).collect::<Result<Vec<Vec<_>>>>()?;
        let auto = &turns[0][0];
        print!("| {} | `{quark}` | {:.2} | {} |", field.dims, pion_mass(&auto.report), auto.method());
        for solver in 0..solvers.len() {
            print!(" {:.2} |", median(turns.iter().map(|turn| turn[solver].seconds).collect()));
        }
        println!();
    }
    Ok(())
}

/// For a benchmark whose own job measures no plain pion.
pub fn print_pion_mass(fields: &Fields, field: Field, quark: &str) -> Result {
    let timing = Timing::of_solve(&programs()[0], &fields.file(field)?, &format!("{quark} --write none"))?;
    println!("pion mass of `{quark}`: {:.2}", pion_mass(&timing.report));
    Ok(())
}

/// In lattice units, from the ratio of the pion at Lt/4 and at Lt/2, summed over the sources.
fn pion_mass(report: &Report) -> f64 {
    let quarter = report.gauge.dims.extents()[3] / 4;
    let pion = |t: usize| report.propagators.iter().map(|entry| entry.at_rest.pion()[t]).sum::<f64>();
    let ratio = (pion(quarter) + pion(3 * quarter)) / (2.0 * pion(2 * quarter));
    ratio.acosh() / quarter as f64
}
