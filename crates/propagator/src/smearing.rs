//! The Gaussian smearing that some parameters ask for, with its links.

use lattice::{GaugeField, Smearing};

use crate::Steps;
use crate::periodic::Twist;

pub(crate) struct QuarkSmearing<'g> {
    gauge: &'g GaugeField,
    ape_links: Option<GaugeField>,
    gaussian: Option<Steps>,
}

impl<'g> QuarkSmearing<'g> {
    /// Collective.
    pub fn new(gauge: &'g GaugeField, gaussian: Option<Steps>, ape: Option<Steps>) -> Self {
        let smeared = |Steps(weight, steps)| (1..steps).fold(gauge.ape_step(weight), |links, _| links.ape_step(weight));
        Self { gauge, ape_links: ape.map(smeared), gaussian }
    }

    /// Collective. Does nothing if no smearing was asked for.
    pub fn apply(&self, fields: &mut [lattice::SpinorField], twist: Twist) {
        if let Some(Steps(width, steps)) = self.gaussian {
            fields.iter_mut().for_each(|field| twist.remove(field));
            Smearing::new(self.ape_links.as_ref().unwrap_or(self.gauge), width, steps).apply(fields);
            fields.iter_mut().for_each(|field| twist.apply(field));
        }
    }
}
