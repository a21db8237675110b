//! What the benchmarks share. Each uses a part of it.
#![allow(dead_code)]

pub mod commands;
#[path = "../../bin/plot.rs"]
pub mod plot;

use std::path::PathBuf;

use plot::{Chart, Series};

pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

pub fn in_repository(path: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The arguments after `--`, without the one that cargo adds.
pub fn arguments() -> Vec<String> {
    std::env::args().skip(1).filter(|word| word != "--bench").collect()
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}

/// A convergence curve that starts after `before` products, of `weight` matvecs each, thinned to keep files small.
pub fn curve<S>(label: &str, colour: usize, column: &krylov::Column<S>, before: usize, weight: usize) -> Series {
    let history = &column.history;
    let samples = history.iter().step_by(history.len().div_ceil(150).max(1)).chain(history.last());
    Series::line(label, colour, samples.map(|sample| ((before + weight * sample.matvecs) as f64, sample.residual)))
}

/// Writes `docs/figures/NAME.svg`, with a logarithmic y axis.
pub fn figure(name: &str, title: &str, [x_label, y_label]: [&str; 2], series: Vec<Series>) -> Result {
    let svg = Chart { title, x_label, y_label, is_logarithmic: true, series }.to_svg()?;
    Ok(std::fs::write(in_repository(&format!("docs/figures/{name}.svg")), svg)?)
}

/// Prints a Markdown table, and puts it between the two `<!-- NAME -->` marks of `docs/paper.md`.
pub fn table(name: &str, headings: &str, rows: &[String]) -> Result {
    let rule = vec!["---"; headings.split('|').count()].join("|");
    let lines: String = rows.iter().map(|row| format!("| {row} |\n")).collect();
    let table = format!("| {headings} |\n|{rule}|\n{lines}");
    let mark = format!("<!-- {name} -->");
    let path = in_repository("docs/paper.md");
    println!("{name}\n{table}");
    let page = std::fs::read_to_string(&path)?;
    let [before, _, after] = page.split(&mark).collect::<Vec<_>>()[..] else {
        return Err(format!("no two marks {mark}").into());
    };
    Ok(std::fs::write(path, format!("{before}{mark}\n{table}{mark}{after}"))?)
}
