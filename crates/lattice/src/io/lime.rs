//! LIME, a run of typed records: each a 144-byte big-endian header, the data, and zeros up to a multiple of 8.

use std::ops::Range;

use crate::FileProblem;

pub(super) const MAGIC: [u8; 4] = [0x45, 0x67, 0x89, 0xab];
pub(super) const MESSAGE_BEGIN: u16 = 0x8000;
pub(super) const MESSAGE_END: u16 = 0x4000;

const HEADER: usize = 144;
const MAX_RECORDS: usize = 1 << 20;

pub(super) struct Record {
    pub kind: String,
    pub data: Range<usize>,
}

/// All records of a file. Message flags are ignored, since writers get them wrong.
pub(super) fn records(bytes: &[u8]) -> Result<Vec<Record>, FileProblem> {
    let mut records = Vec::new();
    let mut offset = 0;
    while offset < bytes.len() {
        let damaged = |why: &str| FileProblem::Header(format!("the LIME record at byte {offset} {why}"));
        let rest = &bytes[offset..];
        if !MAGIC.starts_with(&rest[..rest.len().min(MAGIC.len())]) {
            return Err(damaged("has no magic number; the file is damaged or not a LIME file"));
        }
        let cut_short = FileProblem::Length { expected: HEADER as u64, found: rest.len() as u64 };
        let header: &[u8; HEADER] = rest.first_chunk().ok_or(cut_short)?;
        if records.len() == MAX_RECORDS {
            return Err(damaged("is beyond the limit of 2^20 records"));
        }
        let start = offset + HEADER;
        let len = u64::from_be_bytes(std::array::from_fn(|i| header[8 + i]));
        let found = (bytes.len() - start) as u64;
        if len > found {
            return Err(FileProblem::Length { expected: len, found });
        }
        let kind = header[16..].split(|&byte| byte == 0).next().unwrap_or_default();
        records.push(Record { kind: String::from_utf8_lossy(kind).into(), data: start..start + len as usize });
        offset = start + (len as usize).next_multiple_of(8);
    }
    Ok(records)
}

pub(super) fn header(kind: &str, flags: u16, len: usize) -> Vec<u8> {
    let version = 1u16;
    let mut header =
        [&MAGIC[..], &version.to_be_bytes(), &flags.to_be_bytes(), &(len as u64).to_be_bytes(), kind.as_bytes()]
            .concat();
    header.resize(HEADER, 0);
    header
}

/// A whole record of text, which ends in a NUL as QIO's do.
pub(super) fn text_record(kind: &str, flags: u16, text: &str) -> Vec<u8> {
    let mut record = header(kind, flags, text.len() + 1);
    record.extend_from_slice(text.as_bytes());
    record.resize((record.len() + 1).next_multiple_of(8), 0);
    record
}
