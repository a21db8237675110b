//! `cargo bench --bench volumes -- FOLDER [SIZE…]`: twelve columns of light clover quarks on growing lattices.
//!
//! Fields that FOLDER lacks are made there, which takes minutes. Each time goes into `docs/figures/volumes.json`, where
//! other codes' times are entered by hand, and the figure is drawn from that. With no size named, all are timed; with
//! `none`, it is only drawn.

mod support;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use lattice::Dims;
use support::Result;
use support::commands::{Timing, command, programs, run};
use support::plot::Series;

const QUARK: &str = "--kappa 0.1348 --csw 1.769";
/// Each size, and that of the field which is tiled to start it, if any.
const FIELDS: [(&str, Option<&str>); 3] =
    [("16x16x16x32", None), ("24x24x24x48", Some("12x12x12x24")), ("32x32x32x64", Some("16x16x16x32"))];

/// Seconds by code and lattice size.
type Times = BTreeMap<String, BTreeMap<String, f64>>;

fn main() -> Result {
    let arguments = support::arguments();
    let Some((folder, sizes)) = arguments.split_first() else {
        println!("Name a folder for the fields, as in `cargo bench --bench volumes -- FOLDER`.");
        return Ok(());
    };
    let program = &programs()[0];
    let table = support::in_repository("docs/figures/volumes.json");
    let mut times: Times = serde_json::from_slice(&std::fs::read(&table)?)?;
    for (size, tile) in FIELDS.into_iter().filter(|(size, _)| sizes.is_empty() || sizes.iter().any(|s| s == size)) {
        let timing = Timing::of_solve(program, &field(program, folder.as_ref(), size, tile)?, QUARK)?;
        let microseconds = 1e6 * timing.seconds / (12 * size.parse::<Dims>()?.volume()) as f64;
        println!("{size}: {:.1} s, {microseconds:.1} µs for a column and site; {}", timing.seconds, timing.details());
        times.entry("quarkprop".into()).or_default().insert(size.into(), timing.seconds.round());
        std::fs::write(&table, serde_json::to_string_pretty(&times)? + "\n")?;
    }
    draw(&times)
}

fn field(program: &str, folder: &Path, size: &str, tile: Option<&str>) -> Result<PathBuf> {
    let path = folder.join(size);
    if !path.exists() {
        let mut generate = command(program, &format!("generate --dims {size} --beta 6.0"));
        match tile {
            Some(tile) => {
                generate.args(["--seed", "991", "--sweeps", "20", "--start"]).arg(field(program, folder, tile, None)?)
            }
            None => generate.args(["--seed", "4242"]),
        };
        run(generate.arg("--out").arg(&path))?;
    }
    Ok(path)
}

fn draw(times: &Times) -> Result {
    let mut series = Vec::new();
    for (colour, (code, by_size)) in times.iter().rev().enumerate() {
        let point = |(size, &seconds): (&String, &f64)| Ok((size.parse::<Dims>()?.volume() as f64 / 1e6, seconds));
        let points: Vec<(f64, f64)> = by_size.iter().map(point).collect::<Result<_>>()?;
        series.push(Series::line("", colour, points.clone()));
        series.push(Series::scatter(code, colour, points.into_iter().map(|(x, y)| (x, y, 0.0))));
    }
    support::figure(
        "volumes",
        "Twelve columns of light clover quarks",
        ["million sites", "seconds on two cores"],
        series,
    )
}
