//! Writes SciDAC files, a field at a time.

use std::path::Path;

use crate::geometry::volume;
use crate::io::checksum::Checksum;
use crate::io::lime::{self, MESSAGE_BEGIN, MESSAGE_END};
use crate::io::xml::document;
use crate::io::{AtomicFile, Number};
use crate::{Region, Result, World};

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
            self.text("ildg-format", 0, &crate::io::ildg::format_record(self.region.global, number))?;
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
