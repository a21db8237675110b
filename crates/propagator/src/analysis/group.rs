//! The channels of one κ and one kind of source: their means over the ensemble, and their fits.

use std::ops::RangeInclusive;

use lattice::Complex64;

use super::Channel;
use super::statistics::{Jackknife, cosh_masses, log_masses};
use crate::report::{PropagatorReport, Report};
use crate::{Correlators, Error, Pcac, Result};

/// What a group's channels are called by.
pub struct Label<'a> {
    pub kappa: f64,
    pub source: &'a str,
}

/// For each configuration, its entries of one κ and kind of source.
pub struct Group<'a, E> {
    entries: Vec<Vec<&'a E>>,
    kappa: f64,
    source: &'a str,
    bin: usize,
}

type Series = Jackknife<Vec<f64>>;

impl<'a, E> Group<'a, E> {
    pub fn new(
        reports: &'a [Report],
        Label { kappa, source }: Label<'a>,
        bin: usize,
        select: impl Fn(&'a Report) -> Vec<&'a E>,
    ) -> Result<Self> {
        let entries: Vec<_> = reports.iter().map(select).collect();
        Error::unless(entries.iter().all(|entries| !entries.is_empty()), || {
            format!("a report lacks kappa {kappa}, source {source}")
        })?;
        Ok(Self { entries, kappa, source, bin })
    }

    pub fn mean(&self, series: impl Fn(&E) -> Vec<f64>) -> Series {
        let over_sources = |entries: &Vec<&E>| {
            let all: Vec<_> = entries.iter().map(|entry| series(entry)).collect();
            (0..all[0].len()).map(|t| all.iter().map(|one| one[t]).sum::<f64>() / all.len() as f64).collect()
        };
        Jackknife::of_mean(&self.entries.iter().map(over_sources).collect::<Vec<_>>(), self.bin)
    }

    pub fn channel(&self, name: &str, momentum: crate::Momentum, mean: &Series) -> Channel {
        let kappa = self.kappa;
        let source = self.source.into();
        let name = name.into();
        Channel { kappa, source, name, momentum, correlator: mean.estimates(), effective_mass: Vec::new(), fit: None }
    }

    pub fn fitted(
        &self,
        name: &str,
        momentum: crate::Momentum,
        mean: Series,
        masses: impl Fn(&[f64]) -> Vec<f64>,
        window: &RangeInclusive<usize>,
    ) -> (Channel, Jackknife<f64>) {
        let effective = mean.map(|series| masses(series));
        let mass = effective.plateau(window.clone());
        let fit = Some((window.clone(), mass.estimate()));
        (Channel { effective_mass: effective.estimates(), fit, ..self.channel(name, momentum, &mean) }, mass)
    }
}

impl Group<'_, PropagatorReport> {
    /// Adds every channel, and returns the pion's mass at rest.
    pub fn add_spectrum(
        &self,
        channels: &mut Vec<Channel>,
        window: &RangeInclusive<usize>,
        nucleon_window: &RangeInclusive<usize>,
    ) -> Result<Jackknife<f64>> {
        let first = self.entries[0][0];
        Error::unless(self.entries.iter().flatten().all(|entry| entry.momenta.len() == first.momenta.len()), || {
            "a report lacks a momentum".into()
        })?;
        let pion = self.add_hadrons(channels, |entry| &entry.at_rest, window, nucleon_window);
        for i in 0..first.momenta.len() {
            self.add_hadrons(channels, |entry| &entry.momenta[i], window, nucleon_window);
        }
        // Both correlators go through the jackknife as one series.
        let slices = first.pcac.pion.len();
        let both = self.mean(|entry| [&entry.pcac.axial[..], &entry.pcac.pion].concat());
        let masses = |both: &[f64]| {
            let mass = Pcac::new(both[..slices].to_vec(), both[slices..].to_vec()).mass;
            (0..slices / 2).map(|t| 0.5 * (mass[t] + mass[(slices - t) % slices])).collect()
        };
        let (mut pcac, _) = self.fitted("pcac", [0; 3], both, masses, window);
        pcac.correlator.truncate(slices);
        channels.push(pcac);
        Ok(pion)
    }

    fn add_hadrons(
        &self,
        channels: &mut Vec<Channel>,
        at: impl Fn(&PropagatorReport) -> &Correlators,
        window: &RangeInclusive<usize>,
        nucleon_window: &RangeInclusive<usize>,
    ) -> Jackknife<f64> {
        let p = at(self.entries[0][0]).momentum;
        let real = |series: &[Complex64]| series.iter().map(|z| z.re).collect();
        let rho = self.mean(|entry| {
            let mesons = &at(entry).mesons;
            (0..mesons[0].len()).map(|t| (mesons[1][t] + mesons[2][t] + mesons[4][t]).re / 3.0).collect()
        });
        let (pion, mass) = self.fitted("pion", p, self.mean(|entry| at(entry).pion()), cosh_masses, window);
        channels.push(pion);
        channels.push(self.fitted("rho", p, rho, cosh_masses, window).0);
        channels
            .push(self.fitted("nucleon", p, self.mean(|entry| real(&at(entry).nucleon)), log_masses, nucleon_window).0);
        channels.extend(
            (0..16).map(|n| self.channel(&format!("meson {n}"), p, &self.mean(|entry| real(&at(entry).mesons[n])))),
        );
        mass
    }
}
