//! An analysis as rows: for the terminal, for the page, and as CSV.

use propagator::analysis::{Analysis, Channel, Estimate};

pub const MASS_HEADINGS: [&str; 6] = ["kappa", "source", "channel", "momentum", "window", "mass"];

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

pub fn mass_rows(analysis: &Analysis) -> Vec<[String; 6]> {
    let row = |channel: &Channel| {
        let (window, mass) = channel.fit.as_ref()?;
        let momentum = channel.momentum.map(|p| p.to_string()).join(",");
        let window = format!("{}:{}", window.start(), window.end());
        Some([
            channel.kappa.to_string(),
            channel.source.clone(),
            channel.name.clone(),
            momentum,
            window,
            with_error(*mass),
        ])
    };
    analysis.channels.iter().filter_map(row).collect()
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
    let rows = [vec![MASS_HEADINGS.map(String::from)], mass_rows(analysis)].concat();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0) + 2;
    let line = |row: &[String; 6]| {
        (0..6).map(|i| format!("{:1$}", row[i], width(i))).collect::<String>().trim_end().to_string()
    };
    let lines = [overview(analysis), String::new()].into_iter().chain(rows.iter().map(line));
    lines.chain([String::new()]).chain(chiral_lines(analysis)).collect::<Vec<_>>().join("\n")
}

/// The columns that name a channel. A source always starts with its kind, so a spreadsheet never takes it for a formula.
fn key(channel: &Channel) -> String {
    let [x, y, z] = channel.momentum;
    format!("{},\"{}\",{},{x},{y},{z}", channel.kappa, channel.source.replace('"', "\"\""), channel.name)
}

/// Two cells, empty where a number is undefined.
fn cells(estimate: Option<&Estimate>) -> String {
    let numbers = estimate.map_or([f64::NAN; 2], |estimate| [estimate.value, estimate.error]);
    numbers.map(|number| if number.is_finite() { format!("{number:e}") } else { String::new() }).join(",")
}

pub fn masses_csv(analysis: &Analysis) -> String {
    let row = |channel: &Channel| {
        let (window, mass) = channel.fit.as_ref()?;
        Some(format!("{},{},{},{}\n", key(channel), window.start(), window.end(), cells(Some(mass))))
    };
    "kappa,source,channel,px,py,pz,first,last,mass,error\n".to_string()
        + &analysis.channels.iter().filter_map(row).collect::<String>()
}

pub fn correlators_csv(analysis: &Analysis) -> String {
    let mut csv = "kappa,source,channel,px,py,pz,t,value,error,effective_mass,effective_mass_error\n".to_string();
    for channel in &analysis.channels {
        for (t, value) in channel.correlator.iter().enumerate() {
            csv += &format!("{},{t},{},{}\n", key(channel), cells(Some(value)), cells(channel.effective_mass.get(t)));
        }
    }
    csv
}
