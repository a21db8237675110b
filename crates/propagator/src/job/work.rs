//! The work on one gauge field: named propagators, what needs each of them, and stochastic estimates.
//!
//! A *stage* solves all that has one action, so that it shares one set-up. A propagator that something later needs waits
//! on disk, where a resumed job must find it anyway. So only one is in memory beside a solver, and two while the hadrons
//! of a *pair* of quarks are contracted, between stages.

use std::path::PathBuf;

use lattice::{Action, Dims};

use super::{Parameters, names};
use crate::contract::sequential_action;
use crate::hadron::lighter_first;
use crate::{FileFormat, Hadron, Line, Sink, Source};

pub struct Work {
    /// One for each action, and then those for the sequential propagators of twisted quarks.
    pub stages: Vec<Stage>,
    pub pairs: Vec<Pair>,
    forward_stages: usize,
}

pub struct Stage {
    pub action: Action,
    /// The name of its stored deflation space.
    pub space_name: String,
    pub products: Vec<Product>,
}

pub enum Product {
    /// With what it is solved for, in the order in which that is served.
    Propagator(NamedPropagator, Vec<Need>),
    /// Noise whose columns are summed as they are solved, over this many hits.
    Estimate { source: Source, hits: usize },
    /// The three-point functions of an earlier propagator.
    ThreePoints(NamedPropagator, Vec<Insertion>),
}

impl Product {
    pub fn source(&self) -> &Source {
        match self {
            Self::Propagator(named, _) | Self::ThreePoints(named, _) => &named.source,
            Self::Estimate { source, .. } => source,
        }
    }

    pub fn columns(&self, dims: Dims) -> usize {
        match self {
            Self::ThreePoints(_, insertions) => 12 * insertions.len(),
            _ => self.source().columns(dims),
        }
    }
}

#[derive(Clone, PartialEq)]
pub struct NamedPropagator {
    /// The name of its files, without an ending.
    pub name: String,
    pub action: Action,
    pub source: Source,
    /// Whether its columns have a folder of their own among the checkpoints, in which they can wait.
    pub has_own_folder: bool,
}

#[derive(Clone)]
pub enum Need {
    File(FileFormat),
    Pcac,
    /// Smears the sink for all needs after it.
    SmearedSink,
    Correlators,
    /// Those that it makes alone.
    Hadrons(Vec<Hadron>),
}

/// A current on one line of a hadron.
pub struct Insertion {
    /// As in `nucleon:l`.
    pub hadron: String,
    pub sink: Sink,
    pub line: Line,
    pub sequential: NamedPropagator,
}

impl Insertion {
    pub fn file(&self) -> PathBuf {
        format!("{}.npy", self.sequential.name).into()
    }
}

/// Hadrons with these two as their first and second quark.
pub struct Pair {
    pub quarks: [NamedPropagator; 2],
    pub hadrons: Vec<Hadron>,
}

impl Work {
    /// For `actions` as they act on the field, and for `sources` whose random points have been placed.
    pub fn new(parameters: &Parameters, actions: &[Action], sources: &[Source]) -> Self {
        let planner = Planner { parameters, actions, sources };
        let mut stages: Vec<Stage> = (0..actions.len()).map(|number| planner.forward_stage(number)).collect();
        let mut all_actions = actions.to_vec();
        for (number, action) in actions.iter().enumerate().filter(|(_, action)| action.twist != 0.0) {
            let products: Vec<Product> =
                (0..sources.len()).filter_map(|index| planner.three_points(number, index)).collect();
            if !products.is_empty() {
                let action = sequential_action(action);
                all_actions.push(action);
                stages.push(Stage {
                    action,
                    space_name: names::deflation(&names::label(&action, &all_actions)),
                    products,
                });
            }
        }
        Self { stages, pairs: planner.pairs(), forward_stages: actions.len() }
    }

    /// The near-null vectors of a light quark serve the heavier ones, but not the other way round.
    pub fn stages_in_order(&self, may_use_multigrid: bool) -> Vec<&Stage> {
        let mut order: Vec<&Stage> = self.stages.iter().collect();
        if may_use_multigrid {
            order[..self.forward_stages].sort_by(|a, b| lighter_first(&a.action, &b.action));
        }
        order
    }

    /// Whether the job was given this action, and so perhaps a stored space for it.
    pub fn is_given(&self, action: &Action) -> bool {
        self.stages[..self.forward_stages].iter().any(|stage| stage.action == *action)
    }

    /// Each current, with the propagator that it is inserted in.
    pub fn insertions(&self) -> impl Iterator<Item = (&NamedPropagator, &Insertion)> {
        let products = self.stages.iter().flat_map(|stage| &stage.products);
        let lists = products.filter_map(|product| match product {
            Product::ThreePoints(forward, insertions) => {
                Some(insertions.iter().map(move |insertion| (forward, insertion)))
            }
            _ => None,
        });
        lists.flatten()
    }
}

/// Actions and sources go by their numbers here.
struct Planner<'a> {
    parameters: &'a Parameters,
    actions: &'a [Action],
    sources: &'a [Source],
}

impl Planner<'_> {
    fn forward_stage(&self, number: usize) -> Stage {
        let action = self.actions[number];
        let mut needs: Vec<Need> = self.parameters.write.iter().copied().map(Need::File).collect();
        needs.push(Need::Pcac);
        needs.extend(self.parameters.smear_sink.then_some(Need::SmearedSink));
        needs.push(Need::Correlators);
        needs.extend(self.hadrons_of([number; 2]).map(Need::Hadrons));

        let mut products = Vec::new();
        for (index, source) in self.sources.iter().enumerate() {
            products.push(match source {
                Source::Noise(noise) if !source.makes_propagators() => {
                    Product::Estimate { source: source.clone(), hits: noise.hits }
                }
                _ => Product::Propagator(self.propagator(number, index), needs.clone()),
            });
            products.extend(self.three_points(number, index).filter(|_| action.twist == 0.0));
        }
        Stage { action, space_name: names::deflation(&names::label(&action, self.actions)), products }
    }

    fn propagator(&self, number: usize, index: usize) -> NamedPropagator {
        let action = self.actions[number];
        let is_in_pair = self
            .parameters
            .hadrons
            .iter()
            .map(|hadron| self.numbers(hadron))
            .any(|[a, b]| a != b && [a, b].contains(&Some(number)));
        NamedPropagator {
            name: names::propagator(&names::label(&action, self.actions), index),
            action,
            source: self.sources[index].clone(),
            has_own_folder: is_in_pair || self.sinks_of(number).next().is_some(),
        }
    }

    fn three_points(&self, number: usize, index: usize) -> Option<Product> {
        let forward = self.propagator(number, index);
        let mut insertions = Vec::new();
        for (quark, &sink) in self.sinks_of(number).filter(|_| forward.source.makes_propagators()) {
            for &line in sink.lines() {
                let name = names::three_point(quark, &sink, line, index);
                let sequential =
                    NamedPropagator { name, action: sequential_action(&forward.action), ..forward.clone() };
                insertions.push(Insertion { hadron: format!("{}:{quark}", sink.hadron()), sink, line, sequential });
            }
        }
        (!insertions.is_empty()).then_some(Product::ThreePoints(forward, insertions))
    }

    fn pairs(&self) -> Vec<Pair> {
        let count = self.actions.len();
        let different = (0..count * count).map(|n| [n / count, n % count]).filter(|[a, b]| a != b);
        let wanted: Vec<_> = different.filter_map(|numbers| Some((numbers, self.hadrons_of(numbers)?))).collect();
        let mut pairs = Vec::new();
        for index in (0..self.sources.len()).filter(|&index| self.sources[index].makes_propagators()) {
            for (numbers, hadrons) in &wanted {
                pairs.push(Pair {
                    quarks: numbers.map(|number| self.propagator(number, index)),
                    hadrons: hadrons.clone(),
                });
            }
        }
        pairs
    }

    fn numbers(&self, hadron: &Hadron) -> [Option<usize>; 2] {
        hadron.quarks().map(|name| self.parameters.action_number(name))
    }

    fn hadrons_of(&self, numbers: [usize; 2]) -> Option<Vec<Hadron>> {
        let hadrons = self.parameters.hadrons.iter().filter(|hadron| self.numbers(hadron) == numbers.map(Some));
        Some(hadrons.cloned().collect::<Vec<_>>()).filter(|hadrons| !hadrons.is_empty())
    }

    fn sinks_of(&self, number: usize) -> impl Iterator<Item = (&str, &Sink)> {
        self.parameters.sinks().filter(move |(quark, _)| self.parameters.action_number(quark) == Some(number))
    }
}
