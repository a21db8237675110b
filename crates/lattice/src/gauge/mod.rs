//! What makes one gauge field from another: the heat bath, and link smearing.

mod ape;
mod heat_bath;

pub use self::heat_bath::HeatBath;
