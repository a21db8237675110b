//! Arrays with named axes: the form of every result that is too large or too various for the report itself.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use lattice::internal::AtomicFile;
use lattice::{Complex64, World};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Key;
use super::checksums::FileChecksum;
use crate::files::npy;
use crate::solver::record::Solve;
use crate::{Error, Result};

/// The description of a `.npy` array beside the report.
///
/// ```
/// # use propagator::report::ArrayReport;
/// let array = ArrayReport::new("two-point", "pion-s0").label("quark", "l").axis("momentum", [[0, 0, 0]]).time(8);
/// assert_eq!((array.shape, array.file.to_str()), (vec![1, 8], Some("two-point-pion-s0.npy")));
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ArrayReport {
    /// What tells it from every other result in the folder.
    pub name: String,
    /// What it is, as in `two-point`.
    pub kind: String,
    /// Which one of its kind it is: its hadron, source, smearings and so on.
    pub labels: BTreeMap<String, Value>,
    /// The file, relative to the report.
    pub file: PathBuf,
    /// The names of the axes, in C order.
    pub axes: Vec<String>,
    /// Their lengths.
    pub shape: Vec<usize>,
    /// What the places along an axis stand for. An axis that is not listed, such as time, counts from 0.
    pub coordinates: BTreeMap<String, Vec<Value>>,
    /// Whether the numbers are complex128, and not float64.
    pub complex: bool,
    /// The solves that were made for it, beside those of the report's propagators.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub solves: Vec<Solve>,
    /// How it was estimated, in words, if there is a choice.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub estimator: Option<String>,
}

impl ArrayReport {
    /// A complex array with no axis yet. `which` must tell it from the others of its kind, and suit a file's name.
    pub fn new(kind: &str, which: &str) -> Self {
        let name = format!("{kind}-{which}");
        Self {
            file: format!("{name}.npy").into(),
            name,
            kind: kind.into(),
            labels: BTreeMap::new(),
            axes: Vec::new(),
            shape: Vec::new(),
            coordinates: BTreeMap::new(),
            complex: true,
            solves: Vec::new(),
            estimator: None,
        }
    }

    /// Adds a label.
    #[must_use]
    pub fn label(mut self, name: &str, value: impl Serialize) -> Self {
        self.labels.insert(name.into(), serde_json::to_value(value).unwrap_or_default());
        self
    }

    /// Adds an axis with one place for each of the `coordinates`.
    #[must_use]
    pub fn axis(mut self, name: &str, coordinates: impl IntoIterator<Item = impl Serialize>) -> Self {
        let coordinates: Vec<Value> =
            coordinates.into_iter().map(|at| serde_json::to_value(at).unwrap_or_default()).collect();
        let length = coordinates.len();
        self.coordinates.insert(name.into(), coordinates);
        self.counted_axis(name, length)
    }

    /// Adds an axis whose places count from 0.
    #[must_use]
    pub fn counted_axis(mut self, name: &str, length: usize) -> Self {
        self.axes.push(name.into());
        self.shape.push(length);
        self
    }

    /// Adds the axis `time`, which comes last.
    #[must_use]
    pub fn time(self, slices: usize) -> Self {
        self.counted_axis("time", slices)
    }

    /// Makes its numbers real.
    #[must_use]
    pub fn real(self) -> Self {
        Self { complex: false, ..self }
    }

    /// The key by which a folder knows it. Any change to the description, but for its solves and estimator, gives another.
    pub fn key(&self) -> Key {
        Key::new(&self.name, &(&self.labels, &self.file, &self.axes, &self.shape, &self.coordinates, self.complex))
    }

    /// Its size on disk, without the header.
    pub fn bytes(&self) -> usize {
        self.reals().saturating_mul(size_of::<f64>())
    }

    /// Its numbers in C order, from the report's `folder`. Real ones get the imaginary part 0.
    pub fn values(&self, folder: &Path) -> Result<Vec<Complex64>> {
        let reals = self.read(folder)?;
        let numbers = reals.chunks(1 + usize::from(self.complex));
        Ok(numbers.map(|parts| Complex64::new(parts[0], parts.get(1).copied().unwrap_or(0.0))).collect())
    }

    /// A label that is text.
    pub fn text(&self, label: &str) -> Option<&str> {
        self.labels.get(label)?.as_str()
    }

    /// Whether it is one of the large arrays that distillation contracts, which have no meaning as an average.
    pub fn is_building_block(&self) -> bool {
        ["laplacian-modes", "perambulator", "meson-elementals", "baryon-elementals"].contains(&self.kind.as_str())
    }

    /// The file of a complex array, for reading parts of it.
    pub(crate) fn open(&self, folder: &Path) -> Result<npy::MappedArray> {
        npy::MappedArray::open(&folder.join(&self.file), &self.shape, self.complex)
    }

    pub(super) fn read(&self, folder: &Path) -> Result<Vec<f64>> {
        npy::read_array(&folder.join(&self.file), &self.shape, self.complex)
    }

    /// Writes its file a piece at a time, from this process alone.
    pub(super) fn write(&self, folder: &Path, mut reals: impl Iterator<Item = f64>) -> Result<FileChecksum> {
        const REALS_PER_PIECE: usize = 1 << 18;
        let mut file = AtomicFile::create(&folder.join(&self.file), World::single())?;
        let mut bytes = npy::header_of_array(&self.shape, self.complex);
        let mut written = 0;
        let expected = bytes.len() + self.bytes();
        while !bytes.is_empty() {
            file.append(&bytes)?;
            written += bytes.len();
            bytes.clear();
            reals.by_ref().take(REALS_PER_PIECE).for_each(|real| bytes.extend(real.to_le_bytes()));
        }
        Error::unless(written == expected, || {
            format!("the values of {} do not have its shape {:?}", self.name, self.shape)
        })?;
        FileChecksum::of_committed(file)
    }

    fn reals(&self) -> usize {
        self.shape.iter().fold(1 + usize::from(self.complex), |count, &length| count.saturating_mul(length))
    }

    /// Whether this array is the `earlier` one with more places along its first axis, or the same.
    pub(super) fn continues(&self, earlier: &Self) -> bool {
        let agrees = |(place, axis): (usize, &String)| match (self.coordinates.get(axis), earlier.coordinates.get(axis))
        {
            (Some(now), Some(before)) if place == 0 => now.starts_with(before),
            (now, before) => now == before,
        };
        (&self.file, &self.labels, &self.axes, self.complex)
            == (&earlier.file, &earlier.labels, &earlier.axes, earlier.complex)
            && self.shape.get(1..) == earlier.shape.get(1..)
            && self.shape.first() >= earlier.shape.first()
            && self.axes.iter().enumerate().all(agrees)
    }

    pub(super) fn is_consistent(&self) -> bool {
        let fits = |(axis, &length): (&String, &usize)| {
            length > 0 && self.coordinates.get(axis).is_none_or(|coordinates| coordinates.len() == length)
        };
        !self.axes.is_empty() && self.axes.len() == self.shape.len() && self.axes.iter().zip(&self.shape).all(fits)
    }
}
