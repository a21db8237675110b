//! APE smearing: each spatial link becomes the SU(3) matrix of largest Re tr overlap with weight · U plus its four
//! spatial staples. Neighbouring sites go through it together, one in each SIMD lane.

use std::array::from_fn;

use crate::fields::su3::{along_hypercharge, through_subgroups};
use crate::fields::wide::{GROUP, Group, WideSu3, field_by_groups, wide};
use crate::{GaugeField, Su3};

const MAX_SWEEPS: usize = 1000;
/// Sweeps end once they move the links by less than this, summed over the lanes; the next would be far smaller still.
const SETTLED: f64 = 1e-11;

impl GaugeField {
    /// Collective: the field after one APE step. Time links are left alone.
    #[must_use]
    pub fn ape_step(&self, weight: f64) -> Self {
        let links = self.padded();
        self.with_links(field_by_groups(self.links().len(), |indices| {
            let sites = Group::new(&links, indices);
            from_fn(|mu| {
                let link = sites.here(mu);
                if mu == 3 {
                    return link;
                }
                let staples = sites.staples(mu, 3);
                nearest_su3(link, &wide!(link, staples => link * weight + staples))
            })
        }))
    }
}

fn nearest_su3(mut link: WideSu3, target: &WideSu3) -> WideSu3 {
    for _ in 0..MAX_SWEEPS {
        let better = wide!(link, target => ascend(link, target));
        let step = wide!(better, link => better - link);
        link = better;
        if (0..GROUP).map(|lane| step.lane(lane).overlap(&step.lane(lane))).sum::<f64>() < SETTLED * SETTLED {
            break;
        }
    }
    link
}

/// Each SU(2) subgroup in turn takes its best value. Their diagonals are not orthogonal, which alone would gain only a
/// digit a sweep, so a step along the hypercharge, which is orthogonal to the last, ends it.
#[inline(always)]
fn ascend(link: Su3, target: Su3) -> Su3 {
    let link = through_subgroups(
        link,
        target,
        #[inline(always)]
        |w| w.aligning(),
    );
    along_hypercharge(link, target, 1.0)
}

#[cfg(test)]
mod tests {
    use crate::fields::random::keyed_rng;
    use crate::fields::wide::Group;
    use crate::{GaugeField, Lattice, Su3};

    #[test]
    fn no_su3_matrix_overlaps_more_than_the_smeared_link() {
        let field = GaugeField::random(&Lattice::new("2x4x6x2".parse().unwrap()).unwrap(), 1);
        let mut rng = keyed_rng(&[1]);
        for weight in [1.0, 6.0] {
            let smeared = field.ape_step(weight);
            let padded = field.padded();
            for (index, mu) in (0..96).flat_map(|index| [0, 1, 2].map(|mu| (index, mu))) {
                let u = padded.around(index);
                let best = smeared.links()[index][mu];
                let target = u[mu] * weight + Group::new(&padded, [index; 8]).staples(mu, 3).lane(0);
                assert!(best.defect() < 1e-12 && smeared.links()[index][3] == u[3]);
                for size in [1e-5, 0.1, 10.0].repeat(10) {
                    let rival = (best + Su3::random(&mut rng) * size).reunitarized();
                    assert!(rival.overlap(&target) <= best.overlap(&target) + 1e-12);
                }
            }
        }
    }
}
