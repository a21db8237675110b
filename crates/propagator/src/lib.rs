//! Quark propagators and correlators, from one solve up to a resumable job over many gauge files.
//!
//! ```
//! use lattice::{Action, HeatBath};
//! use propagator::{Solver, SolverOptions, Source};
//!
//! let mut chain = HeatBath::new("4x4x4x8".parse()?, 6.0, 1)?;
//! chain.sweep(); // or lattice::GaugeField::load(path)?
//! let mut solver = Solver::new(chain.field(), &Action::from_kappa(0.13), &SolverOptions::default())?;
//! let propagator = solver.propagator(&Source::Point([0, 0, 0, 0]))?;
//! assert!(propagator.solves().iter().all(|solve| solve.residual <= 1e-10));
//! println!("pion: {:?}", propagator.correlators([0, 0, 0]).pion());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A residual is always ‖b − M x‖/‖b‖ of the full system, recomputed in `f64`. A matvec is one application of the
//! even-odd operator, or of M, to one vector. The crate prints nothing; it logs through `tracing`, with
//! the target `step` for each cycle and column.

pub mod analysis;
mod contract;
mod eigen;
mod error;
mod files;
mod job;
mod memory;
mod parameters;
mod periodic;
mod propagator;
pub mod report;
mod slices;
mod smearing;
mod solver;
mod source;
mod verify;

pub use contract::{Correlators, Momentum, Pcac};
pub use eigen::{EigenOptions, Eigenpairs};
pub use error::{Error, Result};
pub use files::FileFormat;
pub use job::{Job, Plan, Shard, Status, Task};
pub use memory::Bytes;
pub use parameters::{Parameters, Steps};
pub use propagator::Propagator;
pub use solver::{Method, Progress, Solver, SolverOptions};
pub use source::{Noise, Source};
pub use verify::{Verification, verify};
