//! Reads twelve columns from a LIME file of ours, or of Chroma, MILC, Grid, GPT or tmLQCD.
//!
//! All of those have our gamma matrices except tmLQCD, whose γ_μ are γy γ_μ γy. Its propagator T is read as γy T γy.

use std::path::Path;

use lattice::internal::{FieldShape, Number, ScidacFile, xml_element};
use lattice::{Gamma, Lattice, Spinor, SpinorField};

use super::description::Description;
use super::milc;
use crate::{Error, Result};

const SPINOR: usize = 24;
const PROPAGATOR: usize = 12 * SPINOR;
const GAMMA_Y: Gamma = Gamma::new(2);

/// Where a file has its columns.
#[derive(Debug)]
enum Layout {
    /// In this one field, by sink spin, source spin, sink colour and source colour.
    Matrix(usize),
    /// In this one field, with one spinor after the other on each site.
    List(usize),
    /// Each in a field of its own.
    Fields([usize; 12]),
}

/// A file of twelve columns, open for reading. Of a file of pairs, these are the solutions.
pub struct Columns {
    file: ScidacFile,
    lattice: Lattice,
    layout: Layout,
    /// Set for a file that we wrote for MILC, which is read back into our convention.
    for_milc: Option<Box<Description>>,
}

impl Columns {
    pub fn open(path: &Path, lattice: &Lattice) -> Result<Self> {
        let file = ScidacFile::open(path)?;
        let extents = file.extents().ok_or_else(|| Error::file(path, "it does not state its lattice size"))?;
        if extents != lattice.dims().extents() {
            let size = extents.map(|extent| extent.to_string()).join("x");
            return Err(Error::file(
                path,
                format!("it holds no fields on a {} lattice, but on {size}", lattice.dims()),
            ));
        }
        let layout = find_layout(&file).map_err(|problem| Error::file(path, problem))?;
        let is_ours = xml_element(file.xml(), "info_crc32").is_some() && file.xml().contains("milc_convention");
        let description = is_ours.then(|| Description::of(path, &file)).transpose()?;
        let for_milc = description.filter(|description| description.milc_convention).map(Box::new);
        Ok(Self { file, lattice: *lattice, layout, for_milc })
    }

    /// What all ranks must find alike.
    pub fn outline(&self) -> String {
        format!("{:?} {:?}", self.layout, self.file.shapes())
    }

    pub fn is_single(&self) -> bool {
        let (Layout::Matrix(field) | Layout::List(field) | Layout::Fields([field, ..])) = self.layout;
        self.file.shapes()[field].number.is_some_and(|number| number.bytes() == 4)
    }

    /// Collective: verifies the checksums of the sources in a file of pairs.
    pub fn check_sources(&self) -> Result<()> {
        let Layout::Fields(solutions) = self.layout else { return Ok(()) };
        for (index, shape) in self.file.shapes().into_iter().enumerate() {
            if shape.reals == SPINOR && !solutions.contains(&index) {
                self.read_part(index, SPINOR, |entry| entry)?;
            }
        }
        Ok(())
    }

    /// Collective.
    pub fn read(&self, column: usize) -> Result<SpinorField> {
        if self.file.tmlqcd_type().is_some() {
            // γy is symmetric, so its row has the entry that multiplies from the right too.
            let (stored_spin, sign) = GAMMA_Y.entry(column / 3);
            let mut field = self.read_as_stored(3 * stored_spin + column % 3)?;
            field.map_sites(|_, site| GAMMA_Y.apply(site).map(|colours| colours.map(|z| z * sign.re)));
            return Ok(field);
        }
        let mut field = self.read_as_stored(column)?;
        if let Some(description) = &self.for_milc {
            milc::import_solution(&mut field, column, description);
        }
        Ok(field)
    }

    fn read_as_stored(&self, column: usize) -> Result<SpinorField> {
        match self.layout {
            Layout::Matrix(field) => self.read_part(field, PROPAGATOR, |entry| {
                let spins = 4 * (entry / 3) + column / 3;
                let colours = 3 * (entry % 3) + column % 3;
                9 * spins + colours
            }),
            Layout::List(field) => self.read_part(field, PROPAGATOR, |entry| 12 * column + entry),
            Layout::Fields(fields) => self.read_part(fields[column], SPINOR, |entry| entry),
        }
    }

    /// The spinor field whose entry 3 · spin + colour is the complex number `place(entry)` of each site of a field.
    fn read_part(&self, index: usize, reals: usize, place: impl Fn(usize) -> usize) -> Result<SpinorField> {
        let places: [usize; 12] = std::array::from_fn(place);
        let decode = |number: Number, bytes: &[u8], site: &mut Spinor| {
            for (z, place) in site.as_flattened_mut().iter_mut().zip(places) {
                number.decode(&bytes[2 * place * number.bytes()..], bytemuck::cast_mut::<_, [f64; 2]>(z));
            }
        };
        let mut field = SpinorField::zeros(&self.lattice);
        self.file.read_with(index, reals, self.lattice.region(), self.lattice.world(), field.sites_mut(), decode)?;
        Ok(field)
    }
}

fn find_layout(file: &ScidacFile) -> Result<Layout, String> {
    let shapes = file.shapes();
    let with_reals = |reals| (0..shapes.len()).filter(|&index| shapes[index].reals == reals).collect::<Vec<_>>();
    match with_reals(PROPAGATOR)[..] {
        [field] if shapes[field].list_len == 1 => return Ok(Layout::Matrix(field)),
        [field] if shapes[field].list_len == 12 => return Ok(Layout::List(field)),
        [_, _, ..] => return Err("it holds several propagators, and a source is one".into()),
        _ => {}
    }
    let spinors = with_reals(SPINOR);
    let is_of_pairs = [file.xml(), file.tmlqcd_type().unwrap_or_default()]
        .iter()
        .any(|kind| kind.contains("DiracFermion_Source_Sink_Pairs"));
    let solutions: Vec<usize> = match spinors.len() {
        24 => spinors.into_iter().skip(1).step_by(2).collect(),
        12 if !is_of_pairs => spinors,
        0 if !with_reals(72).is_empty() => return Err("it holds a gauge field, not quark fields".into()),
        count => {
            return Err(format!(
                "it holds no propagator and {count} Dirac field(s), where 12 or 12 pairs are needed; is it truncated?"
            ));
        }
    };
    by_labels(&solutions, &shapes).map(Layout::Fields)
}

/// The twelve `fields` in our order of columns. Without labels, they are taken to be in it.
fn by_labels(fields: &[usize], shapes: &[FieldShape<'_>]) -> Result<[usize; 12], String> {
    let label = |field: usize| {
        let xml = shapes[field].xml;
        let spin = xml_element(xml, "spin")?;
        let colour = xml_element(xml, "color").or_else(|| xml_element(xml, "colour"))?;
        Some((spin.parse::<usize>().ok(), colour.parse::<usize>().ok()))
    };
    let mut ordered = std::array::from_fn(|column| fields[column]);
    if fields.iter().any(|&field| label(field).is_some()) {
        for (column, place) in ordered.iter_mut().enumerate() {
            let spin = column / 3;
            let colour = column % 3;
            let found = fields.iter().find(|&&field| label(field) == Some((Some(spin), Some(colour))));
            *place = *found.ok_or(format!("none of its columns is labelled with spin {spin} and colour {colour}"))?;
        }
    }
    Ok(ordered)
}
