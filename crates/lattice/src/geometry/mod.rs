//! Lattice sizes, site order, and the box of sites that one rank holds.
//!
//! Natural order runs through x fastest and t slowest. A site is even if x + y + z + t is. Every rank's box has even
//! extents, so parity is the same in local and in global coordinates.

pub(crate) mod decomposition;
mod dims;
mod lattice;
mod region;
mod sites;

pub use self::dims::Dims;
pub(crate) use self::lattice::Halo;
pub use self::lattice::Lattice;
pub use self::region::Region;
pub use self::sites::{Coords, Parity};
pub(crate) use self::sites::{
    coords_of, for_each_site, index_of, join, parity_of, step, step_backward, step_forward, volume,
};
