//! What makes one gauge field from another: the heat bath, link smearing and gauge fixing.

mod ape;
mod fixing;
mod folded;
mod heat_bath;
mod link_smearing;
mod stout;

pub use self::fixing::{Gauge, GaugeFixing};
pub use self::heat_bath::HeatBath;
pub use self::link_smearing::LinkSmearing;
