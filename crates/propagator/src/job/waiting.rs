//! Propagators that wait on disk for the hadrons and three-point functions that need them. All calls are collective.

use lattice::Lattice;
use tracing::info;

use super::journal::Journal;
use super::report::{HadronReport, PropagatorReport, ThreePointReport};
use super::work::{NamedPropagator, Pair, Work};
use crate::momentum::with_zero_first;
use crate::{Hadron, Propagator, QuarkSmearing, Result};

impl Journal {
    /// Before a resumed job goes on: forgets what was made of propagators that missed and are to be solved again, and
    /// reopens those that are still needed but have lost a column.
    pub fn review(&mut self, work: &Work, lattice: &Lattice) {
        let missed: Vec<PropagatorReport> =
            self.report.superseded.iter().filter(|entry| entry.has_miss()).cloned().collect();
        let has_missed = |named: &NamedPropagator| missed.iter().any(|entry| entry.is_of(&named.action, &named.source));
        for pair in work.pairs.iter().filter(|pair| pair.quarks.iter().any(has_missed)) {
            self.remove_hadrons(&pair.hadrons, &pair.quarks[0].source);
        }
        for (_, insertion) in work.insertions().filter(|(forward, _)| has_missed(forward)) {
            self.report.three_points.retain(|entry| entry.file != insertion.file());
        }

        let in_pairs = work.pairs.iter().filter(|pair| !self.has_hadrons_of(pair)).flat_map(|pair| &pair.quarks);
        let open_insertions = work.insertions().filter(|(_, insertion)| self.three_point_of(insertion).is_none());
        let mut awaited: Vec<&NamedPropagator> = in_pairs.chain(open_insertions.map(|(forward, _)| forward)).collect();
        awaited.sort_by_key(|named| &named.name);
        awaited.dedup();
        awaited.retain(|named| self.entry_of(named).is_some());
        for named in awaited {
            if !(0..12).all(|column| self.folder.load_column(named, column, lattice).is_some()) {
                let lost = self.report.propagators.extract_if(.., |entry| entry.is_of(&named.action, &named.source));
                self.report.superseded.extend(lost);
            }
        }
    }

    /// A waiting propagator with its sink as the job wants it. `in_hand` is taken if it is that one, and else freed.
    pub fn recall(
        &mut self,
        named: &NamedPropagator,
        in_hand: Option<Propagator>,
        smearing: &QuarkSmearing<'_>,
    ) -> Result<Propagator> {
        if let Some(propagator) =
            in_hand.filter(|held| *held.action() == named.action && *held.source() == named.source)
        {
            return Ok(propagator);
        }
        let columns = (0..12).map(|column| self.folder.waiting_column(named, column, smearing.gauge().lattice()));
        let mut propagator = Propagator::new(columns.collect::<Result<_>>()?, &named.action, &named.source)?;
        self.clock.charge("checkpoint");
        if self.report.parameters.smear_sink {
            propagator.smear_sink(smearing)?;
            self.clock.charge("contract");
        }
        Ok(propagator)
    }

    /// Contracts `hadrons`, at rest and at the job's momenta, and enters them.
    pub fn enter_hadrons(&mut self, hadrons: &[Hadron], [first, second]: [&Propagator; 2]) -> Result<()> {
        let momenta = with_zero_first(&self.report.parameters.momenta);
        let kinds: Vec<_> = hadrons.iter().map(Hadron::kind).collect();
        let source = first.source();
        self.remove_hadrons(hadrons, source);
        for (hadron, by_momentum) in hadrons.iter().zip(first.hadrons(second, &kinds, &momenta)?) {
            let entry =
                |(&momentum, values)| HadronReport { hadron: hadron.clone(), source: source.clone(), momentum, values };
            self.report.hadrons.extend(momenta.iter().zip(by_momentum).map(entry));
        }
        self.clock.charge("contract");
        Ok(())
    }

    /// Whether both quarks of `pair` are solved, and its hadrons are yet to be made.
    pub fn is_due(&self, pair: &Pair) -> bool {
        !self.has_hadrons_of(pair) && pair.quarks.iter().all(|quark| self.entry_of(quark).is_some())
    }

    pub fn contract_pair(
        &mut self,
        work: &Work,
        pair: &Pair,
        in_hand: Option<Propagator>,
        smearing: &QuarkSmearing<'_>,
    ) -> Result<()> {
        let [first, second] = &pair.quarks;
        info!("hadrons of kappa {} and {}, source {}", first.action.kappa(), second.action.kappa(), first.source);
        let is_first_in_hand = in_hand.as_ref().is_some_and(|held| *held.action() == first.action);
        let (for_first, for_second) = if is_first_in_hand { (in_hand, None) } else { (None, in_hand) };
        let second = self.recall(second, for_second, smearing)?;
        let first = self.recall(first, for_first, smearing)?;
        self.enter_hadrons(&pair.hadrons, [&first, &second])?;
        self.save()?;
        pair.quarks.iter().try_for_each(|quark| self.release(work, quark))
    }

    /// Removes the columns of a propagator, unless something has yet to be made of it, or may be made again after a miss.
    pub fn release(&self, work: &Work, named: &NamedPropagator) -> Result<()> {
        let is_good = |named: &NamedPropagator| self.entry_of(named).is_some_and(|entry| !entry.has_miss());
        let mut pairs = work.pairs.iter().filter(|pair| pair.quarks.contains(named));
        let mut three_points = work
            .insertions()
            .filter(|(forward, _)| *forward == named)
            .map(|(_, insertion)| self.three_point_of(insertion));
        let is_spent = is_good(named)
            && pairs.all(|pair| self.has_hadrons_of(pair) && pair.quarks.iter().all(is_good))
            && three_points.all(|entry| entry.is_some_and(|entry: &ThreePointReport| !entry.has_miss()));
        if is_spent { self.folder.drop_columns(named) } else { Ok(()) }
    }
}
