//! A propagator as a result: the records of its solves, its files and its PCAC mass. With the job's main smearing it
//! also has the sixteen mesons and the nucleon of its own quark.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;

use super::{Input, Key, Measurement, NamedPropagator, Needs, Scope, Workbench};
use crate::report::{OtherPropagatorReport, PropagatorReport};
use crate::{Bytes, Correlators, FileFormat, Gaussian, Momentum, Propagator, Result, WriteOptions};

/// The propagators of each action, source and source smearing, and the `inputs` of other measurements.
pub fn plan(scope: &Scope, inputs: impl Iterator<Item = NamedPropagator>) -> Vec<Box<dyn Measurement + '_>> {
    let mut asked = Vec::new();
    for action in &scope.actions {
        for source in scope.propagator_sources() {
            asked.extend(
                scope.source_smearings().into_iter().map(|(_, smearing)| scope.propagator(action, source, smearing)),
            );
        }
    }
    let mut seen = HashSet::new();
    let distinct = asked.into_iter().chain(inputs).filter(|named| seen.insert(named.name.clone()));
    distinct.map(|named| Box::new(StoredPropagator { scope, named }) as _).collect()
}

struct StoredPropagator<'a> {
    scope: &'a Scope,
    named: NamedPropagator,
}

impl Measurement for StoredPropagator<'_> {
    fn results(&self) -> Vec<Key> {
        vec![self.key()]
    }

    fn needs(&self) -> Needs {
        let reals = self.scope.parameters.write.iter().map(|format| format.reals()).sum();
        Needs { disk: Bytes(self.scope.file_bytes(reals)), ..Needs::of(&[self.input_of_correlators()]) }
    }

    fn measure(&self, bench: &mut Workbench<'_>) -> Result<()> {
        let NamedPropagator { name, action, source, smearing, .. } = self.named.clone();
        let propagator = bench.propagator(&self.named.with_sink(None))?;
        let files = self.write_files(bench, &propagator)?;
        let solves = propagator.solves().to_vec();
        let mut pcac = propagator.pcac();
        drop(propagator);
        let kappa = action.kappa();
        if !self.is_main() {
            let earlier = bench.store.valid_entries::<OtherPropagatorReport>(&name)?.pop();
            let pcac = earlier.map_or(pcac, |earlier| earlier.pcac);
            bench.store.clock.charge("contract");
            let entry = OtherPropagatorReport { name, kappa, action, source, smearing, files, solves, pcac };
            return bench.store.put(&self.key(), &[entry]);
        }

        let mut known = Vec::new();
        if let Some(earlier) = bench.store.valid_entries::<PropagatorReport>(&name)?.pop() {
            known = [vec![earlier.at_rest], earlier.momenta].concat();
            pcac = earlier.pcac;
        }
        let mut momenta = self.correlators(bench, known)?;
        let at_rest = momenta.remove(0);
        bench.store.clock.charge("contract");
        let entry = PropagatorReport { kappa, action: Some(action), source, files, solves, at_rest, momenta, pcac };
        bench.store.put(&self.key(), &[entry])
    }
}

impl StoredPropagator<'_> {
    /// Whether it belongs to the report's list `propagators`.
    fn is_main(&self) -> bool {
        self.named.smearing == self.scope.parameters.smear.map(Gaussian::from)
            && self.scope.actions.contains(&self.named.action)
    }

    fn key(&self) -> Key {
        let parameters = &self.scope.parameters;
        let momenta = if self.is_main() { &parameters.momenta[..] } else { &[] };
        let place = [self.scope.naming.number_of(&self.named.action), self.named.source_number];
        Key::of_propagator(&self.named.name, parameters.write.iter().map(FileFormat::to_string), momenta).at(place)
    }

    fn input_of_correlators(&self) -> Input {
        let is_smeared = self.is_main() && self.scope.parameters.smear_sink;
        self.named.with_sink(if is_smeared { self.named.smearing } else { None })
    }

    /// At rest and at each momentum as listed. Those that are `known` stay as they are.
    fn correlators(&self, bench: &mut Workbench<'_>, mut known: Vec<Correlators>) -> Result<Vec<Correlators>> {
        let is_new = |momentum: &Momentum| known.iter().all(|correlators| correlators.momentum != *momentum);
        let new: Vec<Momentum> = self.scope.momenta().into_iter().filter(is_new).collect();
        if !new.is_empty() {
            known.extend(bench.propagator(&self.input_of_correlators())?.correlators_at(&new));
        }
        let at = |momentum: &Momentum| known.iter().find(|correlators| correlators.momentum == *momentum).cloned();
        Ok([[0; 3]].iter().chain(&self.scope.parameters.momenta).filter_map(at).collect())
    }

    /// Writes the files that are not there and whole, and returns all of them by format.
    fn write_files(&self, bench: &mut Workbench<'_>, propagator: &Propagator) -> Result<BTreeMap<String, PathBuf>> {
        let name = &self.named.name;
        let whole = if bench.store.is_valid(name) { bench.store.whole_files(name) } else { Vec::new() };
        let mut files = BTreeMap::new();
        for &format in &self.scope.parameters.write {
            let file = PathBuf::from(format!("{name}.{}", format.extension()));
            if !whole.contains(&file) {
                self.write(bench, propagator, format, &file)?;
            }
            files.insert(format.to_string(), file);
        }
        Ok(files)
    }

    fn write(
        &self,
        bench: &mut Workbench<'_>,
        propagator: &Propagator,
        format: FileFormat,
        file: &std::path::Path,
    ) -> Result<()> {
        bench.stop_if_asked()?;
        let head = &bench.store.head;
        let single = self.scope.parameters.write_single;
        let options = WriteOptions {
            format,
            single,
            gauge_file: Some((head.gauge_file.clone(), head.gauge.clone())),
            gauge_fixing: head.gauge_fixing.clone(),
        };
        let smearing = bench.smearing(self.named.smearing)?;
        let source = self.named.source.prepare(&self.named.action, &smearing)?;
        bench.store.folder.check_lease()?;
        let written = propagator.write_uncommitted(&bench.store.folder.path.join(file), &source, &options)?;
        bench.store.commit_file(file, written)?;
        if single && !propagator.fits_single_precision() {
            bench.warn(format!(
                "{} has lost time slices outside the range of 32-bit numbers; write it in 64 bits",
                file.display()
            ));
        }
        bench.store.clock.charge("write");
        Ok(())
    }
}
