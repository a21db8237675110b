//! The step from a propagator to its three-point functions.

use lattice::Complex64;
use tracing::info;

use super::report::ThreePointReport;
use super::steps::Steps;
use super::work::{Insertion, NamedPropagator};
use crate::contract::insert_currents;
use crate::files::npy;
use crate::momentum::with_zero_first;
use crate::{Correlators, Momentum, Propagator, Result, SequentialSource, Sink};

impl Steps<'_, '_> {
    /// Solves and contracts the sequential propagators that the journal lacks. `forward` stays on disk meanwhile.
    pub fn insert_currents(&mut self, forward: &NamedPropagator, insertions: &[Insertion]) -> Result<()> {
        let transfers = with_zero_first(&self.parameters.transfers);
        let quark = self.journal.recall(forward, self.in_hand.take(), self.smearing)?;
        let mut open: Vec<(&Insertion, SequentialSource<'_>, Vec<Vec<Complex64>>)> = Vec::new();
        for insertion in insertions.iter().filter(|insertion| self.journal.three_point_of(insertion).is_none()) {
            let Insertion { sink, line, .. } = insertion;
            let is_alike = |other: &Sink| other.hadron() == sink.hadron() && other.momentum == sink.momentum;
            let earlier = open.iter().find(|(other, ..)| is_alike(&other.sink)).map(|(.., series)| series.clone());
            let two_points = earlier.unwrap_or_else(|| two_points(&quark, sink, &transfers));
            open.push((insertion, SequentialSource::new(&quark, sink, *line, self.smearing)?, two_points));
        }
        drop(quark);
        self.journal.clock.charge("contract");

        for (insertion, source, two_points) in open {
            let Insertion { hadron, sink, line, sequential: named } = insertion;
            info!("three-point {hadron}, sink {}, line {line}", sink.time);
            let sequential = self.solve_propagator(named, &|columns| source.columns(columns))?;
            let gauge = self.smearing.gauge();
            let folder = &self.journal.folder;
            let load = |column| folder.waiting_column(forward, column, gauge.lattice());
            let values = insert_currents(&sequential, gauge, &transfers, load)?;
            let shape = [values.len(), values[0].len(), values[0][0].len()];
            folder.check_lease()?;
            npy::write_array(
                &folder.path.join(insertion.file()),
                gauge.lattice().world(),
                shape,
                &values.concat().concat(),
            )?;
            self.journal.clock.charge("contract");

            let entry = ThreePointReport {
                hadron: hadron.clone(),
                line: *line,
                source: forward.source.clone(),
                sink: *sink,
                transfers: transfers.clone(),
                file: insertion.file(),
                two_points,
                solves: sequential.solves().to_vec(),
            };
            let has_miss = entry.has_miss();
            self.journal.report.three_points.push(entry);
            self.journal.save()?;
            if !has_miss {
                self.journal.folder.drop_columns(named)?;
            }
        }
        self.journal.release(self.work, forward)
    }
}

/// At the momenta that the hadron has at the source.
fn two_points(quark: &Propagator, sink: &Sink, transfers: &[Momentum]) -> Vec<Vec<Complex64>> {
    let momenta: Vec<Momentum> = transfers.iter().map(|q| std::array::from_fn(|k| sink.momentum[k] - q[k])).collect();
    let of_hadron = |mut all: Correlators| if sink.projector.is_some() { all.nucleon } else { all.mesons.remove(15) };
    quark.correlators_at(&momenta).into_iter().map(of_hadron).collect()
}
