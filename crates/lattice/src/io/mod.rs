//! Gauge files.
//!
//! Files are told apart by content. Each rank reads only its own sites and writes its share in large pieces, checksums
//! are combined over the ranks, and a file appears under its name only once it is whole.

pub(crate) mod atomic;
pub(crate) mod crc;
mod description;
pub(crate) mod foreign;
mod gauge_file;
pub(crate) mod guard;
pub(crate) mod gzip;
mod identify;
mod ildg;
mod lime;
mod links;
pub(crate) mod mapped;
mod milc;
mod nersc;
pub(crate) mod number;
mod openqcd;
mod pieces;
pub(crate) mod scidac;
pub(crate) mod xml;

pub use description::{Format, GaugeInfo};
pub use gauge_file::{GaugeFile, ReadOptions};
