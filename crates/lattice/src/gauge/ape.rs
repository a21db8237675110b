//! APE smearing: each spatial link becomes the SU(3) matrix of largest Re tr overlap with weight · U plus its four
//! spatial staples. Neighbouring sites go through it together, one in each SIMD lane.

use std::array::from_fn;

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use compute::simd::{Kernel, Lanes, MAX_BYTES};
use compute::{Isa, Real};

use crate::fields::algebra::{Algebra, Colour, Complex, Matrix, colours};
use crate::ranks::padded::{Around, Padded};

use crate::{GaugeField, Su3};

const MAX_SWEEPS: usize = 1000;
/// Sweeps end once their rotations are smaller than this, summed over the lanes; the next would be far smaller still.
const SETTLED: f64 = 1e-11;

impl GaugeField {
    /// Collective: the field after one APE step. Time links are left alone.
    #[must_use]
    pub fn ape_step(&self, weight: f64) -> Self {
        const SITES_PER_TASK: usize = 64;
        let links = &self.padded();
        let mut smeared = Self::zeros(self.lattice());
        compute::threads::for_each_chunk(smeared.links_mut(), SITES_PER_TASK, |task, out| {
            f64::dispatch(Isa::best(), Step { links, weight, first: task * SITES_PER_TASK, out });
        });
        smeared
    }
}

struct Step<'a> {
    links: &'a Padded<'a, [Su3; 4]>,
    weight: f64,
    first: usize,
    out: &'a mut [[Su3; 4]],
}

impl Kernel<f64> for Step<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<f64>>(self, simd: L) {
        // A box has a multiple of 16 sites, so no group is short.
        for (group, out) in self.out.chunks_exact_mut(L::COUNT).enumerate() {
            let sites: [_; MAX_BYTES / 8] =
                from_fn(|lane| self.links.around(self.first + group * L::COUNT + lane % L::COUNT));
            for mu in 0..3 {
                let link = gather::<L>(&sites, |u| &u.value()[mu]);
                let mut target = colours!(i => colours!(j => simd.scale(simd.splat(self.weight), link[i][j])));
                for nu in [(mu + 1) % 3, (mu + 2) % 3] {
                    let above =
                        [gather::<L>(&sites, |u| &u.value()[nu]), gather::<L>(&sites, |u| &u.up(nu).value()[mu])];
                    let back = adjoint(simd, &gather::<L>(&sites, |u| &u.up(mu).value()[nu]));
                    add_product_of_three(simd, &mut target, [&above[0], &above[1], &back]);
                    let down = adjoint(simd, &gather::<L>(&sites, |u| &u.down(nu).value()[nu]));
                    let below = [
                        gather::<L>(&sites, |u| &u.down(nu).value()[mu]),
                        gather::<L>(&sites, |u| &u.down(nu).up(mu).value()[nu]),
                    ];
                    add_product_of_three(simd, &mut target, [&down, &below[0], &below[1]]);
                }
                let best = nearest_su3(simd, link, &target);
                for (lane, site) in out.iter_mut().enumerate() {
                    site[mu] = bytemuck::cast(from_fn::<f64, 18, _>(|n| cast_slice(&best)[n * L::COUNT + lane]));
                }
            }
            out.iter_mut().zip(&sites).for_each(|(site, u)| site[3] = u[3]);
        }
    }
}

/// One link of each site, in the lanes.
#[inline(always)]
fn gather<'a, L: Lanes<f64>>(
    sites: &[Around<'a, [Su3; 4]>],
    link: impl Fn(&Around<'a, [Su3; 4]>) -> &'a Su3,
) -> Matrix<L::Vector> {
    let mut matrix = Matrix::<L::Vector>::zeroed();
    let numbers: &mut [f64] = cast_slice_mut(&mut matrix);
    for (lane, site) in sites[..L::COUNT].iter().enumerate() {
        for (n, &number) in bytemuck::cast_ref::<_, [f64; 18]>(link(site)).iter().enumerate() {
            numbers[n * L::COUNT + lane] = number;
        }
    }
    matrix
}

#[inline(always)]
fn conjugate<L: Lanes<f64>>(simd: L, [re, im]: Complex<L::Vector>) -> Complex<L::Vector> {
    [re, simd.sub(simd.splat(0.0), im)]
}

#[inline(always)]
fn adjoint<L: Lanes<f64>>(simd: L, m: &Matrix<L::Vector>) -> Matrix<L::Vector> {
    colours!(i => colours!(j => conjugate(simd, m[j][i])))
}

#[inline(always)]
fn add_product_of_three<L: Lanes<f64>>(simd: L, sum: &mut Matrix<L::Vector>, [a, b, c]: [&Matrix<L::Vector>; 3]) {
    for i in 0..3 {
        let row = add_row_times(simd, Zeroable::zeroed(), &a[i], b);
        sum[i] = add_row_times(simd, sum[i], &row, c);
    }
}

#[inline(always)]
fn add_row_times<L: Lanes<f64>>(
    simd: L,
    mut sum: Colour<L::Vector>,
    row: &Colour<L::Vector>,
    m: &Matrix<L::Vector>,
) -> Colour<L::Vector> {
    for k in 0..3 {
        sum = colours!(j => simd.add_times(sum[j], row[k], m[k][j]));
    }
    sum
}

/// Starting from `link`, each SU(2) subgroup in turn takes its best value, until none moves. Their diagonals
/// are not orthogonal, which alone would gain only a digit a sweep, so a step orthogonal to the last ends each sweep.
#[inline(always)]
fn nearest_su3<L: Lanes<f64>>(simd: L, mut link: Matrix<L::Vector>, target: &Matrix<L::Vector>) -> Matrix<L::Vector> {
    let mut loops = Matrix::<L::Vector>::zeroed();
    let turned = adjoint(simd, target);
    for i in 0..3 {
        loops[i] = add_row_times(simd, loops[i], &link[i], &turned);
    }
    for _ in 0..MAX_SWEEPS {
        let mut movement = simd.splat(0.0);
        for (i, j) in [(0, 1), (0, 2), (1, 2)] {
            let (a, b, sine_squared) = aligning(simd, [[loops[i][i], loops[i][j]], [loops[j][i], loops[j][j]]]);
            movement = simd.add(movement, sine_squared);
            for m in [&mut link, &mut loops] {
                let upper = m[i];
                let lower = m[j];
                m[i] = colours!(k => simd.add_times(simd.times(a, upper[k]), b, lower[k]));
                let minus_b_bar = [simd.sub(simd.splat(0.0), b[0]), b[1]];
                m[j] = colours!(k => simd.add_times(simd.times(conjugate(simd, a), lower[k]), minus_b_bar, upper[k]));
            }
        }
        let z = hypercharge_step(simd, simd.add_times_i_power(loops[1][1], 0, loops[2][2]), loops[0][0]);
        let phases = [conjugate(simd, simd.times(z, z)), z, z];
        for m in [&mut link, &mut loops] {
            *m = colours!(i => colours!(k => simd.times(phases[i], m[i][k])));
        }
        if simd.sum(movement) < SETTLED * SETTLED {
            break;
        }
    }
    link
}

/// The SU(2) matrix with first row (a, b) that gives the block `w` the largest real trace, and |a − 1|² + |b|².
#[inline(always)]
fn aligning<L: Lanes<f64>>(
    simd: L,
    w: [[Complex<L::Vector>; 2]; 2],
) -> (Complex<L::Vector>, Complex<L::Vector>, L::Vector) {
    // The tiny term makes a zero block give the unit matrix.
    let a = [simd.add(simd.add(w[0][0][0], w[1][1][0]), simd.splat(1e-100)), simd.sub(w[1][1][1], w[0][0][1])];
    let b = [simd.sub(w[1][0][0], w[0][1][0]), simd.sub(simd.splat(0.0), simd.add(w[0][1][1], w[1][0][1]))];
    let across = simd.add_product(simd.add_product(simd.mul(a[1], a[1]), b[0], b[0]), b[1], b[1]);
    let scale = inverse_root::<L>(simd.add_product(across, a[0], a[0]));
    let a = simd.scale(scale, a);
    let b = simd.scale(scale, b);
    let off = simd.sub(a[0], simd.splat(1.0));
    (a, b, simd.add_product(simd.mul(off, off), across, simd.mul(scale, scale)))
}

/// A phase z that raises Re (z p + z̄² q): Newton's step, with a curvature that is never too small and is right where
/// p = 2q, as it nearly is at the end.
#[inline(always)]
fn hypercharge_step<L: Lanes<f64>>(simd: L, p: Complex<L::Vector>, q: Complex<L::Vector>) -> Complex<L::Vector> {
    let slope = simd.sub(simd.add(q[1], q[1]), p[1]);
    // (|p| + 4|q|)² ≤ 3|p|² + 24|q|²
    let mut bound = simd.splat(1e-200);
    for (weight, z) in [(3.0, p), (24.0, q)] {
        bound = simd.add_product(bound, simd.splat(weight), simd.add_product(simd.mul(z[0], z[0]), z[1], z[1]));
    }
    let curvature = simd.mul(bound, inverse_root::<L>(bound));
    simd.scale(inverse_root::<L>(simd.add_product(bound, slope, slope)), [curvature, slope])
}

#[inline(always)]
fn inverse_root<L: Lanes<f64>>(squares: L::Vector) -> L::Vector {
    let mut roots = [squares];
    for square in cast_slice_mut::<_, f64>(&mut roots) {
        *square = square.sqrt().recip();
    }
    roots[0]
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
