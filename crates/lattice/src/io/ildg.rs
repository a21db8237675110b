//! Gauge fields in LIME files. Size and precision come from the `ildg-format` record, from the SciDAC, Grid or GPT
//! records, or, where the data stand alone, from the user and the length.

use std::path::Path;

use super::Format;
use super::atomic::AtomicFile;
use super::description::{Encoding, other_content};
use super::number::Number;
use super::scidac::{Contents, Field, extents_and_precision};
use super::scidac::{FieldKind, ScidacWriter};
use super::xml::{Element, xml_element};
use crate::fields::checksum::Checksum;
use crate::geometry::join;
use crate::{Coords, Dims, FileProblem, GaugeField, Result};

const REALS_PER_SITE: usize = 72;

pub(super) fn encoding(bytes: &[u8], given: Option<Dims>) -> Result<Encoding, FileProblem> {
    let contents = Contents::parse(bytes)?;
    let field = gauge_field(&contents)?;
    let ildg = field.ildg_xml.as_deref().map(FormatRecord::parse).transpose()?;
    let extents = agreed("size", ildg.map(|ildg| ildg.extents), contents.extents, join)?;
    let number = match ildg.map(|ildg| ildg.number) {
        // Grid describes the field that it holds in memory in the SciDAC record, not the one that it writes.
        Some(Number::F32_BIG) if field.number == Some(Number::F64_BIG) => Some(Number::F32_BIG),
        number => agreed("precision", number, field.number, |n| (8 * n.bytes).to_string())?,
    };
    let mut warnings = Vec::new();
    let extents = match (extents, given) {
        (Some(extents), _) => extents,
        (None, None) => return Err(FileProblem::NeedsDims),
        (None, Some(dims)) => {
            warnings.push("the size is the one given, and permuted extents would pass too: check the plaquette".into());
            dims.extents()
        }
    };
    let format = if field.is_ildg { Format::Ildg } else { Format::Scidac };
    let rows = ildg.map_or(3, |ildg| ildg.rows);
    let read_as = |number| Encoding::with_rows(rows, format, extents, number, field.data.clone());
    let encoding = match number {
        Some(number) => read_as(number)?,
        None => read_as(Number::F64_BIG).or_else(|_| read_as(Number::F32_BIG)).map_err(|_| {
            let len = field.data.len();
            let content = Dims::new(extents).ok().and_then(|dims| other_content(len, dims, Number::F64_BIG, rows));
            FileProblem::Header(format!(
                "wrong length: {len} bytes are not SU(3) links on {} sites in either precision{}",
                join(extents),
                content.map(|content| format!("; that is the length of {content}")).unwrap_or_default()
            ))
        })?,
    };
    if field.checksum.is_none() {
        warnings.push("the file has no checksum".into());
    }
    Ok(Encoding { checksum: field.checksum.map(|sums| (Checksum::Scidac, sums)), warnings, ..encoding })
}

/// The one field of links.
fn gauge_field(contents: &Contents) -> Result<&Field, FileProblem> {
    let name = |field: &Field| xml_element(field.ildg_xml.as_ref()?, "field");
    let is_gauge = |field: &&Field| match (name(field), field.reals_per_site) {
        (Some(name), _) => name.eq_ignore_ascii_case("su3gauge"),
        (None, Some(reals)) if field.ildg_xml.is_none() => reals == REALS_PER_SITE,
        _ => field.is_ildg,
    };
    let describe = |field: &Field| match (name(field), field.reals_per_site?) {
        (None, 24 | 288) => Some("quark fields, as a propagator or a source does".into()),
        (None, reals @ (32 | 128)) => Some(format!("SU({}) links", (reals / 8).isqrt())),
        _ => None,
    };
    let problem = match contents.fields.iter().filter(is_gauge).collect::<Vec<_>>()[..] {
        [field] => return Ok(field),
        [] => match (contents.fields.iter().find_map(name), contents.fields.iter().find_map(describe)) {
            (Some(name), _) => format!("the ILDG field is {name:?}, not SU(3) links (su3gauge)"),
            (_, Some(content)) => format!("the LIME file holds no gauge field of SU(3), but {content}"),
            _ => "the LIME file holds no gauge field; is it truncated?".into(),
        },
        ref several => format!("the LIME file holds several gauge fields ({})", several.len()),
    };
    Err(FileProblem::Header(problem))
}

fn agreed<V: Copy + PartialEq>(
    what: &str,
    ildg: Option<V>,
    scidac: Option<V>,
    show: fn(V) -> String,
) -> Result<Option<V>, FileProblem> {
    match (ildg, scidac) {
        (Some(a), Some(b)) if a != b => Err(FileProblem::Header(format!(
            "its ILDG and SciDAC records disagree on the {what}: {} and {}",
            show(a),
            show(b)
        ))),
        _ => Ok(ildg.or(scidac)),
    }
}

/// The `ildg-format` record.
#[derive(Clone, Copy)]
struct FormatRecord {
    extents: Coords,
    number: Number,
    /// Version 1.2 may leave out the third row.
    rows: usize,
}

impl FormatRecord {
    fn parse(xml: &str) -> Result<Self, FileProblem> {
        let rows = match xml_element(xml, "rows").as_deref() {
            None | Some("3") => 3,
            Some("2") => 2,
            Some(rows) => return Err(FileProblem::Header(format!("SU(3) links cannot be stored in {rows} rows"))),
        };
        let (extents, number) = extents_and_precision(xml)?;
        Ok(Self { extents, number, rows })
    }
}

pub(super) fn write(field: &GaugeField, path: &Path) -> Result<AtomicFile> {
    let lattice = field.lattice();
    let head = Element::new("gauge").with("creator", "quarkprop");
    let mut writer = ScidacWriter::create(path, lattice.region(), lattice.world(), &head)?;
    let info = Element::new("usqcdInfo")
        .with("version", "1.0")
        .with("plaq", format!("{:.15}", field.plaquette()))
        .with("linktr", format!("{:.15}", field.link_trace()))
        .with("info", "written by quarkprop");
    writer.field(FieldKind::Gauge, Number::F64_BIG, &info, |index, number, bytes| {
        number.encode(bytemuck::cast_slice(&field.links()[index]), bytes);
    })?;
    Ok(writer.finish())
}
