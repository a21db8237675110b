//! Ensemble averages with binned jackknife errors, effective masses and plateau fits.
//!
//! Sources of one kind are first averaged on each configuration, since they are not independent. Each fit is made
//! without correlations and, given enough bins, with them. Its error comes from repeating it inside the jackknife.

mod channel;
mod ensemble;
mod fit;
mod group;
mod ratios;
mod statistics;
mod time;

use std::ops::RangeInclusive;
use std::path::Path;

pub use self::channel::Channel;
use self::ensemble::{distinct, kind};
pub use self::fit::CorrelatedFit;
use self::fit::MassWindow;
use self::group::{Group, Label};
pub use self::ratios::Ratio;
pub use self::statistics::Estimate;
use self::statistics::{Jackknife, line, weights};
use self::time::TimeAxis;
use crate::report::{HadronReport, PropagatorReport, Report};
use crate::{Error, Result, Source};

/// How to analyze.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct AnalysisOptions {
    /// Successive configurations in a jackknife bin. Default 1.
    pub bin: Option<usize>,
    /// The t whose effective masses, each from slices t and t + 1, are fitted. By default they are chosen for each
    /// channel.
    pub window: Option<RangeInclusive<usize>>,
    /// The same for baryons, which drown in noise sooner. Default `window`.
    pub nucleon_window: Option<RangeInclusive<usize>>,
    /// A ratio with its sink at T is fitted from this t to T − t. By default it is chosen for each.
    pub ratio_margin: Option<usize>,
}

/// The line m_π² = `intercept` + `slope`/κ through the pion masses of one kind of source.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ChiralFit {
    /// The kind of source.
    pub source: String,
    /// κ and m_π².
    pub points: Vec<(f64, Estimate)>,
    /// The line's value at 1/κ = 0.
    pub intercept: f64,
    /// Its slope.
    pub slope: f64,
    /// Where it crosses zero.
    pub critical_kappa: Estimate,
}

/// The analysis of an ensemble.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Analysis {
    /// The configurations' reports.
    pub reports: Vec<Report>,
    /// Configurations in a bin.
    pub bin: usize,
    /// The mean plaquette.
    pub plaquette: Estimate,
    /// The correlators of each propagator alone, and those of noise.
    pub channels: Vec<Channel>,
    /// The correlators of hadrons of named quarks.
    pub hadrons: Vec<Channel>,
    /// The ratios of all three-point functions.
    pub ratios: Vec<Ratio>,
    /// One for each kind of source, if there are several κ.
    pub chiral_fits: Vec<ChiralFit>,
}

impl Analysis {
    /// Analyzes the reports under `folder`. Reports with different parameters are refused.
    pub fn of_folder(folder: &Path, options: &AnalysisOptions) -> Result<Self> {
        let (reports, folders) = ensemble::read(folder)?;
        let bin = options.bin.unwrap_or(1);
        let count = reports.len();
        Error::unless(bin == 1 || (1..=count / 2).contains(&bin), || {
            format!("bins of {bin} do not make two of {count} configurations")
        })?;
        let time = TimeAxis::of(&reports[0]);
        let sources = reports.iter().flat_map(|report| {
            report.propagators.iter().map(|entry| &entry.source).chain(report.noise.iter().map(|entry| &entry.source))
        });
        let reach = sources.map(|source| time.reach(source)).max().unwrap_or(0);
        let last = time.last_mass(reach);
        let [for_mesons, for_baryons] = time.default_windows(reach);
        let window = options.window.clone().map_or(MassWindow::Chosen(for_mesons), MassWindow::Given);
        let nucleon_window = options.nucleon_window.clone().or(options.window.clone());
        let nucleon_window = nucleon_window.map_or(MassWindow::Chosen(for_baryons), MassWindow::Given);
        for window in [window.bounds(), nucleon_window.bounds()] {
            Error::unless(!window.is_empty() && *window.end() <= last, || {
                format!("the fit window {}:{} must lie within 0:{last}", window.start(), window.end())
            })?;
        }
        let plaquettes: Vec<_> = reports.iter().map(|report| vec![report.gauge.plaquette]).collect();
        let plaquette = Jackknife::of_mean(&plaquettes, bin).estimates()[0];
        let mut analysis = Self {
            reports: Vec::new(),
            bin,
            plaquette,
            channels: Vec::new(),
            hadrons: Vec::new(),
            ratios: ratios::of_reports(&reports, &folders, bin, options.ratio_margin)?,
            chiral_fits: Vec::new(),
        };

        for source in distinct(reports[0].propagators.iter().map(|entry| kind(&entry.source))) {
            let mut pions = Vec::new();
            for (kappa, action) in distinct(reports[0].propagators.iter().map(|entry| (entry.kappa, entry.action))) {
                let is_member = |entry: &&PropagatorReport| entry.action == action && kind(&entry.source) == source;
                let group = Group::new(&reports, Label { kappa, source: &source }, bin, |report| {
                    report.propagators.iter().filter(is_member).collect()
                })?;
                pions.push((kappa, group.add_spectrum(&mut analysis.channels, &window, &nucleon_window)?));
            }
            analysis.chiral_fits.extend(chiral_fit(source, &pions));
        }
        let key = |entry: &HadronReport| (kind(&entry.source), entry.hadron.clone(), entry.momentum);
        for wanted in distinct(reports[0].hadrons.iter().map(key)) {
            let (source, hadron, _) = &wanted;
            let first_quark = reports[0].parameters.quarks.iter().find(|quark| quark.name == hadron.quarks()[0]);
            let kappa = first_quark.map_or(f64::NAN, |quark| quark.action.kappa());
            let group = Group::new(&reports, Label { kappa, source }, bin, |report| {
                report.hadrons.iter().filter(|entry| key(entry) == wanted).collect()
            })?;
            group.add_hadron(&mut analysis.hadrons, &window, &nucleon_window);
        }
        for first in &reports[0].noise {
            let source = first.source.to_string();
            let group = Group::new(&reports, Label { kappa: first.kappa, source: &source }, bin, |report| {
                report
                    .noise
                    .iter()
                    .filter(|entry| entry.action == first.action && entry.source == first.source)
                    .collect()
            })?;
            if matches!(first.source, Source::Noise(noise) if noise.slice.is_some()) {
                let pion = group.mean(|entry| time.cut(entry.pion.clone(), &entry.source));
                analysis.channels.push(group.fitted("pion", [0; 3], pion, |c| time.meson_masses(c), &window).0);
            }
            for (n, (part, index)) in (0..16).flat_map(|n| [(n, ("re", 0)), (n, ("im", 1))]) {
                let mean = group.mean(|entry| entry.loops[n].iter().map(|z| [z.re, z.im][index]).collect());
                analysis.channels.push(group.channel(&format!("loop {n} {part}"), [0; 3], &mean));
            }
        }
        Ok(Self { reports, ..analysis })
    }
}

fn chiral_fit(source: String, pions: &[(f64, Jackknife<f64>)]) -> Option<ChiralFit> {
    let squares: Vec<_> = pions.iter().map(|(_, mass)| mass.map(|m| m * m)).collect();
    let squares = (pions.len() > 1).then(|| Jackknife::join(&squares))?;
    let x: Vec<f64> = pions.iter().map(|(kappa, _)| kappa.recip()).collect();
    let estimates = squares.estimates();
    let weights = weights(&estimates);
    let lines = squares.map(|y| line(&x, y, &weights));
    Some(ChiralFit {
        source,
        points: pions.iter().map(|&(kappa, _)| kappa).zip(estimates).collect(),
        intercept: lines.map(|line| line.0).estimate().value,
        slope: lines.map(|line| line.1).estimate().value,
        critical_kappa: lines.map(|(intercept, slope)| -slope / intercept).estimate(),
    })
}
