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

#[doc(hidden)]
pub mod coarse;
mod dirac;
mod error;
mod fields;
mod gauge;
mod geometry;
pub mod io;
mod ranks;

pub use compute::{Buffer, Isa, Real};
pub use dirac::{Action, CloverKind, Dirac, MAX_BLOCK, Precision, ReferenceDirac, WeakestBlock, Weights};
pub use error::{Error, FileProblem, Result};
pub use fields::gamma::Gamma;
pub use fields::gauge::GaugeField;
pub use fields::shift::Shifts;
pub use fields::smear::Smearing;
pub use fields::spinor::{Spinor, SpinorField};
pub use fields::su3::Su3;
pub use gauge::{Gauge, GaugeFixing, HeatBath, LinkSmearing};
pub use geometry::{Coords, Dims, Lattice, Parity, Region};
pub use num_complex::Complex64;
pub use ranks::world::World;
#[cfg(feature = "mpi")]
pub use transport::mpi;

/// For the other quarkprop crates alone. Like every hidden item, these may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::dirac::currents::{CURRENTS, CurrentSums};
    pub use crate::dirac::hopping_expansion::{HoppingExpansion, SpinDensity, SpinMatrix};
    pub use crate::dirac::{Compiled, LARGEST_ENTRY};
    pub use crate::fields::algebra::{Algebra, Complex, Matrix, lane_of, set_lane};
    pub use crate::fields::gamma::{
        C_GAMMA_5, CHARGE_CONJUGATION, GAMMA_5, GAMMA_T, GAMMA_X, GAMMA_Y, GAMMAS, IDENTITY,
    };
    pub use crate::fields::norms::total_norm;
    pub use crate::fields::random::keyed_rng;
    pub use crate::fields::slice_hops::{HopStep, SliceHops};
    pub use crate::io::atomic::{AtomicFile, sync_folder_of};
    pub use crate::io::crc::FileCrc;
    pub use crate::io::foreign::foreign_kind;
    pub use crate::io::guard::{Guard, guard_folder};
    pub use crate::io::gzip::Expansion;
    pub use crate::io::mapped::MappedFile;
    pub use crate::io::number::Number;
    pub use crate::io::scidac::{FieldKind, FieldShape, ScidacFile, ScidacWriter};
    pub use crate::io::xml::{Element, escape_xml, xml_element};
}
