//! An analysis as rows: for the terminal and for the page.

use std::ops::RangeInclusive;

use propagator::analysis::{Analysis, Channel, CorrelatedFit, Estimate, Ratio};

use super::csv::components;

/// Headings, and then the rows.
pub type Table = Vec<Vec<String>>;

/// As in `0.4231(57)`.
pub fn with_error(Estimate { value, error, .. }: Estimate) -> String {
    if !value.is_finite() {
        return "undefined".into();
    }
    if !(error > 1e-12 && error.is_finite()) {
        return format!("{value:.6}");
    }
    let digits = (1.0 - error.log10().floor()).max(0.0) as usize;
    let scaled =
        if error < 1.0 { format!("{:.0}", error * 10f64.powi(digits as i32)) } else { format!("{error:.digits$}") };
    format!("{value:.digits$}({scaled})")
}

pub fn overview(analysis: &Analysis) -> String {
    let count = analysis.reports.len();
    let dims = analysis.reports[0].gauge.dims;
    let errors = if count > 1 { format!("jackknife bins of {}", analysis.bin) } else { "too few for errors".into() };
    format!("{count} configuration(s) of {dims}, {errors}, plaquette {}", with_error(analysis.plaquette))
}

/// With the columns of a fit after the `keys`.
fn table(keys: &[&str], value: &str, rows: impl Iterator<Item = Vec<String>>) -> Table {
    let headings = [keys, &["window", value, "correlated", "chi2/dof", "shrunk"]].concat();
    [headings.into_iter().map(String::from).collect()].into_iter().chain(rows).collect()
}

fn fit_cells(window: &RangeInclusive<usize>, value: Estimate, correlated: Option<CorrelatedFit>) -> Vec<String> {
    let correlated = correlated.map_or(["-", "", ""].map(String::from), |fit| {
        [with_error(fit.value), format!("{:.2}", fit.chi_squared_per_dof), format!("{:.0}%", 100.0 * fit.shrinkage)]
    });
    [format!("{}:{}", window.start(), window.end()), with_error(value)].into_iter().chain(correlated).collect()
}

pub fn masses(analysis: &Analysis) -> Table {
    let row = |channel: &Channel| {
        let (window, mass) = channel.fit.as_ref()?;
        let keys =
            vec![channel.kappa.to_string(), channel.source.clone(), channel.name.clone(), components(channel.momentum)];
        Some([keys, fit_cells(window, *mass, channel.correlated)].concat())
    };
    table(
        &["kappa", "source", "channel", "momentum"],
        "mass",
        analysis.channels.iter().chain(&analysis.hadrons).filter_map(row),
    )
}

pub fn charges(analysis: &Analysis) -> Option<Table> {
    let row = |ratio: &Ratio| {
        let Ratio { hadron, source, sink, line, .. } = ratio;
        let keys =
            vec![hadron.clone(), source.clone(), sink.time.to_string(), line.to_string(), ratio.charge()?.into()];
        Some([keys, fit_cells(&ratio.window, ratio.plateau, ratio.correlated)].concat())
    };
    let rows = analysis.ratios.iter().filter_map(row);
    Some(table(&["hadron", "source", "sink", "line", "charge"], "bare value", rows)).filter(|table| table.len() > 1)
}

/// Why some rows have no correlated fit, if so.
pub fn refusal(analysis: &Analysis) -> Option<String> {
    let mut channels = analysis.channels.iter().chain(&analysis.hadrons);
    channels.any(|channel| channel.fit.is_some() && channel.correlated.is_none()).then(|| {
        "A correlated fit needs two points, at least eight bins, and more bins than points; a dash marks where it is refused.".into()
    })
}

pub fn chiral_lines(analysis: &Analysis) -> impl Iterator<Item = String> {
    analysis.chiral_fits.iter().map(|fit| {
        format!(
            "The squared pion mass ({} source), linear in 1/kappa, vanishes at kappa = {}",
            fit.source,
            with_error(fit.critical_kappa)
        )
    })
}

pub fn text(analysis: &Analysis) -> String {
    let chiral: Vec<String> = chiral_lines(analysis).collect();
    let parts = [
        Some(overview(analysis)),
        Some(aligned(&masses(analysis))),
        charges(analysis).as_ref().map(aligned),
        refusal(analysis),
        Some(chiral.join("\n")),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join("\n\n")
}

fn aligned(table: &Table) -> String {
    let width = |column: usize| table.iter().map(|row| row[column].chars().count()).max().unwrap_or(0) + 2;
    let widths: Vec<usize> = (0..table[0].len()).map(width).collect();
    let line = |row: &Vec<String>| {
        row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}")).collect::<String>().trim_end().to_string()
    };
    table.iter().map(line).collect::<Vec<_>>().join("\n")
}
