//! SciDAC files as the QIO library writes them: two LIME records for the file, then for each field a private
//! description, the user's XML, big-endian data in natural order, and a checksum.

mod reader;
mod writer;

use std::ops::Range;

pub use self::reader::ScidacFile;
pub use self::writer::{FieldKind, ScidacWriter};
use super::Number;
use super::checksum::Sums;
use super::lime::{self};
use super::xml::xml_element;
use crate::{Coords, FileProblem, Region, Result};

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
