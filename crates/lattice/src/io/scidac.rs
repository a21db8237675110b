//! SciDAC files as the QIO library writes them: two LIME records for the file, then for each field a private
//! description, the user's XML, big-endian data in natural order, and a checksum.

use std::ops::Range;
use std::path::Path;

use bytemuck::Pod;

use super::checksum::{Checksum, Sums};
use super::lime::{self, MESSAGE_BEGIN, MESSAGE_END};
use super::xml::{document, xml_element};
use super::{AtomicFile, MappedFile, Number};
use crate::geometry::{index_of, join, volume};
use crate::{Coords, FileProblem, Region, Result, World};

/// Text records beyond this size are not descriptions.
const MAX_TEXT: usize = 1 << 24;

/// What the records say of a file, before any field is read.
#[derive(Debug, Default)]
pub(super) struct Contents {
    pub extents: Option<Coords>,
    pub user_xml: String,
    pub fields: Vec<Field>,
}

#[derive(Debug, Default)]
pub(super) struct Field {
    pub data: Range<usize>,
    pub is_ildg: bool,
    pub private_xml: Option<String>,
    pub ildg_xml: Option<String>,
    pub user_xml: String,
    pub checksum: Option<Sums>,
}

impl Contents {
    pub fn parse(bytes: &[u8]) -> Result<Self, FileProblem> {
        let (mut contents, mut next) = (Self::default(), Field::default());
        for lime::Record { kind, data } in lime::records(bytes)? {
            let text = || String::from_utf8_lossy(&bytes[data.start..][..data.len().min(MAX_TEXT)]).into_owned();
            match kind.as_str() {
                "scidac-private-file-xml" => {
                    let xml = text();
                    if xml_element(&xml, "volfmt").is_some_and(|format| format != "0") {
                        return Err(FileProblem::Header("volfmt is not 0: this is one piece of a split file".into()));
                    }
                    contents.extents = Some(four_numbers(&xml, "dims")?);
                }
                "scidac-file-xml" => contents.user_xml = text(),
                "scidac-private-record-xml" => next.private_xml = Some(text()),
                "scidac-record-xml" => next.user_xml = text(),
                "ildg-format" => next.ildg_xml = Some(text()),
                "scidac-binary-data" | "ildg-binary-data" => {
                    contents.fields.push(Field {
                        data,
                        is_ildg: kind.starts_with("ildg"),
                        ..std::mem::take(&mut next)
                    });
                }
                "scidac-checksum" => {
                    let xml = text();
                    let sum = |name| xml_element(&xml, name).and_then(|hex| u32::from_str_radix(&hex, 16).ok());
                    let sums = sum("suma").zip(sum("sumb")).ok_or_else(|| unreadable("checksum"))?;
                    if let Some(latest) = contents.fields.last_mut() {
                        latest.checksum = Some(sums.into());
                    }
                }
                _ => {}
            }
        }
        Ok(contents)
    }
}

impl Field {
    fn private(&self, name: &str) -> Option<String> {
        xml_element(self.private_xml.as_ref()?, name)
    }

    /// The precision that the private record states.
    pub fn number(&self) -> Option<Number> {
        match self.private("precision")?.as_str() {
            "F" => Some(Number::F32_BIG),
            "D" => Some(Number::F64_BIG),
            _ => None,
        }
    }

    /// The real numbers on each site, as the private record states them. `None` for data not on the lattice.
    pub fn reals_per_site(&self) -> Option<usize> {
        let count = |name| self.private(name)?.parse::<usize>().ok();
        let bytes = count("typesize")?.checked_mul(count("datacount")?)?;
        let global = count("recordtype").or(count("globaldata")) == Some(1);
        let number = self.number()?.bytes;
        (!global && bytes.is_multiple_of(number)).then_some(bytes / number)
    }

    /// The sites that are stored: all, or a box such as one time slice.
    fn stored(&self, global: Coords) -> Result<Region, FileProblem> {
        let Some(xml) = self.private_xml.as_ref().filter(|_| self.private("recordtype").as_deref() == Some("2")) else {
            return Ok(Region { global, local: global, origin: [0; 4] });
        };
        let (origin, upper) = (four_numbers(xml, "hyperlower")?, four_numbers(xml, "hyperupper")?);
        if (0..4).any(|mu| origin[mu] > upper[mu] || upper[mu] >= global[mu]) {
            return Err(FileProblem::Header("a field's box lies outside the lattice".into()));
        }
        Ok(Region { global, local: std::array::from_fn(|mu| upper[mu] - origin[mu] + 1), origin })
    }
}

fn four_numbers(xml: &str, name: &str) -> Result<Coords, FileProblem> {
    let parse = |text: String| text.split_whitespace().map(|n| n.parse().ok()).collect::<Option<Vec<usize>>>();
    xml_element(xml, name).and_then(parse).and_then(|numbers| numbers.try_into().ok()).ok_or_else(|| unreadable(name))
}

pub(super) fn unreadable(name: &str) -> FileProblem {
    FileProblem::Header(format!("the {name} in its XML records is missing or unreadable"))
}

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

/// What a field holds on each site.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FieldKind {
    /// Four links.
    Gauge,
    /// Spin, colour.
    Spinor,
    /// Sink spin, source spin, sink colour, source colour.
    Propagator,
}

/// A SciDAC file being written. All methods are collective.
#[derive(Debug)]
pub struct ScidacWriter {
    file: AtomicFile,
    region: Region,
}

impl ScidacWriter {
    /// Starts a file whose own XML record is the element `root` with these children.
    pub fn create(path: &Path, region: &Region, world: World, root: &str, children: &[(&str, String)]) -> Result<Self> {
        let dims = region.global.map(|extent| format!("{extent} ")).concat();
        let private = [("version", "1.1".into()), ("spacetime", "4".into()), ("dims", dims), ("volfmt", "0".into())];
        let mut writer = Self { file: AtomicFile::create(path, world)?, region: *region };
        writer.text("scidac-private-file-xml", MESSAGE_BEGIN, &document("scidacFile", &private))?;
        writer.text("scidac-file-xml", MESSAGE_END, &document(root, children))?;
        Ok(writer)
    }

    /// Appends a field, big-endian in the precision of `number`, with its own XML record. `encode(index, number,
    /// bytes)` fills in this rank's `index`-th site.
    pub fn field(
        &mut self,
        kind: FieldKind,
        number: Number,
        (root, children): (&str, &[(&str, String)]),
        encode: impl Fn(usize, Number, &mut [u8]) + Sync,
    ) -> Result<()> {
        let number = Number { big_endian: true, ..number };
        let letter = if number.bytes == 4 { "F" } else { "D" };
        let (datatype, spins, reals, count) = match kind {
            FieldKind::Gauge => (format!("QDP_{letter}3_ColorMatrix"), 1, 18, 4),
            FieldKind::Spinor => (format!("USQCD_{letter}3_DiracFermion"), 4, 24, 1),
            FieldKind::Propagator => (format!("QDP_{letter}3_DiracPropagator"), 4, 288, 1),
        };
        let private = [
            ("version", "1.1".into()),
            // QIO requires a date; a fixed one keeps equal results equal files.
            ("date", "Thu Jan  1 00:00:00 1970 UTC".into()),
            ("recordtype", "0".into()),
            ("datatype", datatype),
            ("precision", letter.into()),
            ("colors", "3".into()),
            ("spins", spins.to_string()),
            ("typesize", (reals * number.bytes).to_string()),
            ("datacount", count.to_string()),
        ];
        self.text("scidac-private-record-xml", MESSAGE_BEGIN, &document("scidacRecord", &private))?;
        self.text("scidac-record-xml", 0, &document(root, children))?;
        if kind == FieldKind::Gauge {
            self.text("ildg-format", 0, &super::ildg::format_record(self.region.global, number))?;
            self.text("ildg-data-lfn", 0, "lfn://")?;
        }
        let site_bytes = reals * count * number.bytes;
        let record = if kind == FieldKind::Gauge { "ildg-binary-data" } else { "scidac-binary-data" };
        self.file.append(&lime::header(record, 0, volume(self.region.global) * site_bytes))?;
        let encode = |index, bytes: &mut [u8]| encode(index, number, bytes);
        let [a, b] = self.file.append_checked(&self.region, site_bytes, Checksum::Scidac, &encode)?;
        let sums = [("version", "1.0".into()), ("suma", format!("{a:x}")), ("sumb", format!("{b:x}"))];
        self.text("scidac-checksum", MESSAGE_END, &document("scidacChecksum", &sums))
    }

    /// The finished file, to be committed.
    pub fn finish(self) -> AtomicFile {
        self.file
    }

    fn text(&mut self, kind: &str, flags: u16, text: &str) -> Result<()> {
        self.file.append(&lime::text_record(kind, flags, text))
    }
}
