//! Three-point functions by sequential sources through the sink.
//!
//! The *spectator* makes the sequential sources, which take one time slice each. Then it leaves memory, each sequential
//! propagator is solved, and the currents are inserted between that and the *forward* propagator, which is read from disk
//! column by column. Spectator and forward propagator differ only for a meson of two flavours or with a boost.

mod insertion;

use std::path::Path;

use lattice::Complex64;
use lattice::internal::Number;
use tracing::info;

use self::insertion::Insertion;
use super::completion::Completed;
use super::conserved::links_of_current;
use super::{Input, Key, Measurement, NamedPropagator, Needs, Scope, Workbench};
use crate::contract::{PION, sequential_action};
use crate::files::npy;
use crate::report::AuxiliaryReport;
use crate::solver::memory::{GAUGE_FIELD, PROPAGATOR, SPINOR_FIELD};
use crate::{
    Bytes, Correlators, CurrentInsertion, Gaussian, Momentum, Propagator, QuarkSmearing, Result, SequentialSource, Sink,
};

pub fn plan(scope: &Scope) -> Vec<Box<dyn Measurement + '_>> {
    let mut all: Vec<Box<dyn Measurement>> = Vec::new();
    for number in scope.propagator_sources() {
        for smearings in scope.smearing_pairs() {
            let mut groups: Vec<ThreePoints<'_>> = Vec::new();
            for (wanted, sink) in scope.parameters.sinks() {
                let Some(group) = ThreePoints::of_one_sink(scope, number, smearings, wanted, sink) else { continue };
                match groups.iter_mut().find(|other| other.shares_propagators_with(&group)) {
                    Some(other) => other.insertions.extend(group.insertions),
                    None => groups.push(group),
                }
            }
            all.extend(groups.into_iter().map(|group| Box::new(group) as _));
        }
    }
    all
}

/// All sinks and lines that share their propagators.
struct ThreePoints<'a> {
    scope: &'a Scope,
    forward: NamedPropagator,
    spectator: Input,
    /// That of the line with the current, where it reaches the sink.
    action_at_sink: lattice::Action,
    smearing_at_sink: Option<Gaussian>,
    insertions: Vec<Insertion<'a>>,
}

impl Measurement for ThreePoints<'_> {
    fn results(&self) -> Vec<Key> {
        self.insertions.iter().flat_map(Insertion::keys).collect()
    }

    fn needs(&self) -> Needs {
        let scope = self.scope;
        let sources = scope.on_local_sites(self.insertions.len() * PROPAGATOR / scope.lattice.region().extents()[3]);
        // Covariant shifts hold the links with their phases, and a few shifted columns.
        let shifts = scope.on_local_sites(scope.parameters.currents.len().min(1) * (GAUGE_FIELD + 6 * SPINOR_FIELD));
        Needs {
            inputs: Needs::of(&[self.spectator.clone(), self.forward.with_sink(None)]).inputs,
            source_number: Some(self.forward.source_number),
            memory: Bytes(sources + shifts + links_of_current(scope, &self.action_at_sink)),
            disk: Bytes(self.insertions.iter().map(Insertion::disk).sum()),
            ..Needs::solving(&sequential_action(&self.action_at_sink), 12 * self.insertions.len())
        }
    }

    fn columns_left(&self, bench: &Workbench<'_>) -> Result<usize> {
        self.open(bench).into_iter().map(|insertion| bench.columns_to_solve(insertion.whereabouts())).sum()
    }

    fn measure(&self, bench: &mut Workbench<'_>) -> Result<()> {
        let smearing = bench.smearing(self.smearing_at_sink)?;
        let spectator = bench.propagator(&self.spectator)?;
        let mut prepared: Vec<(&Insertion<'_>, SequentialSource<'_>, Vec<Vec<Complex64>>)> = Vec::new();
        for insertion in self.open(bench) {
            let is_alike = |other: &Insertion<'_>| {
                other.is_listed
                    && other.sink.hadron() == insertion.sink.hadron()
                    && other.sink.momentum == insertion.sink.momentum
            };
            let two_points = match prepared.iter().find(|(other, ..)| is_alike(other)) {
                Some((.., two_points)) => two_points.clone(),
                None if insertion.is_listed => two_points(&spectator, &insertion.sink, &insertion.transfers()),
                None => Vec::new(),
            };
            prepared.push((insertion, self.sequential_source(&spectator, insertion, &smearing)?, two_points));
        }
        drop(spectator);
        bench.store.clock.charge("contract");
        prepared
            .into_iter()
            .try_for_each(|(insertion, source, two_points)| self.insert(bench, insertion, &source, two_points))
    }
}

impl<'a> ThreePoints<'a> {
    fn of_one_sink(
        scope: &'a Scope,
        number: usize,
        smearings: [(&'a str, Option<Gaussian>); 2],
        wanted: &'a crate::ThreePoint,
        sink: &Sink,
    ) -> Option<Self> {
        let [before, spectator, after] = wanted.quarks().map(|quark| scope.action_of(quark));
        let [at_source, at_sink] = smearings.map(|(_, gaussian)| gaussian);
        let of_spectator = |gaussian: Option<Gaussian>| match sink.projector {
            None => gaussian.map(Gaussian::for_antiquark),
            Some(_) => gaussian,
        };
        let forward = scope.propagator(&before?, number, at_source);
        let after = after?;
        let names = smearings.map(|(name, _)| name);
        let insertion = |&line| Insertion::new(scope, wanted, *sink, line, names, &forward, &after);
        Some(Self {
            scope,
            insertions: sink.lines().iter().map(insertion).collect(),
            spectator: scope.propagator(&spectator?, number, of_spectator(at_source)).with_sink(of_spectator(at_sink)),
            forward,
            action_at_sink: after,
            smearing_at_sink: at_sink,
        })
    }

    fn shares_propagators_with(&self, other: &Self) -> bool {
        (&self.forward, &self.spectator, self.action_at_sink)
            == (&other.forward, &other.spectator, other.action_at_sink)
    }

    fn open(&self, bench: &Workbench<'_>) -> Vec<&Insertion<'a>> {
        self.insertions.iter().filter(|insertion| insertion.keys().iter().any(|key| bench.is_missing(key))).collect()
    }

    fn sequential_source<'s>(
        &self,
        spectator: &Propagator,
        Insertion { sink, line, .. }: &Insertion<'_>,
        smearing: &'s QuarkSmearing<'s>,
    ) -> Result<SequentialSource<'s>> {
        match sink.projector {
            None => SequentialSource::of_meson(spectator, &self.action_at_sink, sink, smearing),
            Some(_) => SequentialSource::new(spectator, sink, *line, smearing),
        }
    }

    /// Completes one sequential propagator, and inserts the currents that are missing.
    fn insert(
        &self,
        bench: &mut Workbench<'_>,
        insertion: &Insertion<'_>,
        source: &SequentialSource<'_>,
        two_points: Vec<Vec<Complex64>>,
    ) -> Result<()> {
        info!("three-point {}, sink {}, line {}", insertion.hadron(), insertion.sink.time, insertion.line);
        let Completed { propagator: sequential, unsaved, was_solved } =
            bench.complete(insertion.whereabouts(), &|columns| source.columns(columns), true)?;
        let has_miss = sequential.solves().iter().any(|solve| !solve.converged);
        if has_miss {
            bench.save_columns(&insertion.sequential, &sequential, &unsaved)?;
        }

        let currents = insertion.missing_currents(bench);
        let transfers = insertion.transfers();
        let families = CurrentInsertion::new(&sequential, &self.forward.action, bench.gauge(), &transfers, &currents)
            .finish(|column| bench.column(&self.forward, column))?;
        insertion.store(bench, &currents, families, two_points, sequential.solves(), was_solved)?;
        if let Some(key) = insertion.key_of_kept_propagator().filter(|key| bench.is_missing(key)) {
            self.keep(bench, &key, &sequential)?;
        }
        if has_miss { Ok(()) } else { bench.release(&insertion.sequential) }
    }

    fn keep(&self, bench: &mut Workbench<'_>, key: &Key, sequential: &Propagator) -> Result<()> {
        let file = Path::new(&key.name);
        let number = if self.scope.parameters.write_single { Number::F32_LITTLE } else { Number::F64_LITTLE };
        bench.store.folder.check_lease()?;
        let written = npy::write(&bench.store.folder.path.join(file), sequential.columns(), number)?;
        bench.store.commit_file(file, written)?;
        bench.store.clock.charge("write");
        bench.store.put(key, &[AuxiliaryReport { name: key.name.clone(), file: Some(file.into()) }])
    }
}

/// At the momenta that the hadron has at the source.
fn two_points(quark: &Propagator, sink: &Sink, transfers: &[Momentum]) -> Vec<Vec<Complex64>> {
    let momenta: Vec<Momentum> = transfers.iter().map(|q| std::array::from_fn(|k| sink.momentum[k] - q[k])).collect();
    let of_hadron = |mut all: Correlators| if sink.projector.is_some() { all.nucleon } else { all.mesons.remove(PION) };
    quark.correlators_at(&momenta).into_iter().map(of_hadron).collect()
}
