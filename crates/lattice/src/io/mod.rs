//! Gauge files, and the SciDAC container in which propagators are stored too.
//!
//! Files are told apart by content. Each rank reads and writes only its own sites, checksums are combined over the
//! ranks, and a file appears under its name only once it is whole.

mod atomic;
mod checksum;
mod description;
mod gauge_file;
mod ildg;
mod lime;
mod mapped;
mod milc;
mod nersc;
mod number;
mod openqcd;
mod scidac;
mod xml;

pub use atomic::AtomicFile;
pub(crate) use checksum::Checksum;
pub use description::{Format, GaugeInfo};
pub use gauge_file::{GaugeFile, ReadOptions};
pub use mapped::MappedFile;
pub use number::Number;
pub use scidac::{FieldKind, ScidacFile, ScidacWriter};
pub use xml::{escape_xml, xml_element};
