//! The sixteen mesons tr[γ5 S† γ5 Γ S Γ] at one site.
//!
//! Row i of every Γ has its one entry in column i ⊕ p, for one of four patterns p. So all sixteen are signed sums of
//! the four sets of colour traces tr[S_ij† S_{i⊕p, j⊕p}].

use std::array::from_fn;

use lattice::{Complex64, Gamma};

use super::sums::{MESONS, inner};
use crate::propagator::Site;

const GAMMAS: [Gamma; MESONS] = {
    let mut all = [Gamma::new(0); MESONS];
    let mut n = 0;
    while n < MESONS {
        all[n] = Gamma::new(n);
        n += 1;
    }
    all
};

pub(super) fn at_site(s: &Site) -> [Complex64; MESONS] {
    let mut traces = [[[Complex64::ZERO; 4]; 4]; 4];
    for (p, i, j) in (0..64).map(|n| (n / 16, n / 4 % 4, n % 4)) {
        // Exchanging the two factors conjugates the trace.
        traces[p][i][j] = if i ^ p < i {
            traces[p][i ^ p][j ^ p].conj()
        } else {
            inner(s[i][j].as_flattened(), s[i ^ p][j ^ p].as_flattened())
        };
    }
    GAMMAS.map(|gamma| {
        let left = GAMMAS[15].times(gamma);
        let right = gamma.times(GAMMAS[15]);
        let (p, _) = gamma.entry(0);
        let rows: [Complex64; 4] = from_fn(|i| (0..4).map(|j| traces[p][i][j] * right.entry(j ^ p).1).sum());
        (0..4).map(|i| left.entry(i).1 * rows[i]).sum()
    })
}
