//! A gauge field's output folder as a store of named results.
//!
//! A result goes to the [`journal`] as soon as it is made, and only an [`index`] of names stays in memory. The report
//! is put together once, at the end ([`assembly`]), and a later job turns it back into a journal ([`import`]). So the
//! bytes written grow in proportion to the results, and a kill at any moment leaves all finished results whole.

mod array;
mod assembly;
mod checksums;
mod clock;
mod columns;
pub(crate) mod earlier;
pub(crate) mod folder;
mod head;
mod import;
mod index;
mod journal;
mod key;
mod labelled;
mod lease;
mod lists;
pub(crate) mod names;
mod opening;
pub mod report;

use std::path::{Path, PathBuf};

use lattice::internal::AtomicFile;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tracing::warn;

use self::checksums::FileChecksum;
pub(crate) use self::clock::Clock;
pub use self::columns::NamedPropagator;
use self::folder::Folder;
pub(crate) use self::head::Head;
use self::index::Index;
use self::journal::{Journal, Record, Span};
pub use self::key::Key;
pub(crate) use self::lists::Entry;
use self::lists::List;
pub use self::lists::SolveSummary;
use self::report::{ArrayReport, Solve};
use crate::files::to_json;
use crate::{Bytes, Error, Result};

/// The results of one folder. Methods that read values or write are collective.
pub(crate) struct Store {
    pub folder: Folder,
    pub head: Head,
    pub clock: Clock,
    index: Index,
    /// Only that of rank 0 has any content.
    journal: Journal,
}

impl Store {
    pub fn has(&self, key: &Key) -> bool {
        self.index.has(key)
    }

    /// Whether a result of this name is there, perhaps with other settings, and its values still hold.
    pub fn is_valid(&self, name: &str) -> bool {
        self.index.results.get(name).is_some_and(|held| !held.is_reopened)
    }

    pub fn is_reopened(&self, name: &str) -> bool {
        self.index.results.get(name).is_some_and(|held| held.is_reopened)
    }

    pub fn has_miss(&self, name: &str) -> bool {
        self.index.results.get(name).is_some_and(index::Held::has_miss)
    }

    pub fn has_any_miss(&self) -> bool {
        self.index.results.values().any(index::Held::has_miss)
    }

    /// Those of a result's files that are whole, relative to the folder.
    pub fn whole_files(&self, name: &str) -> Vec<PathBuf> {
        let files = self.index.results.get(name).into_iter().flat_map(|held| &held.files);
        files.filter(|file| !self.is_lost(file)).cloned().collect()
    }

    pub fn is_lost(&self, file: &Path) -> bool {
        self.index.lost.contains(file)
    }

    pub fn has_checksum(&self, file: &Path) -> bool {
        self.index.checksums.contains_key(file)
    }

    pub fn has_propagator_files(&self) -> bool {
        let is_propagator = |held: &&index::Held| matches!(held.list, List::Propagators | List::OtherPropagators);
        self.index.results.values().filter(is_propagator).any(|held| !held.files.is_empty())
    }

    /// The entries of a result, valid or not; none if there is no such result.
    pub fn entries<V: DeserializeOwned>(&self, name: &str) -> Result<Vec<V>> {
        self.index.results.get(name).map_or(Ok(Vec::new()), |held| self.values(held.values))
    }

    /// The entries of a result whose values still hold.
    pub fn valid_entries<V: DeserializeOwned>(&self, name: &str) -> Result<Vec<V>> {
        if self.is_valid(name) { self.entries(name) } else { Ok(Vec::new()) }
    }

    /// The records of a result's solves.
    pub fn solves(&self, name: &str) -> Result<Vec<Solve>> {
        #[derive(Deserialize)]
        struct Solved {
            #[serde(default)]
            solves: Vec<Solve>,
        }
        Ok(self.entries::<Solved>(name)?.into_iter().flat_map(|entry| entry.solves).collect())
    }

    /// The parts of an unfinished result, in order. `None` stands where the misses so far were reopened.
    pub fn parts<V: DeserializeOwned>(&self, name: &str) -> impl Iterator<Item = Result<Option<V>>> {
        let steps = self.index.unfinished.get(name).into_iter().flat_map(|unfinished| &unfinished.steps);
        steps.map(|step| step.map(|span| self.values(span)).transpose())
    }

    fn values<V: DeserializeOwned>(&self, span: Span) -> Result<V> {
        let world = self.folder.world;
        let json = world.broadcast(&world.on_root(|| self.journal.values(span))?.unwrap_or_default());
        serde_json::from_slice(&json)
            .map_err(|error| Error::file(&self.folder.path, format!("a result cannot be read: {error}")))
    }

    /// Enters a finished result, whose files have been written, in place of any with its name.
    pub fn put<V: Entry>(&mut self, key: &Key, entries: &[V]) -> Result<()> {
        self.enter(key, entries);
        self.save()
    }

    fn enter<V: Entry>(&mut self, key: &Key, entries: &[V]) {
        let record = Record::Result {
            name: key.name.clone(),
            settings: key.settings,
            list: V::LIST,
            files: entries.iter().flat_map(V::files).collect(),
            solves: entries.iter().find_map(V::summary),
        };
        self.record_with(record, &entries);
    }

    /// Notes a step towards a result. It reaches the disk with the next [`save`](Self::save).
    pub fn add_part(&mut self, name: &str, part: &impl Serialize, has_miss: bool) {
        self.record_with(Record::Part { name: name.into(), has_miss }, part);
    }

    /// Writes an array and enters it. Where it only adds rows to a stored array, the stored rows stay as they are.
    /// Only rank 0 draws the `reals`.
    pub fn put_array(&mut self, array: &ArrayReport, reals: &mut dyn Iterator<Item = f64>) -> Result<()> {
        Error::unless(array.is_consistent(), || format!("the axes of {} do not suit its shape", array.name))?;
        Error::unless(names::is_plain_file_name(&array.file), || format!("{:?} is no name for a file", array.name))?;
        let earlier =
            self.valid_entries::<ArrayReport>(&array.name)?.into_iter().find(|earlier| array.continues(earlier));
        self.write_array(array, earlier.map_or(0, |earlier| earlier.shape[0]), reals)?;
        self.put(&array.key(), std::slice::from_ref(array))
    }

    /// Writes the file of an array, whose first `stored_rows` are taken from the present file if that is whole.
    pub fn write_array(
        &mut self,
        array: &ArrayReport,
        stored_rows: usize,
        reals: &mut dyn Iterator<Item = f64>,
    ) -> Result<()> {
        let mut checksum = FileChecksum { bytes: 0, crc32: 0 };
        self.folder.on_root(|| {
            let mut stored = Vec::new();
            if stored_rows > 0 && !self.is_lost(&array.file) {
                let mut earlier = array.clone();
                earlier.shape[0] = stored_rows;
                stored = earlier.read(&self.folder.path).unwrap_or_default();
            }
            let added = reals.skip(stored.len());
            checksum = array.write(&self.folder.path, stored.into_iter().chain(added))?;
            Ok(())
        })?;
        self.record(Record::File { file: array.file.clone(), checksum });
        self.clock.charge("write");
        Ok(())
    }

    /// The CRC-32 that a file had when it was last [noted](Self::note_file).
    pub fn crc_of(&self, file: &Path) -> Option<u32> {
        self.index.checksums.get(file).map(|checksum| checksum.crc32)
    }

    /// The names of all results.
    pub fn names(&self) -> Vec<String> {
        self.index.results.keys().cloned().collect()
    }

    /// Gives a file of the folder its `name`, and notes its checksum.
    pub fn commit_file(&mut self, name: &Path, file: AtomicFile) -> Result<()> {
        let checksum = FileChecksum::of_committed(file)?;
        self.record(Record::File { file: name.into(), checksum });
        Ok(())
    }

    /// Reads and notes the checksum of a file that has just been written to the folder.
    pub fn note_file(&mut self, file: &Path) -> Result<()> {
        let checksum = FileChecksum::of_file(&self.folder.path.join(file), self.folder.world)?;
        self.record(Record::File { file: file.into(), checksum });
        Ok(())
    }

    pub fn note_lost(&mut self, file: &Path) {
        self.record(Record::Lost { file: file.into() });
    }

    /// Marks a result as one to be made again. Its solves stay as guesses.
    pub fn reopen(&mut self, name: &str) {
        self.record(Record::Reopen { name: name.into() });
    }

    /// Reopens every result and every unfinished one with a solve that missed.
    pub fn reopen_misses(&mut self) {
        let results = self.index.results.iter().filter(|(_, held)| held.has_miss()).map(|(name, _)| name);
        let unfinished = self.index.unfinished.iter().filter(|(_, parts)| parts.has_miss).map(|(name, _)| name);
        let names: std::collections::BTreeSet<String> = results.chain(unfinished).cloned().collect();
        names.iter().for_each(|name| self.reopen(name));
    }

    pub fn warn(&mut self, warning: String) {
        warn!("{warning}");
        if !self.head.warnings.contains(&warning) {
            self.head.warnings.push(warning);
            self.note_head();
        }
    }

    /// To be called after any change to the head but for its last run.
    pub fn note_head(&mut self) {
        self.record(Record::Head(Box::new(self.head.clone())));
    }

    /// Writes all that has been noted to the journal.
    pub fn save(&mut self) -> Result<()> {
        self.update_run();
        if let Some(run) = self.head.runs.last() {
            self.record(Record::Run(run.clone()));
        }
        self.folder.on_root(|| self.journal.flush())?;
        self.clock.charge("checkpoint");
        Ok(())
    }

    fn update_run(&mut self) {
        if let Some(run) = self.head.runs.last_mut() {
            run.seconds = self.clock.seconds.clone();
            run.memory_peak = compute::memory::peak().map(Bytes);
        }
    }

    fn record(&mut self, record: Record) {
        self.record_with(record, &());
    }

    fn record_with(&mut self, record: Record, values: &impl Serialize) {
        let span =
            if self.folder.world.is_root() { self.journal.append(&record, &to_json(values)) } else { Span::default() };
        self.index.apply(record, span);
    }
}
