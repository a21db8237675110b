//! Reads and writes a [`Propagator`].

use std::path::{Path, PathBuf};

use lattice::internal::{AtomicFile, Number};
use lattice::io::GaugeInfo;
use lattice::{Action, Lattice};

use crate::files::{Description, FileFormat, GaugeIdentity, StoredColumns, npy, scidac};
use crate::solver::record::FixedGauge;
use crate::{Error, PreparedSource, Propagator, Result, Source};

/// How to write a propagator. The default is SciDAC in double precision.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WriteOptions {
    /// The format.
    pub format: FileFormat,
    /// Whether the numbers are stored in single precision.
    pub single: bool,
    /// The gauge file and what it held. Without it, `verify` must be told where the field is.
    pub gauge_file: Option<(PathBuf, GaugeInfo)>,
    /// The gauge that the field of that file was fixed to, if it was.
    pub gauge_fixing: Option<FixedGauge>,
}

impl Default for WriteOptions {
    fn default() -> Self {
        Self { format: FileFormat::Scidac, single: false, gauge_file: None, gauge_fixing: None }
    }
}

impl Propagator {
    /// Collective: reads a SciDAC file that quarkprop wrote, which names its action, source and gauge field.
    /// [`on`](Self::on) checks it against a field.
    pub fn read(path: impl AsRef<Path>, lattice: &Lattice) -> Result<Self> {
        let path = path.as_ref();
        let description = lattice.world().agree(Description::read(path))?;
        Self::read_as(path, lattice, &description.action, &description.source)
    }

    /// Collective: reads any file that can serve as a source, as the propagator of this action and source.
    pub fn read_as(path: impl AsRef<Path>, lattice: &Lattice, action: &Action, source: &Source) -> Result<Self> {
        let stored = StoredColumns::open(path.as_ref(), lattice)?;
        let mut propagator =
            Self::new((0..12).map(|index| stored.column(index)).collect::<Result<_>>()?, action, source)?;
        // Only our own SciDAC files describe themselves.
        if let Ok(description) = lattice.world().agree(Description::read(path.as_ref())) {
            propagator.tolerance = description.tolerance;
            propagator.slice_tolerance = description.slice_tolerance;
            propagator.field = Some(description.field());
        }
        Ok(propagator)
    }

    /// Collective: replaces `path` by this propagator, durably. `source` is the one that it was solved for.
    pub fn write(&self, path: impl AsRef<Path>, source: &PreparedSource<'_>, options: &WriteOptions) -> Result<()> {
        Ok(self.write_uncommitted(path.as_ref(), source, options)?.commit()?)
    }

    /// Collective: the whole file, as yet under a hidden name.
    pub(crate) fn write_uncommitted(
        &self,
        path: &Path,
        source: &PreparedSource<'_>,
        options: &WriteOptions,
    ) -> Result<AtomicFile> {
        let is_own =
            source.source() == self.source() && *source.action() == self.action().on(source.smearing.gauge())?;
        Error::unless(is_own && source.lattice() == self.lattice(), || {
            "a propagator must be written with its own source, action and lattice".into()
        })?;
        Error::unless(!self.is_sink_smeared, || "write a propagator before smearing its sink".into())?;
        let gauge = match &options.gauge_file {
            Some((file, info)) => GaugeIdentity::of_file(file, info),
            None => {
                self.check_solved_on(source.smearing.gauge())?;
                GaugeIdentity::of_field(source.smearing.gauge())
            }
        };
        let mut description = Description::new(source.action(), self.source(), gauge);
        description.set_gaussian(source.smearing.gaussian);
        description.ape = source.smearing.ape;
        description.smear_links = source.smearing.stout;
        description.set_gauge_fixing(options.gauge_fixing.clone());
        description.gauge_signature = self.field.as_ref().and_then(|field| field.signature);
        description.tolerance = self.tolerance;
        description.slice_tolerance = self.slice_tolerance;

        let columns = self.columns();
        let number = if options.single { Number::F32_BIG } else { Number::F64_BIG };
        let source_column = |index| source.column(index);
        match options.format {
            FileFormat::Scidac => scidac::write_whole(path, columns, number, &description),
            FileFormat::ScidacPairs => scidac::write_pairs(path, columns, number, &description, source_column),
            FileFormat::Milc => scidac::write_pairs(path, columns, number, &description.for_milc(), source_column),
            FileFormat::Npy => {
                npy::write(path, columns, if options.single { Number::F32_LITTLE } else { Number::F64_LITTLE })
            }
        }
    }
}
