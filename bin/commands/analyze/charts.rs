//! The charts of an analysis.

use std::ops::RangeInclusive;

use propagator::analysis::{Analysis, Channel, ChiralFit, Dispersion, Estimate, History, Quantity, Ratio, Stream};
use propagator::report::ArrayReport;

use crate::plot::{Chart, Series};

fn by_time(estimates: &[Estimate]) -> impl Iterator<Item = (f64, f64, f64)> {
    estimates.iter().enumerate().map(|(t, estimate)| (t as f64, estimate.value, estimate.error))
}

pub fn correlator_chart(channels: &[&Channel]) -> Chart<'static> {
    let hadrons = channels.iter().filter(|channel| channel.name != "pcac").enumerate();
    let series = hadrons.map(|(i, channel)| {
        Series::scatter(&channel.name, i, by_time(&channel.correlator).map(|(t, c, error)| (t, c.abs(), error)))
    });
    Chart { title: "Correlators", x_label: "t", y_label: "|C(t)|", is_logarithmic: true, series: series.collect() }
}

pub fn effective_mass_chart(channels: &[&Channel]) -> Chart<'static> {
    let mut series = Vec::new();
    for (i, channel) in channels.iter().enumerate() {
        // A point whose error is as large as itself would only stretch the axis.
        let is_measured = |&(_, mass, error): &(f64, f64, f64)| error.is_nan() || error < mass.abs();
        // The derivative in the PCAC mass reaches back to the source's slice, which has a contact term.
        let first = if channel.quantity == Some(Quantity::QuarkMass) { 2 } else { 1 };
        let points = by_time(&channel.effective_mass).skip(first).filter(is_measured);
        series.push(Series::scatter(&channel.name, i, points));
        series.extend(channel.fit.iter().flat_map(|(window, fit)| band(i, window, *fit)));
    }
    let (title, y_label) = match channels.first().and_then(|channel| channel.quantity) {
        Some(Quantity::DecayConstant) => ("The pion's bare decay constant", "a f"),
        Some(Quantity::QuarkMass) => ("The PCAC quark mass", "a m"),
        _ if channels.iter().any(|channel| channel.quantity == Some(Quantity::Energy)) => {
            ("Effective energies and plateau fits", "a E")
        }
        _ => ("Effective masses and plateau fits", "a m"),
    };
    Chart { title, x_label: "t", y_label, is_logarithmic: false, series }
}

pub fn loop_chart<'a>(title: &'a str, channels: impl Iterator<Item = &'a Channel>) -> Chart<'a> {
    let series = channels.enumerate().map(|(i, channel)| {
        let points = by_time(&channel.correlator).map(|(t, value, error)| (t + 0.06 * i as f64, value, error));
        Series::scatter(&channel.name, i, points)
    });
    Chart { title, x_label: "t", y_label: "L(t)", is_logarithmic: false, series: series.collect() }
}

/// E² against p², with the line of the continuum through the hadron at rest.
pub fn dispersion_chart(dispersion: &Dispersion) -> Chart<'static> {
    let point = |shell: &propagator::analysis::Shell| {
        let (_, energy) = shell.channel.fit.as_ref()?;
        Some((shell.momentum_squared, energy.value.powi(2), 2.0 * energy.value * energy.error))
    };
    let mut series = vec![Series::scatter("measured", 0, dispersion.shells.iter().filter_map(point))];
    if let (Some((_, mass_squared, _)), Some(last)) = (point(&dispersion.shells[0]), dispersion.shells.last()) {
        series.push(Series::line(
            "m² + p²",
            1,
            [0.0, last.momentum_squared].map(|square| (square, mass_squared + square)),
        ));
    }
    Chart { title: "Dispersion relation", x_label: "(a p)²", y_label: "(a E)²", is_logarithmic: false, series }
}

/// The streams side by side, in units of the values' mean size.
pub fn history_chart(history: &History, streams: &[Stream]) -> Chart<'static> {
    let size = history.values.iter().map(|value| value.abs()).sum::<f64>() / history.values.len() as f64;
    let line = |(colour, stream): (usize, &Stream)| {
        let points = stream.reports.clone().map(|n| ((n + 1) as f64, history.values[n] / size));
        Series::line(&stream.name, colour, points)
    };
    let series = streams.iter().enumerate().map(line).collect();
    Chart { title: "History", x_label: "configuration", y_label: "value / mean size", is_logarithmic: false, series }
}

/// A fitted constant and its error, as three lines.
fn band(colour: usize, window: &RangeInclusive<usize>, fit: Estimate) -> [Series; 3] {
    let ends = [*window.start() as f64 - 0.3, *window.end() as f64 + 0.3];
    [-1.0, 0.0, 1.0].map(|n| Series::line("", colour, ends.map(|t| (t, fit.value + n * fit.error.max(0.0)))))
}

/// Each with its label, between the source and the sink, where contact terms are.
pub fn ratio_chart<'a>(title: &'a str, ratios: impl Iterator<Item = (String, &'a Ratio)>) -> Chart<'a> {
    let mut series = Vec::new();
    for (i, (label, ratio)) in ratios.enumerate() {
        let points =
            by_time(&ratio.values[..ratio.sink.time]).skip(1).map(|(t, r, error)| (t + 0.04 * i as f64, r, error));
        series.push(Series::scatter(label, i, points));
        series.extend(band(i, &ratio.window, ratio.plateau));
    }
    Chart { title, x_label: "t", y_label: "R(t)", is_logarithmic: false, series }
}

pub fn chiral_chart(fit: &ChiralFit) -> Chart<'static> {
    let points = fit.points.iter().map(|(kappa, square)| (kappa.recip(), square.value, square.error));
    let ends = points.clone().map(|point| point.0).chain([fit.critical_kappa.value.recip()]);
    let series = vec![
        Series::scatter("measured", 0, points),
        Series::line("linear fit", 1, ends.map(|x| (x, fit.intercept + fit.slope * x))),
    ];
    Chart { title: "Squared pion mass", x_label: "1/κ", y_label: "(a m)²", is_logarithmic: false, series }
}

/// The first and the last column of each κ, on the first configuration.
pub fn convergence_chart(analysis: &Analysis) -> Chart<'static> {
    let report = &analysis.reports[0];
    let mut series = Vec::new();
    for kappa in report.parameters.actions.iter().map(lattice::Action::kappa) {
        let propagators =
            report.propagators.iter().filter(|entry| entry.kappa == kappa).flat_map(|entry| &entry.solves);
        let is_of_kappa = |array: &&ArrayReport| {
            let named = report.parameters.quarks.iter().find(|quark| array.text("quark") == Some(&quark.name));
            named.map_or(array.text("quark") == Some(&format!("k{kappa}")), |quark| quark.action.kappa() == kappa)
        };
        let mut solves = propagators
            .chain(report.noise.iter().filter(|entry| entry.kappa == kappa).flat_map(|entry| &entry.solves))
            .chain(report.results.iter().filter(is_of_kappa).flat_map(|array| &array.solves))
            .filter(|solve| !solve.history.is_empty())
            .take(12);
        for (which, solve) in [("first", solves.next()), ("last", solves.last())]
            .into_iter()
            .filter_map(|(which, solve)| Some((which, solve?)))
        {
            let points = solve.history.iter().map(|&(matvecs, residual)| (matvecs as f64, residual));
            series.push(Series::line(format!("κ = {kappa}, {which} column, {}", solve.method), series.len(), points));
        }
    }
    Chart {
        title: "Convergence on the first configuration",
        x_label: "matvecs",
        y_label: "residual",
        is_logarithmic: true,
        series,
    }
}

pub fn eigenvalue_chart(analysis: &Analysis) -> Chart<'static> {
    const SHOWN: usize = 10;
    let mut series = Vec::new();
    for (i, kappa) in analysis.reports[0].parameters.actions.iter().map(lattice::Action::kappa).enumerate() {
        let mut points = Vec::new();
        for (number, report) in (1..).zip(&analysis.reports) {
            for space in report.deflation.iter().filter(|space| space.kappa == kappa) {
                let size = |value: &f64| if space.squared { value.abs().sqrt() } else { value.abs() };
                points.extend(
                    space
                        .eigenvalues
                        .iter()
                        .take(SHOWN)
                        .map(|value| (f64::from(number) + 0.12 * i as f64, size(value), 0.0)),
                );
            }
        }
        series.extend((!points.is_empty()).then(|| Series::scatter(format!("κ = {kappa}"), i, points)));
    }
    Chart {
        title: "Low eigenvalues of Q, or of its coarse level",
        x_label: "configuration",
        y_label: "|λ|",
        is_logarithmic: false,
        series,
    }
}
