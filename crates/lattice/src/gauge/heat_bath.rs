//! Quenched fields for the Wilson gauge action S = β Σ_p (1 − Re tr U_p / 3).
//!
//! A link is updated through its three SU(2) subgroups (Cabibbo and Marinari). Links of one direction and parity
//! share no plaquette, so they are updated together, each with random numbers keyed by seed, sweep and site.

use std::array::from_fn;
use std::f64::consts::TAU;

use compute::Buffer;
use rand::{Rng, RngExt};

use crate::fields::gauge::SU3_TOLERANCE;
use crate::fields::random::keyed_rng;
use crate::fields::su3::{Quaternion, through_subgroups};
use crate::fields::wide::{GROUP, Group, WideSu3, wide};
use crate::geometry::{for_each_site, parity_of};
use crate::{Complex64, Dims, Error, GaugeField, Lattice, Result, Su3};

const OVERRELAXATIONS: usize = 4;

/// A Markov chain of gauge fields in one process.
#[derive(Debug)]
pub struct HeatBath {
    field: GaugeField,
    updated: Buffer<[Su3; GROUP]>,
    beta: f64,
    seed: u64,
    sweeps: u64,
}

impl HeatBath {
    /// The chain at coupling `beta`, from a cold start.
    pub fn new(dims: Dims, beta: f64, seed: u64) -> Result<Self> {
        Self::continuing(GaugeField::unit(&Lattice::new(dims)?), beta, seed)
    }

    /// The chain that goes on from `field`. Give it another seed than the one that made the field.
    pub fn continuing(field: GaugeField, beta: f64, seed: u64) -> Result<Self> {
        Error::unless((0.0..=1e6).contains(&beta), "beta", beta, "between 0 and 1e6")?;
        field.check_is_whole("the heat bath")?;
        let defect = field.defect();
        if defect > SU3_TOLERANCE {
            return Err(Error::NotProjected(defect));
        }
        let updated = Buffer::zeros(field.lattice().dims().volume() / 2 / GROUP);
        Ok(Self { field, updated, beta, seed, sweeps: 0 })
    }

    /// The current field.
    pub fn field(&self) -> &GaugeField {
        &self.field
    }

    /// One heat-bath pass over all links, then four passes of overrelaxation.
    pub fn sweep(&mut self) {
        let beta = self.beta;
        let seed = self.seed;
        let sweep = self.sweeps;
        self.update_links(|link, staples, numbers| {
            from_fn(|lane| {
                let mut rng = keyed_rng(&[seed, sweep, numbers[lane] as u64]);
                let drawn = |w: Quaternion| draw(2.0 * beta / 3.0 * w.norm(), &mut rng).times(w.aligning());
                through_subgroups(link.lane(lane), staples.lane(lane), drawn).reunitarized()
            })
        });
        for _ in 0..OVERRELAXATIONS {
            self.update_links(|link, staples, _| {
                let reflected = wide!(link, staples => through_subgroups(link, staples, #[inline(always)] |w| w.aligning().times(w.aligning())));
                from_fn(|lane| reflected.lane(lane))
            });
        }
        self.sweeps += 1;
    }

    /// `update` is given the links of a group, their staples, and their numbers among all links.
    fn update_links(&mut self, update: impl Fn(&WideSu3, &WideSu3, [usize; GROUP]) -> [Su3; GROUP] + Sync) {
        let region = *self.field.lattice().region();
        for (mu, parity) in (0..4).flat_map(|mu| [(mu, 0), (mu, 1)]) {
            let site_of = |half: usize| 2 * half + (parity_of(region.coords(2 * half)) ^ parity);
            let padded = self.field.padded();
            for_each_site(&mut self.updated, |group, links| {
                let indices = from_fn(|lane| site_of(GROUP * group + lane));
                let sites = Group::new(&padded, indices);
                *links = update(&sites.here(mu), &sites.staples(mu, 4), indices.map(|index| 4 * index + mu));
            });
            let updated = self.updated.as_flattened();
            let (pairs, _) = self.field.links_mut().as_chunks_mut::<2>();
            for_each_site(pairs, |half, pair| pair[site_of(half) % 2][mu] = updated[half]);
        }
    }
}

/// An SU(2) matrix with weight exp(α · ½ tr), so its half trace a₀ has density √(1 − a₀²) exp(α a₀).
fn draw(alpha: f64, rng: &mut impl Rng) -> Quaternion {
    let mut uniform = || 1.0 - rng.random::<f64>();
    let a0 = loop {
        let (a0, acceptance_squared) = if alpha > 2.0 {
            // Kennedy and Pendleton: 1 − a₀ is drawn from a gamma distribution of order 3/2.
            let gap = -(uniform().ln() + (TAU * uniform()).cos().powi(2) * uniform().ln()) / alpha;
            (1.0 - gap, 1.0 - gap / 2.0)
        } else {
            // Creutz: a₀ is drawn from the exponential, which accepts more often at weak weights.
            let alpha = alpha.max(1e-100);
            let a0 = 1.0 + (uniform() * (-2.0 * alpha).exp_m1()).ln_1p() / alpha;
            (a0, 1.0 - a0 * a0)
        };
        if uniform().powi(2) <= acceptance_squared {
            break a0;
        }
    };
    let radius = (1.0 - a0 * a0).sqrt();
    let height = 2.0 * uniform() - 1.0;
    let across = Complex64::from_polar(radius * (1.0 - height * height).sqrt(), TAU * uniform());
    Quaternion { a: Complex64::new(a0, radius * height), b: across }
}
