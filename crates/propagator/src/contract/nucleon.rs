//! The nucleon at one site. With spins i, j, k, colours a to f, and P = (1 + γ_t)/2:
//!
//! ```text
//! D[jf, kc] = ε_abc ε_def (S Γ(5))[ia, jd] (Γ(5) S)[ib, ke]
//! C = P_ij ( S[ja, ib] D[kb, ka] + S[ja, kb] D[kb, ia] )
//! ```

use std::array::from_fn;

use lattice::{Complex64, Gamma};

use crate::propagator::Site;

type Colours = [[Complex64; 3]; 3];

const C_GAMMA5: Gamma = Gamma::new(5);

pub(super) fn at_site(s: &Site) -> Complex64 {
    let right: Site = from_fn(|i| {
        from_fn(|j| {
            // Γ(5) only exchanges spins in pairs, so the row with an entry in column j is the column of row j.
            let row = C_GAMMA5.entry(j).0;
            scaled(&s[i][row], C_GAMMA5.entry(row).1 * C_GAMMA5.entry(i).1)
        })
    });
    // Indexed [j][k][f][c]. The entry of the left Γ(5) is already in `right`.
    let diquark: Site = from_fn(|j| {
        from_fn(|k| {
            let mut sum = [[Complex64::ZERO; 3]; 3];
            (0..4).for_each(|i| add_epsilons(&mut sum, &right[i][j], &s[C_GAMMA5.entry(i).0][k]));
            sum
        })
    });
    let traced: Colours = from_fn(|b| from_fn(|a| (0..4).map(|k| diquark[k][k][b][a]).sum()));
    let term = |i: usize, j: usize| {
        trace(&s[j][i], &traced) + (0..4).map(|k| trace(&s[j][k], &diquark[k][i])).sum::<Complex64>()
    };
    // γ_t joins spin i to spin i ⊕ 2 with the entry 1.
    0.5 * (0..4).map(|i| term(i, i) + term(i, i ^ 2)).sum::<Complex64>()
}

fn scaled(matrix: &Colours, factor: Complex64) -> Colours {
    // Every entry of Γ(5) is ±1.
    matrix.map(|row| row.map(|z| z * factor.re))
}

/// sum[f][c] += ε_abc ε_def x[a][d] y[b][e].
#[inline(always)]
fn add_epsilons(sum: &mut Colours, x: &Colours, y: &Colours) {
    for (c, a, b) in [(0, 1, 2), (1, 2, 0), (2, 0, 1)] {
        for (f, d, e) in [(0, 1, 2), (1, 2, 0), (2, 0, 1)] {
            sum[f][c] += x[a][d] * y[b][e] - x[a][e] * y[b][d] - x[b][d] * y[a][e] + x[b][e] * y[a][d];
        }
    }
}

fn trace(x: &Colours, y: &Colours) -> Complex64 {
    (0..3).map(|a| x[a][0] * y[0][a] + x[a][1] * y[1][a] + x[a][2] * y[2][a]).sum()
}
