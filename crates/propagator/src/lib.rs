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
//! A [`Job`] is written in the same public calls. [`Source::prepare`] makes right-hand sides, with any
//! [`QuarkSmearing`]. [`Solver::solve_watched`] takes guesses and a watcher. A [`Propagator`] can be made, read,
//! written, smeared and contracted, alone or with another. A [`SequentialSource`] leads to three-point functions, and
//! [`NoiseSums`] contracts noise.
//!
//! A residual is always ‖b − M x‖/‖b‖ of the full system, recomputed in `f64`. A matvec is one application of the
//! even-odd operator, or of M, to one vector. The crate prints nothing; it logs through `tracing`, with
//! the target `step` for each cycle and column.

pub mod analysis;
mod bytes;
mod contract;
mod eigen;
mod error;
mod field;
mod files;
mod hadron;
mod job;
mod memory;
mod momentum;
mod periodic;
mod propagator;
mod record;
mod settings;
mod sink;
mod slices;
mod smearing;
mod solver;
mod source;

pub use bytes::Bytes;
pub use contract::{Correlators, HadronValues, NoiseSums, Pcac, SequentialSource};
pub use eigen::{EigenOptions, Eigenpairs};
pub use error::{Error, Result};
pub use files::{FileFormat, WriteOptions};
pub use hadron::{Hadron, HadronKind, Quark};
pub use job::{Job, Parameters, Plan, Shard, StageOutline, Status, Task, Verification, report, verify};
pub use momentum::Momentum;
pub use propagator::Propagator;
#[doc(hidden)]
pub use settings::split_settings;
pub use sink::{Line, Projector, Sink, ThreePoint};
pub use smearing::{QuarkSmearing, Steps};
pub use solver::{Method, Progress, Resources, RightHandSide, Solved, Solver, SolverOptions};
pub use source::{Noise, PreparedSource, Source};
