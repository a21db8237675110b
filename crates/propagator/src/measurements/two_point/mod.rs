//! The two-point functions of hadrons, for each source smearing and sink smearing.
//!
//! One measurement has all [passes](pass) over the same propagators. Smearing a sink costs more than contracting it, so with
//! several sink smearings all are done together, a time slice at a time, for all hadrons that need it.

mod pass;

use tracing::info;

use self::pass::{Pass, passes_of};
use super::{Input, Key, Measurement, Needs, Scope, Workbench};
use crate::contract::with_smeared_sinks;
use crate::solver::memory::{GAUGE_FIELD, PROPAGATOR, SPINOR_FIELD};
use crate::{Bytes, Result};

pub fn plan(scope: &Scope) -> Vec<Box<dyn Measurement + '_>> {
    let mut all: Vec<Box<dyn Measurement>> = Vec::new();
    for number in scope.propagator_sources() {
        let mut groups: Vec<Hadrons<'_>> = Vec::new();
        for pass in passes_of(scope, number) {
            let group = Hadrons::of_one(scope, pass);
            match groups.iter_mut().find(|other| other.has_inputs_of(&group)) {
                Some(other) => other.passes.extend(group.passes),
                None => groups.push(group),
            }
        }
        let (mut pairs, mut singles): (Vec<_>, Vec<_>) = groups.into_iter().partition(|group| group.inputs.len() == 2);
        singles.iter_mut().for_each(|single| single.join_one_of(&mut pairs));
        all.extend(pairs.into_iter().chain(singles).map(|group| Box::new(group) as _));
    }
    all
}

struct Hadrons<'a> {
    scope: &'a Scope,
    /// One or two. With several sink smearings they have point sinks.
    inputs: Vec<Input>,
    passes: Vec<Pass<'a>>,
    /// The passes over one of its inputs alone, which it makes along with its own.
    guests: Vec<Pass<'a>>,
    /// The inputs of the measurement whose guests its passes are.
    host: Vec<Input>,
}

impl Measurement for Hadrons<'_> {
    fn results(&self) -> Vec<Key> {
        self.passes.iter().flat_map(Pass::keys).collect()
    }

    fn needs(&self) -> Needs {
        let smeared = self.smeared_quarks();
        // The smearing itself holds two pairs of columns, one more for each sink, and about two copies of the links.
        let sinks = self.scope.sink_smearings().len();
        let smearing = smeared.min(1) * (2 * (2 + sinks) * SPINOR_FIELD + 2 * GAUGE_FIELD);
        Needs {
            memory: Bytes((smeared * PROPAGATOR + smearing) * self.scope.lattice.region().slice_volume()),
            disk: Bytes(self.passes.iter().map(Pass::disk).sum()),
            hadrons: self.passes.iter().map(Pass::hadrons).sum(),
            after: self.host.iter().map(|input| input.propagator.clone()).collect(),
            ..Needs::of(&self.inputs)
        }
    }

    fn measure(&self, bench: &mut Workbench<'_>) -> Result<()> {
        let [first, last] = [&self.inputs[0], &self.inputs[self.inputs.len() - 1]];
        if first.propagator != last.propagator {
            let [a, b] = [first, last].map(|input| input.propagator.action.kappa());
            info!("hadrons of kappa {a} and {b}, source {}", first.propagator.source);
        }
        let missing = Vec::from_iter(self.passes.iter().chain(&self.guests).filter_map(|pass| pass.missing(bench)));
        let propagators = bench.propagators([first, last])?;
        if missing.is_empty() {
            return Ok(());
        }
        let lines = quarks_of(&missing);
        let mut quarks = Vec::new();
        for line in &lines {
            let is_first = self.input_for(line) == *first;
            let smearing = bench.smearing(if self.smears_slices() { line.sink } else { None })?;
            quarks.push((&*propagators[usize::from(!is_first)], smearing));
        }
        let request = |pass: &Pass<'_>| {
            let mut places =
                Vec::from_iter(pass.quarks.iter().filter_map(|quark| lines.iter().position(|line| *line == quark)));
            places.dedup();
            (pass.request(), places)
        };
        let results = with_smeared_sinks(&quarks, &Vec::from_iter(missing.iter().map(request)));
        missing.iter().zip(results).try_for_each(|(pass, by_kind)| pass.store(bench, &by_kind))
    }
}

impl<'a> Hadrons<'a> {
    fn of_one(scope: &'a Scope, pass: Pass<'a>) -> Self {
        let mut hadrons = Self { scope, inputs: Vec::new(), passes: Vec::new(), guests: Vec::new(), host: Vec::new() };
        hadrons.inputs = Needs::of(&pass.quarks.each_ref().map(|quark| hadrons.input_for(quark))).inputs;
        hadrons.passes.push(pass);
        hadrons
    }

    /// A job's only sink smearing is applied to whole propagators instead, which other measurements then share.
    fn smears_slices(&self) -> bool {
        self.scope.sink_smearings().len() > 1
    }

    fn input_for(&self, quark: &Input) -> Input {
        if self.smears_slices() { quark.propagator.with_sink(None) } else { quark.clone() }
    }

    fn has_inputs_of(&self, other: &Self) -> bool {
        self.inputs.len() == other.inputs.len() && other.inputs.iter().all(|input| self.inputs.contains(input))
    }

    /// Lets a measurement of two propagators make its passes, as that smears the same sinks anyway. It remains a
    /// measurement itself, for when the other has nothing to do.
    fn join_one_of(&mut self, pairs: &mut [Self]) {
        if self.smears_slices()
            && let Some(host) = pairs.iter_mut().find(|pair| pair.inputs.contains(&self.inputs[0]))
        {
            host.guests.extend(self.passes.iter().cloned());
            self.host.clone_from(&host.inputs);
        }
    }

    /// The smeared slices that it holds.
    fn smeared_quarks(&self) -> usize {
        let passes = [&self.passes[..], &self.guests].concat();
        usize::from(self.smears_slices()) * quarks_of(&passes).iter().filter(|quark| quark.sink.is_some()).count()
    }
}

/// Each propagator with each of its sinks, once.
fn quarks_of<'p>(passes: &'p [Pass<'_>]) -> Vec<&'p Input> {
    let mut distinct = Vec::new();
    for quark in passes.iter().flat_map(|pass| &pass.quarks) {
        if !distinct.contains(&quark) {
            distinct.push(quark);
        }
    }
    distinct
}
