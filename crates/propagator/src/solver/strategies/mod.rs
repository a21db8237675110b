//! The strategies, one file each. A new one also gets a line in each `match` of [`kind`].

mod bicgstab;
mod deflated;
mod kind;
mod multigrid;
mod plain;
mod refining;

pub use self::bicgstab::is_compact;
pub use self::deflated::Family;
pub use self::kind::{Kind, Operators};
pub use self::plain::Recurrence;
pub use self::refining::{basis_and_keep, deflated_column_cost, deflation_cost};
