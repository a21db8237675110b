//! A deflation space or multigrid set-up on disk: a SciDAC file with one Dirac field for each vector. The vectors live
//! on the odd sites, which are stored in natural order as a lattice half as long in x.

use std::path::{Path, PathBuf};

use lattice::internal::{Element, Number, ScidacFile, ScidacWriter};
use lattice::{Action, Buffer, GaugeField, Lattice, Spinor};
use serde::{Deserialize, Serialize};

use super::{Info, MULTIGRID_FORMAT, format_for, from_info, write_spinor_field};
use crate::solver::record::Deflation;
use crate::{Error, Result};

#[derive(Serialize, Deserialize)]
struct Header {
    format: u32,
    /// The fingerprint of the links that the operator was made of, after any projection onto SU(3).
    links: String,
    action: Action,
    space: Deflation,
}

/// Collective: stores the vectors in precision `T`.
pub fn write<T>(
    path: &Path,
    gauge: &GaugeField,
    action: &Action,
    summary: &Deflation,
    vectors: impl Iterator<Item = Buffer<Spinor>>,
) -> Result<()> {
    let number = if size_of::<T>() == 4 { Number::F32_BIG } else { Number::F64_BIG };
    let lattice = gauge.lattice();
    let format = format_for(action.is_plain());
    let (format, kind) = match summary.multigrid {
        Some(_) => (format.max(MULTIGRID_FORMAT), "nearNullVector"),
        None => (format, "eigenvector"),
    };
    let header = Info::of(&Header { format, links: gauge.fingerprint(), action: *action, space: summary.clone() });
    let mut writer = ScidacWriter::create(
        path,
        &lattice.region().checkerboard(),
        lattice.world(),
        &header.inside(Element::new("deflationSpace")),
    )?;
    for (index, vector) in vectors.take(summary.stored_vectors()).enumerate() {
        write_spinor_field(&mut writer, &vector, number, &Element::new(kind).with("index", index))?;
    }
    Ok(writer.finish().commit()?)
}

/// A file whose header fits the operator.
pub struct Stored {
    path: PathBuf,
    file: ScidacFile,
    lattice: Lattice,
    pub summary: Deflation,
}

impl Stored {
    /// Collective.
    pub fn open(path: &Path, gauge: &GaugeField, action: &Action) -> Result<Self> {
        Self::open_if(path, gauge, |stored| stored == action)
    }

    /// Collective: opens a set-up that was made on this field for any mass, twisted or not.
    pub fn open_for_any_mass(path: &Path, gauge: &GaugeField, action: &Action) -> Result<Self> {
        Self::open_if(path, gauge, |stored| {
            let mut shifted = *stored;
            shifted.mass = action.mass;
            shifted.twist = action.twist;
            shifted == *action
        })
    }

    fn open_if(path: &Path, gauge: &GaugeField, fits: impl Fn(&Action) -> bool) -> Result<Self> {
        let lattice = *gauge.lattice();
        let links = gauge.fingerprint();
        let open = || {
            let file = ScidacFile::open(path)?;
            let header: Header = from_info(path, &file, "deflation space")?;
            let space = header.space;
            let vectors = file.shapes().len();
            let problem = if header.links != links {
                format!("this deflation space was made for another gauge field ({}, not {links})", header.links)
            } else if !fits(&header.action) {
                format!(
                    "this deflation space was made for another operator (kappa {}, {:?})",
                    space.kappa, header.action
                )
            } else if space.stored_vectors() != vectors || space.residuals.len() != space.eigenvalues.len() {
                format!("it holds {vectors} of {} vectors; is it truncated?", space.stored_vectors())
            } else {
                return Ok(Self {
                    path: path.into(),
                    file,
                    lattice,
                    summary: Deflation { action: Some(header.action), ..space },
                });
            };
            Err(Error::file(path, problem))
        };
        let stored = lattice.world().agree(open())?;
        match lattice.world().first_to_differ(stored.file.xml().as_bytes()) {
            Some(rank) => Err(lattice::FileProblem::differs_on(rank).in_file(path).into()),
            None => Ok(stored),
        }
    }

    /// Refuses the file, as one made for `stored` where `needed` is.
    pub fn refuse(&self, stored: &str, needed: &str) -> Error {
        Error::file(&self.path, format!("this deflation space was made for {stored}, not {needed}"))
    }

    /// Collective: hands the first `count` vectors to `take`, each with its number.
    pub fn read_vectors(&self, count: usize, mut take: impl FnMut(usize, &[Spinor])) -> Result<()> {
        let region = self.lattice.region().checkerboard();
        let mut vector = Buffer::zeros(region.volume());
        for index in 0..count {
            self.file.read(index, &region, self.lattice.world(), &mut vector)?;
            take(index, &vector);
        }
        Ok(())
    }
}
