//! The channels of one κ and one kind of source: their means over the ensemble, and their fits.

use lattice::Complex64;

use super::Channel;
use super::fit::{MassWindow, Series, correlated_fit};
use super::statistics::{Jackknife, mean_of_known};
use super::time::TimeAxis;
use crate::report::{HadronReport, PropagatorReport, Report};
use crate::{Correlators, Error, HadronValues, Result};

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
    pub time: TimeAxis,
}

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
        Ok(Self { entries, kappa, source, bin, time: TimeAxis::of(&reports[0]) })
    }

    pub fn mean(&self, series: impl Fn(&E) -> Vec<f64>) -> Series {
        let over_sources = |entries: &Vec<&E>| {
            let all: Vec<_> = entries.iter().map(|entry| series(entry)).collect();
            (0..all[0].len()).map(|t| mean_of_known(all.iter().map(|one| one[t]))).collect()
        };
        Jackknife::of_mean(&self.entries.iter().map(over_sources).collect::<Vec<_>>(), self.bin)
    }

    pub fn channel(&self, name: &str, momentum: crate::Momentum, mean: &Series) -> Channel {
        let kappa = self.kappa;
        let source = self.source.into();
        let name = name.into();
        Channel {
            kappa,
            source,
            name,
            momentum,
            correlator: mean.estimates(),
            effective_mass: Vec::new(),
            fit: None,
            correlated: None,
        }
    }

    pub fn fitted(
        &self,
        name: &str,
        momentum: crate::Momentum,
        mean: Series,
        masses: impl Fn(&[f64]) -> Vec<f64>,
        window: &MassWindow,
    ) -> (Channel, Jackknife<f64>) {
        let effective = mean.map(|series| masses(series));
        let window = window.for_series(&effective);
        let mass = effective.plateau(window.clone());
        let correlated = correlated_fit(&effective, &window);
        let fit = Some((window, mass.estimate()));
        (
            Channel { effective_mass: effective.estimates(), fit, correlated, ..self.channel(name, momentum, &mean) },
            mass,
        )
    }
}

impl Group<'_, PropagatorReport> {
    /// Adds every channel, and returns the pion's mass at rest.
    pub fn add_spectrum(
        &self,
        channels: &mut Vec<Channel>,
        window: &MassWindow,
        nucleon_window: &MassWindow,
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
        let both = self.mean(|entry| {
            [&entry.pcac.axial, &entry.pcac.pion].map(|c| self.time.cut(c.clone(), &entry.source)).concat()
        });
        let masses = |both: &[f64]| self.time.pcac_masses(&both[..slices], &both[slices..]);
        let (mut pcac, _) = self.fitted("pcac", [0; 3], both, masses, window);
        pcac.correlator.truncate(slices);
        channels.push(pcac);
        Ok(pion)
    }

    fn add_hadrons(
        &self,
        channels: &mut Vec<Channel>,
        at: impl Fn(&PropagatorReport) -> &Correlators,
        window: &MassWindow,
        nucleon_window: &MassWindow,
    ) -> Jackknife<f64> {
        let p = at(self.entries[0][0]).momentum;
        let mean = |series: &dyn Fn(&Correlators) -> Vec<f64>| {
            self.mean(|entry| self.time.cut(series(at(entry)), &entry.source))
        };
        let rho = mean(&|c| vector_meson(&c.mesons));
        let meson_masses = |c: &[f64]| self.time.meson_masses(c);
        let (pion, mass) = self.fitted("pion", p, mean(&Correlators::pion), meson_masses, window);
        channels.push(pion);
        channels.push(self.fitted("rho", p, rho, meson_masses, window).0);
        let nucleon = mean(&|c| real(&c.nucleon));
        channels.push(self.fitted("nucleon", p, nucleon, |c| self.time.baryon_masses(c), nucleon_window).0);
        channels.extend((0..16).map(|n| self.channel(&format!("meson {n}"), p, &mean(&|c| real(&c.mesons[n])))));
        mass
    }
}

impl Group<'_, HadronReport> {
    pub fn add_hadron(&self, channels: &mut Vec<Channel>, meson_window: &MassWindow, baryon_window: &MassWindow) {
        let HadronReport { hadron, momentum, values, .. } = self.entries[0][0];
        let mean = |series: &dyn Fn(&[Vec<Complex64>]) -> Vec<f64>| {
            self.mean(|entry| self.time.cut(series(entry.values.series()), &entry.source))
        };
        let name = hadron.to_string();
        if let HadronValues::Baryon(_) = values {
            let masses = |c: &[f64]| self.time.baryon_masses(c);
            return channels.push(self.fitted(&name, *momentum, mean(&|c| real(&c[0])), masses, baryon_window).0);
        }
        for (name, mean) in [(name.clone(), mean(&|c| real(&c[15]))), (format!("{name} vector"), mean(&vector_meson))] {
            channels.push(self.fitted(&name, *momentum, mean, |c| self.time.meson_masses(c), meson_window).0);
        }
        channels.extend((0..16).map(|n| self.channel(&format!("{name} {n}"), *momentum, &mean(&|c| real(&c[n])))));
    }
}

fn real(series: &[Complex64]) -> Vec<f64> {
    series.iter().map(|z| z.re).collect()
}

/// The mean over the three directions.
fn vector_meson(mesons: &[Vec<Complex64>]) -> Vec<f64> {
    (0..mesons[0].len()).map(|t| (mesons[1][t] + mesons[2][t] + mesons[4][t]).re / 3.0).collect()
}
