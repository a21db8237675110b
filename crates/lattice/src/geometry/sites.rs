//! Coordinates and indices of the sites of a periodic box.

/// x, y, z, t.
pub type Coords = [usize; 4];

/// Whether x + y + z + t is even or odd.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parity {
    /// The sites that even-odd preconditioning eliminates.
    Even,
    /// The sites on which the even-odd operator acts.
    Odd,
}

impl Parity {
    /// Even, then odd.
    pub const BOTH: [Self; 2] = [Self::Even, Self::Odd];
}

pub(crate) fn join([x, y, z, t]: Coords) -> String {
    format!("{x}x{y}x{z}x{t}")
}

pub(crate) fn volume(extents: Coords) -> usize {
    extents.iter().product()
}

/// The position of `x` in the natural order of a box.
#[inline]
pub(crate) fn index_of(x: Coords, extents: Coords) -> usize {
    x[0] + extents[0] * (x[1] + extents[1] * (x[2] + extents[2] * x[3]))
}

/// The inverse of [`index_of`].
#[inline]
pub(crate) fn coords_of(mut index: usize, extents: Coords) -> Coords {
    extents.map(|extent| {
        let coordinate = index % extent;
        index /= extent;
        coordinate
    })
}

/// x + μ in a periodic box.
pub(crate) fn step_forward(mut x: Coords, mu: usize, extents: Coords) -> Coords {
    x[mu] = (x[mu] + 1) % extents[mu];
    x
}

/// x − μ in a periodic box.
pub(crate) fn step_backward(mut x: Coords, mu: usize, extents: Coords) -> Coords {
    x[mu] = (x[mu] + extents[mu] - 1) % extents[mu];
    x
}

/// Where hop 2μ, which is forward along μ, or hop 2μ + 1, which is backward, takes `x`.
pub(crate) fn step(x: Coords, hop: usize, extents: Coords) -> Coords {
    if hop.is_multiple_of(2) { step_forward(x, hop / 2, extents) } else { step_backward(x, hop / 2, extents) }
}

/// 0 for an even site and 1 for an odd one.
pub(crate) fn parity_of(x: Coords) -> usize {
    x.iter().sum::<usize>() % 2
}

/// Runs `update(index, site)` on every element, in parallel.
pub(crate) fn for_each_site<S: Send>(sites: &mut [S], update: impl Fn(usize, &mut S) + Sync) {
    const SITES_PER_TASK: usize = 64;
    compute::threads::for_each_chunk(sites, SITES_PER_TASK, |task, chunk| {
        chunk.iter_mut().enumerate().for_each(|(i, site)| update(task * SITES_PER_TASK + i, site));
    });
}
