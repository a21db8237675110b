//! A job: the same parameters on many gauge files, each with a folder of its own, resumable after any interruption.
//!
//! [`Job::plan`] checks everything that can be checked without reading links, and writes nothing. Each [`Task`] of the
//! plan is then run on its own, so that one bad file does not stop the others: [`work`] names its propagators and what
//! needs them, and [`runner`] goes through those that the [`journal`] does not yet hold. The physics in all of this is
//! done by the crate's public calls.

mod clock;
mod definition;
mod earlier;
mod fixed_field;
mod folder;
mod journal;
mod lease;
mod names;
mod outline;
mod parameters;
mod plan;
pub mod report;
mod runner;
mod steps;
mod three_points;
mod verify;
mod waiting;
mod work;

pub use self::definition::{Job, Shard, Status};
pub use self::outline::StageOutline;
pub use self::parameters::Parameters;
pub use self::plan::{Plan, Task};
pub use self::verify::{Verification, verify};
