//! An analysis as one HTML page that needs no other file and no script.

use html_escape::encode_text;
use propagator::analysis::{Analysis, Channel, ChiralFit, Estimate};

use super::tables;
use crate::exit::Result;
use crate::plot::{Chart, Series};

const STYLE: &str = "body{font-family:sans-serif;max-width:1320px;margin:2em auto;padding:0 1em;color:#222}\
    table{border-collapse:collapse}td,th{padding:.2em 1em;text-align:left;border-bottom:1px solid #ddd}\
    svg{max-width:100%;height:auto;vertical-align:top}";

pub fn html(analysis: &Analysis, title: &str) -> Result<String> {
    let row = |tag: &str, cells: &[String]| {
        format!(
            "<tr>{}</tr>\n",
            cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", encode_text(cell))).collect::<String>()
        )
    };
    let mut page = format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><title>{0}</title><style>{STYLE}</style></head><body>\n\
         <h1>{0}</h1>\n<p>{1}</p>\n<h2>Masses in lattice units</h2>\n<table>\n{2}{3}</table>\n",
        encode_text(title),
        encode_text(&tables::overview(analysis)),
        row("th", &tables::MASS_HEADINGS.map(String::from)),
        tables::mass_rows(analysis).iter().map(|cells| row("td", cells)).collect::<String>(),
    );
    for (fit, sentence) in analysis.chiral_fits.iter().zip(tables::chiral_lines(analysis)) {
        page += &format!("<p>{}.</p>\n{}", encode_text(&sentence), chiral_chart(fit).to_svg()?);
    }
    for group in analysis.channels.chunk_by(|a, b| (a.kappa, &a.source, a.momentum) == (b.kappa, &b.source, b.momentum))
    {
        let fitted: Vec<&Channel> = group.iter().filter(|channel| channel.fit.is_some()).collect();
        let Channel { kappa, source, momentum, .. } = &group[0];
        if fitted.iter().any(|channel| channel.name == "pion") {
            page += &format!("<h2>κ = {kappa}, {} source, momentum {momentum:?}</h2>\n", encode_text(source));
            page += &(correlator_chart(&fitted).to_svg()? + &effective_mass_chart(&fitted).to_svg()?);
        } else if let Some(pcac) = fitted.first() {
            page += &effective_mass_chart(&[pcac]).to_svg()?;
        }
    }
    page += "<h2>The solver</h2>\n";
    page += &convergence_chart(analysis).to_svg()?;
    page += &match eigenvalue_chart(analysis) {
        chart if chart.series.is_empty() => {
            "<p>No solve needed deflation, so there are no low eigenvalues to show.</p>".into()
        }
        chart => chart.to_svg()?,
    };
    Ok(page + "</body></html>\n")
}

fn by_time(estimates: &[Estimate]) -> impl Iterator<Item = (f64, f64, f64)> {
    estimates.iter().enumerate().map(|(t, estimate)| (t as f64, estimate.value, estimate.error))
}

fn correlator_chart(channels: &[&Channel]) -> Chart<'static> {
    let hadrons = channels.iter().filter(|channel| channel.name != "pcac").enumerate();
    let series = hadrons.map(|(i, channel)| {
        Series::scatter(&channel.name, i, by_time(&channel.correlator).map(|(t, c, error)| (t, c.abs(), error)))
    });
    Chart { title: "Correlators", x_label: "t", y_label: "|C(t)|", is_logarithmic: true, series: series.collect() }
}

fn effective_mass_chart(channels: &[&Channel]) -> Chart<'static> {
    let mut series = Vec::new();
    for (i, channel) in channels.iter().enumerate() {
        // A point whose error is as large as itself would only stretch the axis.
        let points =
            by_time(&channel.effective_mass).skip(1).filter(|&(_, mass, error)| error.is_nan() || error < mass.abs());
        series.push(Series::scatter(&channel.name, i, points));
        for (window, mass) in channel
            .fit
            .iter()
            .flat_map(|(window, fit)| [-1.0, 0.0, 1.0].map(|n| (window, fit.value + n * fit.error.max(0.0))))
        {
            series.push(Series::line(
                "",
                i,
                [(*window.start() as f64 - 0.3, mass), (*window.end() as f64 + 0.3, mass)],
            ));
        }
    }
    Chart { title: "Effective masses and plateau fits", x_label: "t", y_label: "a m", is_logarithmic: false, series }
}

fn chiral_chart(fit: &ChiralFit) -> Chart<'static> {
    let points = fit.points.iter().map(|(kappa, square)| (kappa.recip(), square.value, square.error));
    let ends = points.clone().map(|point| point.0).chain([fit.critical_kappa.value.recip()]);
    let series = vec![
        Series::scatter("measured", 0, points),
        Series::line("linear fit", 1, ends.map(|x| (x, fit.intercept + fit.slope * x))),
    ];
    Chart { title: "Squared pion mass", x_label: "1/κ", y_label: "(a m)²", is_logarithmic: false, series }
}

/// The first and the last column of each κ, on the first configuration.
fn convergence_chart(analysis: &Analysis) -> Chart<'static> {
    let report = &analysis.reports[0];
    let mut series = Vec::new();
    for kappa in report.parameters.actions.iter().map(lattice::Action::kappa) {
        let propagators =
            report.propagators.iter().filter(|entry| entry.kappa == kappa).flat_map(|entry| &entry.solves);
        let mut solves = propagators
            .chain(report.noise.iter().filter(|entry| entry.kappa == kappa).flat_map(|entry| &entry.solves))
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

fn eigenvalue_chart(analysis: &Analysis) -> Chart<'static> {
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
        title: "Low eigenvalues of γ5 × the even-odd operator",
        x_label: "configuration",
        y_label: "|λ|",
        is_logarithmic: false,
        series,
    }
}
