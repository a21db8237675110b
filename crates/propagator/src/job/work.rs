//! The work on one gauge field: named propagators, what needs each of them, and stochastic estimates.

use lattice::Action;

use super::{Parameters, names};
use crate::{FileFormat, Momentum, Source};

/// All that is solved with one action, and so with one set-up.
pub struct Quark {
    pub action: Action,
    /// The name of its stored deflation space.
    pub space_name: String,
    pub products: Vec<Product>,
}

pub enum Product {
    Propagator(NamedPropagator),
    /// Noise whose columns are summed as they are solved, over this many hits.
    Estimate {
        source: Source,
        hits: usize,
    },
}

impl Product {
    pub fn source(&self) -> &Source {
        match self {
            Self::Propagator(NamedPropagator { source, .. }) | Self::Estimate { source, .. } => source,
        }
    }
}

pub struct NamedPropagator {
    /// The name of its files, without an ending.
    pub name: String,
    pub action: Action,
    pub source: Source,
    /// In the order in which they are served.
    pub needs: Vec<Need>,
}

/// What a propagator is solved for.
#[derive(Clone)]
pub enum Need {
    File(FileFormat),
    Pcac,
    /// Smears the sink for all needs after it.
    SmearedSink,
    /// At rest, and at these momenta.
    Correlators(Vec<Momentum>),
}

/// The work for `actions` as they act on the field, and for `sources` whose random points have been placed.
pub fn quarks(parameters: &Parameters, actions: &[Action], sources: &[Source]) -> Vec<Quark> {
    let mut needs: Vec<Need> = parameters.write.iter().copied().map(Need::File).collect();
    needs.push(Need::Pcac);
    if parameters.smear_sink {
        needs.push(Need::SmearedSink);
    }
    needs.push(Need::Correlators(parameters.momenta.clone()));

    let quark = |action: &Action| {
        let label = names::label(action, actions);
        let product = |(index, source): (usize, &Source)| match source {
            Source::Noise(noise) if !source.makes_propagators() => {
                Product::Estimate { source: source.clone(), hits: noise.hits }
            }
            _ => Product::Propagator(NamedPropagator {
                name: names::propagator(&label, index),
                action: *action,
                source: source.clone(),
                needs: needs.clone(),
            }),
        };
        let products = sources.iter().enumerate().map(product).collect();
        Quark { action: *action, space_name: names::deflation(&label), products }
    };
    actions.iter().map(quark).collect()
}
