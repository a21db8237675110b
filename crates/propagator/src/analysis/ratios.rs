//! Ratios of three-point to two-point functions, which tend to matrix elements between the source and the sink.
//!
//! With the sink at T, the real parts C of the two-point function at the sink's momentum p, and C′ at p − q:
//!
//! ```text
//! R(t) = C₃(t)/C(T) · √[ C′(T − t) C(t) C(T) / (C(T − t) C′(t) C′(T)) ]
//! ```

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use lattice::internal::CURRENTS;

use super::ensemble::{distinct, kind};
use super::fit::{Series, correlated_fit, widest_plateau};
use super::statistics::{Jackknife, mean_of_known};
use super::{CorrelatedFit, Estimate};
use crate::report::{Report, ThreePointReport};
use crate::{Error, Line, Momentum, Projector, Result, Sink};

/// The real or imaginary part of R for one current and transfer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Ratio {
    /// As in `nucleon:l`.
    pub hadron: String,
    /// `u`, `d`, or `u-d` for their difference.
    pub line: &'static str,
    /// The kind of source.
    pub source: String,
    /// The sink.
    pub sink: Sink,
    /// The current's momentum q.
    pub transfer: Momentum,
    /// n of Γ(n), or 16 + μ for the conserved current.
    pub current: usize,
    /// Whether it is the imaginary part.
    pub is_imaginary: bool,
    /// R by time, from the source to the sink.
    pub values: Vec<Estimate>,
    /// The slices that were fitted.
    pub window: RangeInclusive<usize>,
    /// The constant there.
    pub plateau: Estimate,
    /// The same with correlations, if there are enough bins.
    pub correlated: Option<CorrelatedFit>,
}

impl Ratio {
    /// The name of the bare charge that it gives, if any: `g_S`, `g_V`, `conserved`, `g_A` or `g_T`.
    pub fn charge(&self) -> Option<&'static str> {
        let has_spin = matches!(self.sink.projector, Some(Projector::Polarised | Projector::Mixed));
        let has_sum = self.sink.projector != Some(Projector::Polarised);
        let is_at_rest = self.transfer == [0; 3] && self.sink.momentum == [0; 3];
        match (self.current, self.is_imaginary) {
            _ if !is_at_rest => None,
            (0, false) if has_sum => Some("g_S"),
            (8, false) if has_sum => Some("g_V"),
            (19, false) if has_sum => Some("conserved"),
            (11, true) if has_spin => Some("g_A"),
            (3, true) if has_spin => Some("g_T"),
            _ => None,
        }
    }
}

/// All ratios of the reports in these `folders`. Fits leave out `margin` slices at each end, or choose how many.
pub fn of_reports(reports: &[Report], folders: &[PathBuf], bin: usize, margin: Option<usize>) -> Result<Vec<Ratio>> {
    let key = |entry: &ThreePointReport| (entry.hadron.clone(), entry.sink, kind(&entry.source));
    let mut ratios = Vec::new();
    for group in distinct(reports[0].three_points.iter().map(key)) {
        let (hadron, sink, source) = &group;
        let time = sink.time;
        Error::unless(margin.is_none_or(|margin| margin <= time / 2), || {
            format!("fit-ratio must be at most {} for sink={time}", time / 2)
        })?;
        let transfers = &reports[0].three_points[0].transfers;
        let mean_of_line = |line: Line| {
            let is_member =
                |entry: &&ThreePointReport| entry.line == line && key(entry) == group && entry.transfers == *transfers;
            let of_report = |(report, folder): (&Report, &PathBuf)| {
                mean_over_sources(report.three_points.iter().filter(is_member), folder)
            };
            reports.iter().zip(folders).map(of_report).collect::<Result<Vec<_>>>()
        };
        let mut lines = vec![("u", mean_of_line(Line::U)?)];
        if sink.lines().contains(&Line::D) {
            let d = mean_of_line(Line::D)?;
            let difference = lines[0].1.iter().zip(&d).map(|(u, d)| u.minus(d)).collect();
            lines.extend([("d", d), ("u-d", difference)]);
        }
        for (line, measurements) in lines {
            for (q, &transfer) in transfers.iter().enumerate() {
                for row in 0..2 * CURRENTS {
                    let joined = measurements
                        .iter()
                        .map(|one| [&one.three[2 * CURRENTS * q + row][..], &one.two[0], &one.two[q]].concat());
                    let ratio = Jackknife::of_mean(&joined.collect::<Vec<_>>(), bin).map(|joined| ratio_of(joined));
                    let window = window_of(&ratio, time, margin);
                    ratios.push(Ratio {
                        hadron: hadron.clone(),
                        line,
                        source: source.clone(),
                        sink: *sink,
                        transfer,
                        current: row / 2,
                        is_imaginary: row % 2 == 1,
                        values: ratio.estimates(),
                        plateau: ratio.plateau(window.clone()).estimate(),
                        correlated: correlated_fit(&ratio, &window),
                        window,
                    });
                }
            }
        }
    }
    Ok(ratios)
}

/// On one configuration, by time up to the sink.
struct Measurement {
    /// By transfer, current, and real or imaginary part.
    three: Vec<Vec<f64>>,
    /// By transfer.
    two: Vec<Vec<f64>>,
}

impl Measurement {
    fn minus(&self, other: &Self) -> Self {
        let difference = |(a, b): (&Vec<f64>, &Vec<f64>)| a.iter().zip(b).map(|(a, b)| a - b).collect();
        Self { three: self.three.iter().zip(&other.three).map(difference).collect(), two: self.two.clone() }
    }
}

fn mean_over_sources<'a>(entries: impl Iterator<Item = &'a ThreePointReport>, folder: &Path) -> Result<Measurement> {
    let mut three = Vec::new();
    let mut two = Vec::new();
    for entry in entries {
        let part = |series: &[lattice::Complex64], which: usize| {
            series[..=entry.sink.time].iter().map(|z| [z.re, z.im][which]).collect::<Vec<_>>()
        };
        three.push(
            entry.values(folder)?.iter().flatten().flat_map(|series| [0, 1].map(|which| part(series, which))).collect(),
        );
        two.push(entry.two_points.iter().map(|series| part(series, 0)).collect());
    }
    if three.is_empty() {
        return Err(Error::file(folder, "its report lacks a three-point function that the others have"));
    }
    let mean = |tables: Vec<Vec<Vec<f64>>>| {
        let row =
            |i: usize| (0..tables[0][i].len()).map(|t| mean_of_known(tables.iter().map(|table| table[i][t]))).collect();
        (0..tables[0].len()).map(row).collect()
    };
    Ok(Measurement { three: mean(three), two: mean(two) })
}

/// From C₃, C and C′, one after the other.
fn ratio_of(joined: &[f64]) -> Vec<f64> {
    let len = joined.len() / 3;
    let [three, at_sink, at_source] = [0, 1, 2].map(|n| &joined[n * len..][..len]);
    let sink = len - 1;
    let quotient = |t: usize| at_source[t] / at_sink[t];
    (0..len).map(|t| three[t] / at_sink[sink] * (quotient(sink - t) / (quotient(t) * quotient(sink))).sqrt()).collect()
}

fn window_of(ratio: &Series, sink: usize, margin: Option<usize>) -> RangeInclusive<usize> {
    let without = |margin: usize| margin..=sink - margin;
    match margin {
        Some(margin) => without(margin),
        None if ratio.samples().is_empty() || sink < 4 => without(sink.div_ceil(3).min(sink / 2)),
        None => widest_plateau(ratio, (1..=(sink - 1) / 2).map(without).collect()),
    }
}
