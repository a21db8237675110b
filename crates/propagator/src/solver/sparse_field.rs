//! A quark field without its empty time slices. Most sources lie on one slice, and are held for a whole solve.

use compute::threads;
use lattice::{Buffer, Complex64, Lattice, Spinor, SpinorField};

pub enum SparseField {
    Whole(SpinorField),
    /// This rank's slices that are not zero, with their numbers in its box.
    Slices(Lattice, Vec<(usize, Buffer<Spinor>)>),
}

impl SparseField {
    pub fn new(field: SpinorField) -> Self {
        let lattice = *field.lattice();
        let slices = field.sites().chunks(slice_volume(&lattice));
        let mut is_occupied = vec![false; slices.len()];
        threads::for_each_chunk(&mut is_occupied, 1, |t, is_occupied| {
            let sites = slices.clone().nth(t).unwrap_or_default();
            is_occupied[0] = sites.as_flattened().as_flattened().iter().any(|z| *z != Complex64::ZERO);
        });
        let occupied: Vec<_> = slices.enumerate().filter(|(t, _)| is_occupied[*t]).collect();
        if 2 * occupied.len() > is_occupied.len() {
            return Self::Whole(field);
        }
        Self::Slices(lattice, occupied.into_iter().map(|(t, sites)| (t, Buffer::from_slice(sites))).collect())
    }

    pub fn into_field(self) -> SpinorField {
        match self {
            Self::Whole(field) => field,
            Self::Slices(lattice, slices) => {
                let mut field = SpinorField::zeros(&lattice);
                for (t, sites) in slices {
                    threads::copy(&mut field.sites_mut()[t * sites.len()..][..sites.len()], &sites);
                }
                field
            }
        }
    }
}

fn slice_volume(lattice: &Lattice) -> usize {
    lattice.region().volume() / lattice.region().extents()[3]
}
