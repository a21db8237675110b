//! Propagators in SciDAC files: whole in one field, or as USQCD's twelve pairs of source and solution.

use std::array::from_fn;
use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use lattice::internal::{AtomicFile, FieldKind, Number, ScidacFile, ScidacWriter};
use lattice::{Action, Buffer, Dims, Lattice, Spinor, SpinorField};
use serde::{Deserialize, Serialize};

use super::{from_info, to_info};
use crate::propagator::{Site, site_of};
use crate::report::Report;
use crate::{Error, Result, Source, Steps};

const FORMAT: u32 = 1;
const BASIS: &str = "DeGrand-Rossi, as in Chroma: gamma5 = diag(1, 1, -1, -1)";
const NORMALISATION: &str = "S = M^-1 b with M = m + 1 + 3 nu/xi0 - H/2 + clover term, and 1 - gamma_mu on the forward \
                             hop; MILC's solution is gamma5 S gamma5 / (2 kappa)";

/// What a propagator file says of itself: enough to use it in another code, and to verify it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    format: u32,
    creator: String,
    gamma_basis: String,
    normalisation: String,
    pub kappa: f64,
    pub action: Action,
    pub source: Source,
    pub smear: Option<Steps>,
    pub ape: Option<Steps>,
    pub tolerance: f64,
    pub dims: Dims,
    pub gauge_file: PathBuf,
    pub gauge_format: lattice::io::Format,
    gauge_checksum: BTreeMap<String, String>,
    pub gauge_fingerprint: String,
}

impl Description {
    pub fn new(report: &Report, action: &Action, source: &Source) -> Self {
        Self {
            format: FORMAT,
            creator: format!("quarkprop {}", report.version),
            gamma_basis: BASIS.into(),
            normalisation: NORMALISATION.into(),
            kappa: action.kappa(),
            action: *action,
            source: source.clone(),
            smear: report.parameters.smear,
            ape: report.parameters.ape,
            tolerance: report.parameters.solver.tolerance,
            dims: report.gauge.dims,
            gauge_file: report.gauge_file.clone(),
            gauge_format: report.gauge.format,
            gauge_checksum: report.gauge.checksum.clone(),
            gauge_fingerprint: report.gauge.fingerprint.clone(),
        }
    }

    pub fn read(path: &Path) -> Result<Self> {
        from_info(path, &ScidacFile::open(path)?, "propagator file", FORMAT)
    }
}

pub(super) fn write_whole(
    path: &Path,
    columns: &[SpinorField],
    number: Number,
    description: &Description,
) -> Result<AtomicFile> {
    let (lattice, info) = (columns[0].lattice(), to_info(description));
    let mut writer = ScidacWriter::create(path, lattice.region(), lattice.world(), "propagator", &info)?;
    writer.field(FieldKind::Propagator, number, ("propagator", &info), |index, number, bytes| {
        let site = site_of(columns, index);
        number.encode(bytemuck::cast_slice(&site), bytes);
    })?;
    Ok(writer.finish())
}

pub(super) fn write_pairs(
    path: &Path,
    columns: &[SpinorField],
    number: Number,
    description: &Description,
    source: impl Fn(usize) -> Result<SpinorField>,
) -> Result<AtomicFile> {
    let (lattice, version) = (columns[0].lattice(), || ("version", "1.0".to_string()));
    let head = [[version(), ("type", "USQCD_DiracFermion_Source_Sink_Pairs".into())], to_info(description)].concat();
    let mut writer = ScidacWriter::create(path, lattice.region(), lattice.world(), "usqcdPropFile", &head)?;
    for (index, solution) in columns.iter().enumerate() {
        let info = || ("info", format!("column {index}"));
        write_spinor_field(&mut writer, source(index)?.sites(), number, ("usqcdSourceInfo", &[version(), info()]))?;
        let record = [version(), ("spin", (index / 3).to_string()), ("color", (index % 3).to_string()), info()];
        write_spinor_field(&mut writer, solution.sites(), number, ("usqcdPropInfo", &record))?;
    }
    Ok(writer.finish())
}

pub fn write_spinor_field(
    writer: &mut ScidacWriter,
    sites: &[Spinor],
    number: Number,
    xml: (&str, &[(&str, String)]),
) -> Result<()> {
    Ok(writer.field(FieldKind::Spinor, number, xml, |index, number, bytes| {
        number.encode(bytemuck::cast_slice(&sites[index]), bytes)
    })?)
}

/// A file of twelve columns, open for reading. Of a file of pairs, these are the solutions.
pub struct Columns {
    file: ScidacFile,
    lattice: Lattice,
    /// The field that holds each column, or the one field that holds them all.
    fields: Vec<usize>,
    whole: OnceCell<Buffer<Site>>,
}

impl Columns {
    pub fn open(path: &Path, lattice: &Lattice) -> Result<Self> {
        let file = ScidacFile::open(path)?;
        if file.extents() != Some(lattice.dims().extents()) {
            return Err(Error::file(path, format!("it holds no fields on a {} lattice", lattice.dims())));
        }
        let shapes = file.shapes();
        let with_shape = |reals| (0..shapes.len()).filter(|&i| shapes[i] == reals).collect::<Vec<_>>();
        let fields = match (with_shape(288), with_shape(24)) {
            (whole, _) if whole.len() == 1 => whole,
            (_, spinors) if spinors.len() == 24 => spinors.into_iter().skip(1).step_by(2).collect(),
            // Twelve Dirac fields that claim to be pairs are half of a file.
            (_, spinors) if spinors.len() == 12 && !file.xml().contains("DiracFermion_Source_Sink_Pairs") => spinors,
            _ => {
                return Err(Error::file(
                    path,
                    "it holds neither a propagator, nor 12 Dirac fields, nor 12 pairs; is it truncated?",
                ));
            }
        };
        Ok(Self { file, lattice: *lattice, fields, whole: OnceCell::new() })
    }

    pub fn is_single(&self) -> bool {
        self.file.number(self.fields[0]) == Some(Number::F32_BIG)
    }

    pub fn check_sources(&self) -> Result<()> {
        let (shapes, mut field) = (self.file.shapes(), SpinorField::zeros(&self.lattice));
        let mut sources = (0..shapes.len()).filter(|index| shapes[*index] == 24 && !self.fields.contains(index));
        Ok(sources.try_for_each(|index| {
            self.file.read(index, self.lattice.region(), self.lattice.world(), field.sites_mut())
        })?)
    }

    pub fn read(&self, column: usize) -> Result<SpinorField> {
        let (lattice, region) = (&self.lattice, self.lattice.region());
        let [field] = self.fields[..] else {
            let mut field = SpinorField::zeros(lattice);
            self.file.read(self.fields[column], region, lattice.world(), field.sites_mut())?;
            return Ok(field);
        };
        let sites = match self.whole.get() {
            Some(sites) => sites,
            None => {
                let mut sites = Buffer::zeros(region.volume());
                self.file.read(field, region, lattice.world(), &mut sites)?;
                self.whole.get_or_init(|| sites)
            }
        };
        Ok(SpinorField::from_fn(lattice, |index| from_fn(|i| from_fn(|a| sites[index][i][column / 3][a][column % 3]))))
    }
}
