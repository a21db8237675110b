//! Multigrid for Q, with the paper's deflation on the coarse level.
//!
//! [`near_null`] and [`refinement`] find the vectors that the coarse level is made from. [`coarse`] solves there,
//! deflated by [`low_modes`], and [`cycle`] joins that with a smoother into a preconditioner. [`shape`] has the sizes
//! and costs.

mod coarse;
mod cycle;
mod low_modes;
mod meter;
mod near_null;
mod operators;
mod refinement;
mod shape;

pub use self::cycle::Levels;
pub use self::meter::Meter;
pub use self::near_null::filtered_vectors;
pub use self::refinement::{prolongation, refined_prolongation};
pub use self::shape::{Recurrences, SMOOTHER_DEGREE, Shape};
