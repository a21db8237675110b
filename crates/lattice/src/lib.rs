//! Lattice geometry, SU(3) fields, gauge files and the Wilson-clover Dirac operator.
//!
//! Fields ([`GaugeField`], [`SpinorField`]) hold `f64` values in natural site order, for everything that is done
//! once. [`Dirac`] holds the same links in `f32` or `f64` in a SIMD layout, for everything that is done thousands of
//! times. A field covers the box of one rank of a [`World`]; a single process is the case of one rank. A function
//! marked *collective* must be called by all ranks together.
//!
//! Directions are x, y, z, t = 0, 1, 2, 3, and the conventions are Chroma's.
//!
//! ```
//! use lattice::{Action, Dirac, HeatBath, SpinorField};
//!
//! let mut chain = HeatBath::new("4x4x4x4".parse()?, 6.0, 1)?;
//! chain.sweep();
//! let dirac = Dirac::<f64>::new(chain.field(), &Action::from_kappa(0.12))?;
//! let psi = SpinorField::gaussian(chain.field().lattice(), 7);
//! assert!(dirac.apply(&psi).norm() > 0.0);
//! # Ok::<(), lattice::Error>(())
//! ```

mod action;
mod algebra;
mod ape;
mod decomposition;
mod dirac;
mod error;
mod gamma;
mod gauge;
mod geometry;
mod heat_bath;
pub mod io;
mod norms;
mod padded;
mod random;
mod smear;
mod spinor;
mod su3;
mod world;

pub use action::Action;
pub use compute::{Buffer, Isa, Real};
pub use dirac::{Dirac, MAX_BLOCK, Parity, Precision, ReferenceDirac, WeakestBlock};
pub use error::{Error, FileProblem, Result};
pub use gamma::Gamma;
pub use gauge::GaugeField;
pub use geometry::{Coords, Dims, Lattice, Region};
pub use heat_bath::HeatBath;
pub use num_complex::Complex64;
pub use smear::Smearing;
pub use spinor::{Spinor, SpinorField};
pub use su3::Su3;
pub use world::World;

/// For the other quarkprop crates alone. Like every hidden item, these may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::io::atomic::{AtomicFile, sync_folder_of};
    pub use crate::io::foreign::foreign_kind;
    pub use crate::io::gzip::Expansion;
    pub use crate::io::mapped::MappedFile;
    pub use crate::io::number::Number;
    pub use crate::io::scidac::{FieldKind, FieldShape, ScidacFile, ScidacWriter};
    pub use crate::io::xml::{Element, escape_xml, xml_element};
    pub use crate::norms::total_norm;
    pub use crate::random::keyed_rng;
}
