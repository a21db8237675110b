//! One file for each method.

pub mod bicgstab;
pub mod block_cg;
pub mod cg;
pub mod d_cg;
pub mod d_cgls;
pub mod d_minres;
pub mod eigenpairs;
pub mod lan_dr;
pub mod minres;
pub mod minres_dr;
