//! A deflation space on disk: a SciDAC file with one Dirac field for each vector. The vectors live on the odd sites,
//! which are stored in natural order as a lattice half as long in x.

use std::path::{Path, PathBuf};

use lattice::internal::{Element, Number, ScidacFile, ScidacWriter};
use lattice::{Action, Buffer, GaugeField, Lattice, Spinor};
use serde::{Deserialize, Serialize};

use super::{Info, from_info, write_spinor_field};
use crate::record::Deflation;
use crate::{Error, Result};

const FORMAT: u32 = 1;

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
    vector: impl Fn(usize) -> Buffer<Spinor>,
) -> Result<()> {
    let number = if size_of::<T>() == 4 { Number::F32_BIG } else { Number::F64_BIG };
    let lattice = gauge.lattice();
    let header =
        Info::of(&Header { format: FORMAT, links: gauge.fingerprint(), action: *action, space: summary.clone() });
    let mut writer = ScidacWriter::create(
        path,
        &lattice.region().checkerboard(),
        lattice.world(),
        &header.inside(Element::new("deflationSpace")),
    )?;
    for index in 0..summary.eigenvalues.len() {
        write_spinor_field(&mut writer, &vector(index), number, &Element::new("eigenvector").with("index", index))?;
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
        let lattice = *gauge.lattice();
        let links = gauge.fingerprint();
        let open = || {
            let file = ScidacFile::open(path)?;
            let header: Header = from_info(path, &file, "deflation space", FORMAT)?;
            let space = header.space;
            let pairs = file.shapes().len();
            let problem = if header.links != links {
                format!("this deflation space was made for another gauge field ({}, not {links})", header.links)
            } else if header.action != *action {
                format!(
                    "this deflation space was made for another operator (kappa {}, {:?})",
                    space.kappa, header.action
                )
            } else if space.eigenvalues.len() != pairs || space.residuals.len() != pairs {
                format!("it holds {pairs} of {} vectors; is it truncated?", space.eigenvalues.len())
            } else {
                return Ok(Self {
                    path: path.into(),
                    file,
                    lattice,
                    summary: Deflation { action: Some(*action), ..space },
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

    /// Collective: hands each value, residual norm and vector to `take`.
    pub fn read_pairs(&self, mut take: impl FnMut(f64, f64, &[Spinor])) -> Result<()> {
        let region = self.lattice.region().checkerboard();
        let mut vector = Buffer::zeros(region.volume());
        for (index, (&value, &residual)) in self.summary.eigenvalues.iter().zip(&self.summary.residuals).enumerate() {
            self.file.read(index, &region, self.lattice.world(), &mut vector)?;
            take(value, residual, &vector);
        }
        Ok(())
    }
}
