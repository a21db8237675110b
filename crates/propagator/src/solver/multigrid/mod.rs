//! Multigrid for Q, on three levels, with the lowest modes deflated where they are too low for that.
//!
//! [`near_null`] finds the vectors that the coarse level is made from, by a [`recurrence`]. [`coarse`] solves there,
//! with a third level made of its [`low_modes`]. [`cycle`] joins that with a [`smoother`], and near the critical mass
//! with [`fine_modes`], into a preconditioner. [`parameters`] has all the choices, and [`shape`] their cost and memory.

mod coarse;
mod cycle;
mod fine_modes;
mod low_modes;
mod meter;
mod near_null;
mod operators;
mod parameters;
mod recurrence;
mod shape;
mod smoother;

pub use self::cycle::Levels;
pub use self::meter::Meter;
pub use self::near_null::near_null_vectors;
pub use self::parameters::{MultigridParameters, MultigridSettings};
pub use self::shape::{LONG_COARSE_ITERATIONS, LONG_DIRECTIONS, Shape};
