//! Stout and HEX smearing. A step changes all its links at once, each by
//!
//! ```text
//! U_μ → exp(weight · TA(C U_μ†)) U_μ
//! ```
//!
//! where C is a sum of staples. A link that is zero, as at an open boundary, stays zero.

use std::array::from_fn;

use crate::fields::wide::{Group, WideSu3, field_by_groups, wide};
use crate::ranks::padded::Padded;
use crate::{GaugeField, Su3};

/// α for links that are dressed in one, two and three directions.
const HEX_WEIGHTS: [f64; 3] = [0.38, 0.76, 0.95];

impl GaugeField {
    /// Collective: one stout step in the first so many directions.
    pub(super) fn stout_step(&self, rho: f64, directions: usize) -> Self {
        let links = self.padded();
        self.with_links(field_by_groups(self.links().len(), |indices| {
            let sites = Group::new(&links, indices);
            from_fn(|mu| match mu < directions {
                true => dressed(&sites.here(mu), &sites.staples(mu, directions), rho, directions - 1),
                false => sites.here(mu),
            })
        }))
    }

    /// Collective: one HEX step. V_μ[A] is the link dressed in the set A of other directions, from V_μ[A∖ν] and
    /// V_ν[A∖ν] for each ν in A.
    pub(super) fn hex_step(&self) -> Self {
        let sites = self.links().len();
        let thin = |indices: [usize; 8], mu: usize| WideSu3::of(indices.map(|index| &self.links()[index][mu]));
        let dress = |link: &WideSu3, staples: &WideSu3, n: usize| {
            dressed(link, staples, HEX_WEIGHTS[n - 1] / (2 * n) as f64, n)
        };

        // At `pair(μ, ν)`: V_μ[{ν}].
        let links = self.padded();
        let once = field_by_groups::<12>(sites, |indices| {
            let sites = Group::new(&links, indices);
            PAIRS.map(|[mu, nu]| dress(&sites.here(mu), &sites.add_staples(&WideSu3::ZERO, [mu, nu], [mu, nu]), 1))
        });
        // At `pair(μ, σ)`: V_μ dressed in all other directions but σ.
        let links = Padded::new(self.lattice(), &once);
        let twice = field_by_groups::<12>(sites, |indices| {
            let sites = Group::new(&links, indices);
            PAIRS.map(|[mu, sigma]| {
                let staples = (0..4).filter(|&nu| nu != mu && nu != sigma).fold(WideSu3::ZERO, |sum, nu| {
                    let rho = 6 - mu - nu - sigma;
                    sites.add_staples(&sum, [mu, nu], [pair(mu, rho), pair(nu, rho)])
                });
                dress(&thin(indices, mu), &staples, 2)
            })
        });
        drop(links);
        drop(once);
        let links = Padded::new(self.lattice(), &twice);
        self.with_links(field_by_groups(sites, |indices| {
            let sites = Group::new(&links, indices);
            from_fn(|mu| {
                let others = (0..4).filter(|&nu| nu != mu);
                let staples = others
                    .fold(WideSu3::ZERO, |sum, nu| sites.add_staples(&sum, [mu, nu], [pair(mu, nu), pair(nu, mu)]));
                dress(&thin(indices, mu), &staples, 3)
            })
        }))
    }
}

/// The ordered pairs of different directions.
const PAIRS: [[usize; 2]; 12] =
    [[0, 1], [0, 2], [0, 3], [1, 0], [1, 2], [1, 3], [2, 0], [2, 1], [2, 3], [3, 0], [3, 1], [3, 2]];

/// Its place in [`PAIRS`].
fn pair(mu: usize, nu: usize) -> usize {
    3 * mu + nu - usize::from(nu > mu)
}

/// The formula above, for the staples of so many `planes`.
fn dressed(link: &WideSu3, staples: &WideSu3, weight: f64, planes: usize) -> WideSu3 {
    // TA of an SU(3) matrix has a norm of at most 2/√3, and a plane has two staples.
    let bound = 2.31 * weight * planes as f64;
    let halvings = bound.log2().ceil().max(0.0) as i32;
    let weight = weight / 2f64.powi(halvings);
    let exponent = wide!(link, staples => (staples * link.adjoint()).traceless_antihermitian() * weight);
    let root = wide!(exponent => Su3::exp(&exponent));
    let rotation = (0..halvings).fold(root, |root, _| wide!(root => root * root));
    wide!(rotation, link => rotation * link)
}
