//! SciDAC files as the QIO library writes them: two LIME records for the file, then for each field a private
//! description, the user's XML, big-endian data in natural order, and a checksum.
//!
//! Grid, tmLQCD and GPT store the same data and checksums, but describe them in records of their own.

mod reader;
mod records;
mod writer;

pub use self::reader::{FieldShape, ScidacFile};
pub(super) use self::records::{Contents, Field, extents_and_precision};
pub use self::writer::{FieldKind, ScidacWriter};
