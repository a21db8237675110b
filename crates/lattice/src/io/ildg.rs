//! Gauge fields in LIME files. Size and precision come from the `ildg-format` record, from the SciDAC records, or,
//! where the data stand alone, from the user and the length.

use std::path::Path;

use super::checksum::Checksum;
use super::description::Reading;
use super::scidac::{Contents, Field, unreadable};
use super::xml::{document, xml_element};
use super::{AtomicFile, FieldKind, Format, Number, ScidacWriter};
use crate::geometry::join;
use crate::{Coords, Dims, FileProblem, GaugeField, Result};

const REALS_PER_SITE: usize = 72;
const EXTENTS: [&str; 4] = ["lx", "ly", "lz", "lt"];

pub(super) fn reading(bytes: &[u8], given: Option<Dims>) -> Result<Reading, FileProblem> {
    let contents = Contents::parse(bytes)?;
    let is_gauge = |field: &&Field| field.is_ildg || field.reals_per_site() == Some(REALS_PER_SITE);
    let field = match contents.fields.iter().filter(is_gauge).collect::<Vec<_>>()[..] {
        [field] => field,
        [] => {
            return Err(FileProblem::Header(
                "the LIME file holds no gauge field; is it truncated, or a propagator?".into(),
            ));
        }
        ref several => {
            return Err(FileProblem::Header(format!("the LIME file holds several gauge fields ({})", several.len())));
        }
    };
    let ildg = field.ildg_xml.as_deref().map(parse_format_record).transpose()?;
    let extents = agreed("size", ildg.map(|(extents, _)| extents), contents.extents, join)?;
    let number = agreed("precision", ildg.map(|(_, number)| number), field.number(), |n| (8 * n.bytes).to_string())?;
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
    let read_as = |number| Reading::new(format, extents, number, field.data.clone());
    let reading = match number {
        Some(number) => read_as(number)?,
        None => read_as(Number::F64_BIG).or_else(|_| read_as(Number::F32_BIG)).map_err(|_| {
            let (len, size) = (field.data.len(), join(extents));
            FileProblem::Header(format!(
                "wrong length: {len} bytes are not SU(3) links on {size} sites in either precision"
            ))
        })?,
    };
    if field.checksum.is_none() {
        warnings.push("the file has no checksum".into());
    }
    Ok(Reading { checksum: field.checksum.map(|sums| (Checksum::Scidac, sums)), warnings, ..reading })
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

fn parse_format_record(xml: &str) -> Result<(Coords, Number), FileProblem> {
    if let Some(field) = xml_element(xml, "field").filter(|field| !field.eq_ignore_ascii_case("su3gauge")) {
        return Err(FileProblem::Header(format!("the ILDG field is {field:?}, not SU(3) links (su3gauge)")));
    }
    let integer = |name| xml_element(xml, name).and_then(|text| text.parse().ok()).ok_or_else(|| unreadable(name));
    let [x, y, z, t] = EXTENTS.map(integer);
    let number = match integer("precision")? {
        32 => Number::F32_BIG,
        64 => Number::F64_BIG,
        _ => return Err(unreadable("precision")),
    };
    Ok(([x?, y?, z?, t?], number))
}

pub(super) fn format_record(extents: Coords, number: Number) -> String {
    let mut children = vec![("version", "1.0".into()), ("field", "su3gauge".into())];
    children.push(("precision", (8 * number.bytes).to_string()));
    children.extend(EXTENTS.into_iter().zip(extents.map(|extent| extent.to_string())));
    document("ildgFormat xmlns=\"http://www.lqcd.org/ildg\"", &children)
}

pub(super) fn write(field: &GaugeField, path: &Path) -> Result<AtomicFile> {
    let lattice = field.lattice();
    let mut writer =
        ScidacWriter::create(path, lattice.region(), lattice.world(), "gauge", &[("creator", "quarkprop".into())])?;
    let info = [
        ("version", "1.0".into()),
        ("plaq", format!("{:.15}", field.plaquette())),
        ("linktr", format!("{:.15}", field.link_trace())),
        ("info", "written by quarkprop".into()),
    ];
    writer.field(FieldKind::Gauge, Number::F64_BIG, ("usqcdInfo", &info), |index, number, bytes| {
        number.encode(bytemuck::cast_slice(&field.links()[index]), bytes);
    })?;
    Ok(writer.finish())
}
