//! Reads the fields of a SciDAC file, and verifies their checksums.

use std::path::Path;

use bytemuck::Pod;

use crate::geometry::{index_of, join};
use crate::io::checksum::Checksum;
use crate::io::{MappedFile, Number};
use crate::{Coords, FileProblem, Region, Result, World};

use super::Contents;

/// A SciDAC file of lattice fields, open for reading.
#[derive(Debug)]
pub struct ScidacFile {
    file: MappedFile,
    contents: Contents,
}

impl ScidacFile {
    /// Reads the records' headers and descriptions, but no field.
    pub fn open(path: &Path) -> Result<Self> {
        let file = MappedFile::open(path)?;
        let contents = Contents::parse(file.bytes()).map_err(|problem| problem.in_file(path))?;
        Ok(Self { file, contents })
    }

    /// The lattice size, if the file states it.
    pub fn extents(&self) -> Option<Coords> {
        self.contents.extents
    }

    /// The user's XML for the whole file.
    pub fn xml(&self) -> &str {
        &self.contents.user_xml
    }

    /// For each field in turn, the real numbers on a site; 0 if that is not stated.
    pub fn shapes(&self) -> Vec<usize> {
        self.contents.fields.iter().map(|field| field.reals_per_site().unwrap_or(0)).collect()
    }

    /// Whether every field is followed by its checksum, as in a file that was not cut short.
    pub fn has_checksums(&self) -> bool {
        self.contents.fields.iter().all(|field| field.checksum.is_some())
    }

    /// How field `index` is stored.
    pub fn number(&self, index: usize) -> Option<Number> {
        self.contents.fields.get(index)?.number()
    }

    /// Collective: reads this rank's part of field `index` into `sites`, each an array of `f64`, and verifies the
    /// checksum. Sites that a partial field leaves out become zero.
    pub fn read<S: Pod + Send>(&self, index: usize, region: &Region, world: World, sites: &mut [S]) -> Result<()> {
        self.read_field(index, region, world, sites).map_err(|problem| problem.in_file(self.file.path()))
    }

    fn read_field<S: Pod + Send>(
        &self,
        index: usize,
        region: &Region,
        world: World,
        sites: &mut [S],
    ) -> Result<(), FileProblem> {
        let reals = size_of::<S>() / size_of::<f64>();
        let field = self.contents.fields.get(index).filter(|field| field.reals_per_site() == Some(reals));
        let Some((field, number)) = field.and_then(|field| Some((field, field.number()?))) else {
            return Err(FileProblem::Header(format!("it has no field {index} of {reals} real numbers a site")));
        };
        if self.contents.extents != Some(region.global) {
            let size = self.contents.extents.map_or("not stated".into(), join);
            return Err(FileProblem::Header(format!("its lattice size is {size}, not {}", join(region.global))));
        }
        let (stored, site_bytes) = (field.stored(region.global)?, reals * number.bytes);
        let data = &self.file.bytes()[field.data.clone()];
        if data.len() != stored.volume() * site_bytes {
            return Err(FileProblem::Length {
                expected: (stored.volume() * site_bytes) as u64,
                found: data.len() as u64,
            });
        }
        let computed = self.file.decode_sites((region, world), Checksum::Scidac, sites, |x, site| {
            *site = S::zeroed();
            stored.index(x).map_or([0; 2], |place| {
                let bytes = &data[place * site_bytes..][..site_bytes];
                number.decode(bytes, bytemuck::cast_slice_mut(std::slice::from_mut(site)));
                Checksum::Scidac.term(index_of(x, region.global), bytes)
            })
        });
        field.checksum.map_or(Ok(()), |stored| Checksum::Scidac.compare(stored, computed))
    }
}
