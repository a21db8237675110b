//! Rereads stored propagators and recomputes their residuals with the plain reference operator, which shares no
//! kernel with the solver.

use std::path::{Path, PathBuf};

use lattice::internal::total_norm;
use lattice::io::{GaugeFile, ReadOptions};
use lattice::{GaugeField, ReferenceDirac, World};
use serde::Serialize;

use crate::files::{Description, StoredColumns, npy};
use crate::report::{self, Report};
use crate::slices::{Resolution, SliceNorms};
use crate::smearing::QuarkSmearing;
use crate::source::field_key;
use crate::{Error, Result, Source};

/// The check of one propagator file.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Verification {
    /// The file.
    pub file: PathBuf,
    /// Its hopping parameter.
    pub kappa: f64,
    /// Its source.
    pub source: Source,
    /// ‖b − M x‖/‖b‖ of each column as stored.
    pub residuals: Vec<f64>,
    /// The largest ‖r(t)‖/‖x(t)‖ of a time slice, for each column.
    pub slice_residuals: Vec<f64>,
    /// Whether each meets the tolerances that it was solved to, allowing for the rounding of the file's precision.
    pub passed: bool,
}

/// Collective: verifies a propagator file, or all those of a report or of the folder that holds it. The gauge file is
/// the one that they name, unless `gauge` is given; either way it must hold the links that they were made from.
pub fn verify(path: &Path, gauge: Option<&Path>, world: World) -> Result<Vec<Verification>> {
    let files = world.agree(described_files(path))?;
    let outline = format!("{files:?}");
    if let Some(rank) = world.first_to_differ(outline.as_bytes()) {
        return Err(lattice::FileProblem::differs_on(rank).in_file(path).into());
    }
    let first = &files[0].1;
    let gauge_path = gauge.unwrap_or(&first.gauge_file);
    let mut options = ReadOptions::default();
    (options.dims, options.format, options.world) =
        (Some(first.dims), gauge.is_none().then_some(first.gauge_format), world);
    let (field, info) = GaugeFile::open(gauge_path, &options)?.read_projected()?;
    if info.fingerprint != first.gauge_fingerprint {
        return Err(Error::file(gauge_path, format!("{} was made on another gauge field", path.display())));
    }
    let smearing = QuarkSmearing::new(&field, first.smear, first.ape);
    files.iter().map(|(file, description)| check(file, description, &field, &smearing)).collect()
}

/// At least one file.
fn described_files(path: &Path) -> Result<Vec<(PathBuf, Description)>> {
    let files = if path.is_dir() {
        files_of(&path.join(report::FILE_NAME))?
    } else if path.extension().is_some_and(|extension| extension == "json") {
        files_of(path)?
    } else if npy::is_npy(path)? {
        // An array says nothing of itself, but the report beside it does.
        let mut files = files_of(&path.with_file_name(report::FILE_NAME))?;
        files.retain(|(file, _)| file.file_name() == path.file_name());
        files
    } else {
        vec![(path.into(), Description::read(path)?)]
    };
    if files.is_empty() { Err(Error::file(path, "the report lists no such propagator file")) } else { Ok(files) }
}

fn files_of(path: &Path) -> Result<Vec<(PathBuf, Description)>> {
    let (report, mut files) = (Report::read(path)?, Vec::new());
    for entry in &report.propagators {
        let action = report.parameters.actions.iter().find(|action| action.kappa() == entry.kappa);
        let action = action.ok_or_else(|| Error::file(path, format!("it has no action with kappa {}", entry.kappa)))?;
        let mut description = Description::new(&report, action, &entry.source);
        if entry.solves.iter().any(|solve| solve.slice_residual.is_none()) {
            description.slice_tolerance = 0.0;
        }
        files.extend(entry.files.values().map(|name| (path.with_file_name(name), description.clone())));
    }
    Ok(files)
}

fn check(
    file: &Path,
    description: &Description,
    gauge: &GaugeField,
    smearing: &QuarkSmearing<'_>,
) -> Result<Verification> {
    let (lattice, key, Description { action, source, .. }) = (gauge.lattice(), field_key(gauge), description);
    source.check(lattice)?;
    let (stored, dirac) = (StoredColumns::open(file, lattice)?, ReferenceDirac::new(gauge, action));
    stored.check_other_fields()?;
    let epsilon = if stored.is_single() { f32::EPSILON.into() } else { f64::EPSILON };
    let mut verification = Verification {
        file: file.into(),
        kappa: description.kappa,
        source: source.clone(),
        residuals: Vec::new(),
        slice_residuals: Vec::new(),
        passed: true,
    };
    for index in 0..12 {
        let mut b = source.fields(&[index], lattice, key, description.twist())?;
        smearing.apply(&mut b, description.twist());
        let x = stored.column(index)?;
        let norms =
            SliceNorms { b: &b[0].slice_norms(), x: &x.slice_norms(), r: &dirac.apply(&x).slice_distances(&b[0]) };
        let source_norm = total_norm(norms.b).max(f64::MIN_POSITIVE);
        let residual = total_norm(norms.r) / source_norm;
        let allowed = description.tolerance + epsilon * action.norm_bound() * total_norm(norms.x) / source_norm;
        verification.residuals.push(residual);
        verification.passed &= residual <= allowed && allowed.is_finite();

        let limit = description.slice_tolerance;
        let in_double = Resolution::double(action, source_norm);
        let as_stored = if stored.is_single() { Resolution::single(action) } else { in_double };
        let is_met = |t: usize| norms.r[t] <= in_double.allowed(&norms, t, limit) + as_stored.rounding(&norms, t);
        verification.slice_residuals.push(in_double.worst_ratio(&norms, limit));
        verification.passed &= limit == 0.0 || (0..norms.r.len()).all(is_met);
    }
    Ok(verification)
}
