//! The work of a task in numbers, known before its field is read.

use lattice::Dims;

use super::Parameters;
use super::work::{Need, Product, Stage, Work};
use crate::Source;

/// What is solved with one action and its set-up.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StageOutline {
    /// The hopping parameter.
    pub kappa: f64,
    /// The names of the quarks that have the action.
    pub quarks: Vec<String>,
    /// The columns of the job's sources.
    pub columns: usize,
    /// The columns of sequential sources.
    pub sequential_columns: usize,
    /// The hadrons of each source that can be contracted once it is solved.
    pub hadrons: usize,
}

pub struct Outline {
    pub stages: Vec<StageOutline>,
    /// Those of each action.
    pub propagators: usize,
    /// The most propagators that wait on disk at a time.
    pub waiting: usize,
    pub has_pairs: bool,
    /// The three-point functions of one source.
    pub insertions: usize,
}

impl Outline {
    pub fn new(parameters: &Parameters, dims: Dims, may_use_multigrid: bool) -> Self {
        let sources = || parameters.sources.iter();
        let columns = sources().map(|source| source.columns(dims)).sum();
        let propagators =
            sources().filter(|source| source.makes_propagators()).map(|source| source.columns(dims) / 12).sum();
        // Every source that makes a propagator brings the same work.
        let work = Work::new(parameters, &parameters.actions, &[Source::Point([0; 4])]);
        let order = work.stages_in_order(may_use_multigrid);
        let outline = |(turn, stage): (usize, &&Stage)| {
            let quarks = parameters.quarks.iter().filter(|quark| quark.action == stage.action);
            let quarks = quarks.map(|quark| quark.name.clone()).collect();
            let mut outline =
                StageOutline { kappa: stage.action.kappa(), quarks, columns: 0, sequential_columns: 0, hadrons: 0 };
            for product in &stage.products {
                let Product::Propagator(named, needs) = product else {
                    outline.sequential_columns += propagators * product.columns(dims);
                    continue;
                };
                let is_solved = |action| order[..=turn].iter().any(|stage| stage.action == action);
                let pairs = work.pairs.iter().filter(|pair| {
                    pair.quarks.contains(named) && pair.quarks.iter().all(|quark| is_solved(quark.action))
                });
                let alone = needs.iter().map(|need| if let Need::Hadrons(hadrons) = need { hadrons.len() } else { 0 });
                outline.hadrons = pairs.map(|pair| pair.hadrons.len()).chain(alone).sum();
                outline.columns = columns;
            }
            outline
        };
        let outlasts_its_source = |action: &&lattice::Action| {
            work.pairs.iter().flat_map(|pair| &pair.quarks).any(|quark| quark.action == **action)
                || action.twist != 0.0 && work.insertions().any(|(forward, _)| forward.action == **action)
        };
        let insertions = work.insertions().count();
        let waiting = parameters.actions.iter().filter(outlasts_its_source).count() * propagators;
        Self {
            stages: order.iter().enumerate().map(outline).collect(),
            propagators,
            waiting: if waiting == 0 { insertions.min(1) } else { waiting },
            has_pairs: !work.pairs.is_empty(),
            insertions,
        }
    }

    /// Of the stage that has the most.
    pub fn most_columns(&self) -> usize {
        self.stages.iter().map(|stage| stage.columns + stage.sequential_columns).max().unwrap_or(0)
    }
}
