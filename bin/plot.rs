//! Line and error-bar charts as SVG text.

use plotters::prelude::*;

const SIZE: (u32, u32) = (640, 420);
/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [(u8, u8, u8); 8] = [
    (0, 114, 178),
    (213, 94, 0),
    (0, 158, 115),
    (204, 121, 167),
    (230, 159, 0),
    (86, 180, 233),
    (0, 0, 0),
    (128, 128, 128),
];

pub struct Series {
    /// Its entry in the legend, if not empty.
    pub label: String,
    pub colour: usize,
    /// x, y, and the error of y.
    pub points: Vec<(f64, f64, f64)>,
    /// Points with error bars, or else a line.
    pub is_scatter: bool,
}

impl Series {
    pub fn line(label: impl Into<String>, colour: usize, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self {
            label: label.into(),
            colour,
            points: points.into_iter().map(|(x, y)| (x, y, 0.0)).collect(),
            is_scatter: false,
        }
    }

    pub fn scatter(label: impl Into<String>, colour: usize, points: impl IntoIterator<Item = (f64, f64, f64)>) -> Self {
        Self { label: label.into(), colour, points: points.into_iter().collect(), is_scatter: true }
    }
}

pub struct Chart<'a> {
    pub title: &'a str,
    pub x_label: &'a str,
    pub y_label: &'a str,
    pub is_logarithmic: bool,
    pub series: Vec<Series>,
}

impl Chart<'_> {
    /// Points that cannot be shown are left out. Plotters escapes all text.
    pub fn to_svg(&self) -> Result<String, DrawingAreaErrorKind<std::io::Error>> {
        let mut svg = String::new();
        self.draw(&mut svg)?;
        Ok(svg)
    }

    fn draw(&self, svg: &mut String) -> Result<(), DrawingAreaErrorKind<std::io::Error>> {
        let height = |y: f64| if self.is_logarithmic { y.log10() } else { y };
        let visible = |series: &Series| {
            series.points.iter().copied().filter(|&(x, y, _)| (x + height(y)).is_finite()).collect::<Vec<_>>()
        };
        let all: Vec<_> = self.series.iter().flat_map(visible).collect();
        let xs = span(all.iter().map(|point| point.0), 0.03);
        // On a linear axis the error bars are shown whole.
        let bar = |error: f64| if self.is_logarithmic || !error.is_finite() { 0.0 } else { error };
        let mut ys = span(all.iter().flat_map(|&(_, y, error)| [y - bar(error), y + bar(error)].map(height)), 0.06);
        if self.is_logarithmic {
            ys = ys.start.floor()..ys.end.ceil();
        }
        let labelled = self.series.iter().filter(|series| !series.label.is_empty()).count();
        let columns = if self.series.iter().any(|series| series.label.chars().count() > 24) { 2 } else { 3 };
        let legend_height = 18 * labelled.div_ceil(columns) as u32 + 6;

        let page = SVGBackend::with_string(svg, (SIZE.0, SIZE.1 + legend_height)).into_drawing_area();
        page.fill(&WHITE)?;
        let (above, legend) = page.split_vertically(SIZE.1);
        let mut chart = ChartBuilder::on(&above)
            .caption(self.title, ("sans-serif", 20))
            .margin(12)
            .x_label_area_size(42)
            .y_label_area_size(68)
            .build_cartesian_2d(xs, ys.clone())?;
        let plain =
            |value: &f64| format!("{:.6}", value + 1e-12).trim_end_matches('0').trim_end_matches('.').to_string();
        let power = |value: &f64| {
            if (value - value.round()).abs() < 1e-9 { format!("1e{}", plain(value)) } else { String::new() }
        };
        chart
            .configure_mesh()
            .x_desc(self.x_label)
            .y_desc(self.y_label)
            .label_style(("sans-serif", 15))
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.08))
            .x_label_formatter(&plain)
            .y_label_formatter(if self.is_logarithmic { &power } else { &plain })
            .draw()?;

        let mut entry = 0;
        for series in &self.series {
            let (red, green, blue) = COLOURS[series.colour % COLOURS.len()];
            let colour = RGBColor(red, green, blue);
            let points = visible(series).into_iter();
            if series.is_scatter {
                let end = |y: f64| if height(y).is_nan() { ys.start } else { height(y).clamp(ys.start, ys.end) };
                let bar = |(x, y, error): (f64, f64, f64)| {
                    ErrorBar::new_vertical(
                        x,
                        end(y - error.max(0.0)),
                        height(y),
                        end(y + error.max(0.0)),
                        colour.filled(),
                        6,
                    )
                };
                chart.draw_series(points.map(bar))?;
            } else {
                let width = if series.label.is_empty() { 1 } else { 2 };
                chart
                    .draw_series(LineSeries::new(points.map(|(x, y, _)| (x, height(y))), colour.stroke_width(width)))?;
            }
            if !series.label.is_empty() {
                let x = (70 + entry % columns * (560 / columns)) as i32;
                let y = (18 * (entry / columns)) as i32;
                legend.draw(&Rectangle::new([(x, y + 3), (x + 14, y + 9)], colour.filled()))?;
                legend.draw(&Text::new(series.label.as_str(), (x + 20, y), ("sans-serif", 15)))?;
                entry += 1;
            }
        }
        page.present()
    }
}

/// The range of `values`, widened by this fraction at each end, and never empty.
fn span(values: impl Iterator<Item = f64> + Clone, margin: f64) -> std::ops::Range<f64> {
    let low = values.clone().reduce(f64::min).unwrap_or(0.0);
    let high = values.reduce(f64::max).unwrap_or(0.0);
    let pad = if high - low > 1e-9 * high.abs() { margin * (high - low) } else { 0.1 * high.abs().max(1.0) };
    low - pad..high + pad
}
