//! One message each way.

/// Bytes sent to one rank, and as many received from another.
#[cfg_attr(not(feature = "mpi"), expect(dead_code))]
pub(crate) struct Transfer<'a> {
    pub to: usize,
    pub from: usize,
    pub send: &'a [u8],
    pub receive: &'a mut [u8],
}
