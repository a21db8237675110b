//! An analysis as one HTML page that needs no other file and no script.

use html_escape::encode_text;
use propagator::analysis::{Analysis, Channel, Quantity, Ratio};

use super::charts::{
    chiral_chart, convergence_chart, correlator_chart, dispersion_chart, effective_mass_chart, eigenvalue_chart,
    history_chart, loop_chart, ratio_chart,
};
use super::csv::components;
use super::tables::{self, Row, Table};
use crate::exit::Result;
use crate::plot::Chart;

const STYLE: &str = "body{font-family:sans-serif;max-width:1320px;margin:2em auto;padding:0 1em;color:#222}\
    table{border-collapse:collapse;display:block;overflow-x:auto;margin-bottom:1em}\
    td,th{padding:.2em .7em;text-align:left;white-space:nowrap;border-bottom:1px solid #ddd}\
    svg{max-width:100%;height:auto;vertical-align:top}figure{display:inline-block;max-width:640px;margin:1em 0}\
    figcaption{font-weight:bold}@media(min-width:900px){body>svg,figure{max-width:49%}}\
    details{position:fixed;top:1em;right:1em;max-height:85vh;overflow:auto;padding:.5em 1em;background:#f3f3f3}";

struct Section {
    title: String,
    html: String,
}

impl Section {
    fn new(title: impl Into<String>, html: String) -> Self {
        Self { title: title.into(), html }
    }
}

pub fn html(analysis: &Analysis, title: &str) -> Result<String> {
    let mut page = format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
         <title>{0}</title><style>{STYLE}</style></head><body>\n<h1>{0}</h1>\n<p>{1}</p>\n",
        encode_text(title),
        encode_text(&tables::overview(analysis)),
    );
    for warning in &analysis.warnings {
        page += &format!("<p><strong>Warning:</strong> {}.</p>\n", encode_text(warning));
    }
    let sections = sections(analysis)?;
    let mut contents = String::new();
    for (number, Section { title, html }) in sections.iter().enumerate() {
        page += &format!("<h2 id=\"s{number}\">{}</h2>\n{html}", encode_text(title));
        contents += &format!("<li><a href=\"#s{number}\">{}</a></li>\n", encode_text(title));
    }
    Ok(format!("{page}<details><summary>Contents</summary><ul>\n{contents}</ul></details></body></html>\n"))
}

/// The plateaus come first, since they decide whether to believe the tables.
fn sections(analysis: &Analysis) -> Result<Vec<Section>> {
    let charges = tables::charges(analysis).map(|charges| table(&charges));
    let mut sections = quark_sections(analysis)?;
    sections.extend(hadron_sections(analysis)?);
    sections.extend([dispersion_section(analysis)?, spectrum_section(analysis)?]);
    sections.push(Section::new("Bare charges", charges.unwrap_or_default()));
    sections.extend(ratio_sections(analysis)?);
    sections.extend(loop_sections(analysis)?);
    sections.extend([history_section(analysis)?, solver_section(analysis)?]);
    sections.retain(|section| !section.html.is_empty());
    Ok(sections)
}

fn figure(caption: &str, chart: &Chart<'_>) -> Result<String> {
    Ok(format!("<figure><figcaption>{}</figcaption>{}</figure>\n", encode_text(caption), chart.to_svg()?))
}

fn table(rows: &Table) -> String {
    let row = |(number, cells): (usize, &Vec<String>)| {
        let tag = if number == 0 { "th" } else { "td" };
        let cells: String = cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", encode_text(cell))).collect();
        format!("<tr>{cells}</tr>\n")
    };
    format!("<table>\n{}</table>\n", rows.iter().enumerate().map(row).collect::<String>())
}

fn spectrum_section(analysis: &Analysis) -> Result<Section> {
    let spectrum = tables::spectrum(analysis);
    let mut html = String::new();
    if spectrum.len() > 1 {
        html += &format!("{}<p>{}</p>\n", table(&spectrum), tables::notes(analysis).join(" "));
    }
    for (fit, sentence) in analysis.chiral_fits.iter().zip(tables::chiral_lines(analysis)) {
        html += &figure(&sentence, &chiral_chart(fit))?;
    }
    Ok(Section::new("Masses and energies in lattice units", html))
}

fn dispersion_section(analysis: &Analysis) -> Result<Section> {
    let mut html = String::new();
    for (dispersion, sentence) in analysis.dispersions.iter().zip(tables::dispersion_lines(analysis)) {
        html += &figure(&sentence, &dispersion_chart(dispersion))?;
    }
    Ok(Section::new("Dispersion relation", html))
}

fn quark_sections(analysis: &Analysis) -> Result<Vec<Section>> {
    let mut sections: Vec<Section> = Vec::new();
    let channels = tables::fitted_by_shell(analysis, &analysis.channels);
    let is_hadron = |channel: &Channel| matches!(channel.quantity, Some(Quantity::Mass | Quantity::Energy));
    let belong_together = |a: &Row<'_>, b: &Row<'_>| {
        let [a, b] = [a.channel, b.channel];
        (&a.quark, &a.source, &a.smearing, a.momentum) == (&b.quark, &b.source, &b.smearing, b.momentum)
            && is_hadron(a)
            && is_hadron(b)
    };
    for group in channels.chunk_by(belong_together) {
        let fitted: Vec<&Channel> = group.iter().map(|row| row.channel).collect();
        let Channel { quark, smearing, source, .. } = fitted[0];
        let momentum = group[0].momentum();
        let title = format!("Quark {quark}, {source} source, smearing {smearing}, momentum {momentum}");
        let masses = effective_mass_chart(&fitted).to_svg()?;
        let (title, html) = match is_hadron(fitted[0]) {
            true => (title, correlator_chart(&fitted).to_svg()? + &masses),
            false => (format!("Axial current of quark {quark}, {source} source, smearing {smearing}"), masses),
        };
        match sections.last_mut() {
            Some(last) if last.title == title => last.html += &html,
            _ => sections.push(Section::new(title, html)),
        }
    }
    Ok(sections)
}

fn loop_sections(analysis: &Analysis) -> Result<Vec<Section>> {
    const CHARTS: [(&str, &[usize]); 4] = [
        ("Scalar loop", &[0]),
        ("Pseudoscalar loop", &[15]),
        ("Vector loops", &[1, 2, 4, 8]),
        ("Axial loops", &[14, 13, 11, 7]),
    ];
    let loops = Vec::from_iter(analysis.channels.iter().filter(|channel| channel.name.starts_with("loop ")));
    let mut sections = Vec::new();
    for group in loops.chunk_by(|a, b| (&a.quark, &a.source, a.momentum) == (&b.quark, &b.source, b.momentum)) {
        let Channel { quark, source, momentum, .. } = group[0];
        let noise = if source == "loops" { String::new() } else { format!(", source {source}") };
        let title = format!("Disconnected loops of {quark}{noise}, momentum {}", components(*momentum));
        let mut html = String::new();
        for (title, gammas) in CHARTS {
            let is_shown = |channel: &&Channel| {
                gammas.iter().any(|n| channel.name.starts_with(&format!("loop {n} ")))
                    && channel.correlator.iter().any(|estimate| estimate.value != 0.0)
            };
            html += &loop_chart(title, group.iter().copied().filter(is_shown)).to_svg()?;
        }
        sections.push(Section::new(title, html));
    }
    Ok(sections)
}

fn history_section(analysis: &Analysis) -> Result<Section> {
    let mut html = String::new();
    if analysis.reports.len() > 1 {
        html += &table(&tables::autocorrelation_times(analysis));
        for history in &analysis.histories {
            html += &figure(&history.name, &history_chart(history, &analysis.streams))?;
        }
    }
    Ok(Section::new("History and autocorrelation", html))
}

fn solver_section(analysis: &Analysis) -> Result<Section> {
    let eigenvalues = match eigenvalue_chart(analysis) {
        chart if chart.series.is_empty() => "<p>The reports have no low eigenvalues to show.</p>".into(),
        chart => chart.to_svg()?,
    };
    Ok(Section::new("The solver", convergence_chart(analysis).to_svg()? + &eigenvalues))
}

fn hadron_sections(analysis: &Analysis) -> Result<Vec<Section>> {
    /// More would hide each other.
    const PER_CHART: usize = 4;
    let mut fitted: Vec<&Channel> =
        tables::fitted_by_shell(analysis, &analysis.hadrons).iter().map(|row| row.channel).collect();
    fitted.sort_by_key(|channel| (&channel.source, &channel.smearing, channel.momentum != [0; 3], channel.momentum));
    let mut sections = Vec::new();
    for group in fitted.chunk_by(|a, b| (&a.source, &a.smearing, a.momentum) == (&b.source, &b.smearing, b.momentum)) {
        let Channel { source, smearing, momentum, .. } = group[0];
        let title = format!("Hadrons, {source} source, smearing {smearing}, momentum {}", components(*momentum));
        let mut html = String::new();
        // Each chart takes its share from the lightest to the heaviest.
        let mut by_mass = group.to_vec();
        let mass = |channel: &Channel| channel.fit.as_ref().map_or(0.0, |(_, mass)| mass.value);
        by_mass.sort_by(|a, b| mass(a).total_cmp(&mass(b)));
        let charts = by_mass.len().div_ceil(PER_CHART);
        for first in 0..charts {
            let share: Vec<&Channel> = by_mass.iter().skip(first).step_by(charts).copied().collect();
            html += &effective_mass_chart(&share).to_svg()?;
        }
        sections.push(Section::new(title, html));
    }
    Ok(sections)
}

fn ratio_sections(analysis: &Analysis) -> Result<Vec<Section>> {
    const TRANSFERS_SHOWN: usize = 6;
    let mut sections = Vec::new();
    let belong_together = |a: &Ratio, b: &Ratio| {
        (&a.hadron, &a.source, &a.smearing, a.sink) == (&b.hadron, &b.source, &b.smearing, b.sink)
    };
    for group in analysis.ratios.chunk_by(belong_together) {
        // The last line is the nucleon's u − d, or the pion's only one.
        let Ratio { hadron, source, smearing, sink, line, .. } = &group[group.len() - 1];
        let projector = sink.projector.map(|projector| format!(", {projector}")).unwrap_or_default();
        let title = format!(
            "{hadron}, line {line}, {source} source, smearing {smearing}, sink at {}{projector}, momentum {}",
            sink.time,
            components(sink.momentum)
        );
        let mut html = String::new();
        let ratios = || group.iter().filter(|ratio| ratio.line == *line);
        let charges = ratio_chart("Charges", ratios().filter_map(|ratio| Some((ratio.charge()?.into(), ratio))));
        let densities = ratios().filter(|ratio| ratio.current == 19 && !ratio.is_imaginary).take(TRANSFERS_SHOWN);
        let densities = densities.map(|ratio| (format!("q = {}", components(ratio.transfer)), ratio));
        for chart in [charges, ratio_chart("The conserved current along t", densities)] {
            if !chart.series.is_empty() {
                html += &chart.to_svg()?;
            }
        }
        sections.push(Section::new(title, html));
    }
    Ok(sections)
}
