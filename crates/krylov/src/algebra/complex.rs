//! Complex arithmetic on pieces of vectors, in any layout: `lanes` real parts, then as many imaginary parts.

use compute::simd::{Kernel, Lanes};
use compute::{Isa, Real};
use num_complex::Complex64;

use super::{dot, update};

/// A range of entries in all vectors of a space, with the arithmetic that depends on the layout.
#[derive(Clone, Copy)]
pub struct Piece {
    pub(super) start: usize,
    pub(super) end: usize,
    /// `None` in a real space.
    pub(super) lanes: Option<usize>,
}

impl Piece {
    /// This piece of a whole vector.
    pub fn of<T>(self, vector: &[T]) -> &[T] {
        &vector[self.start..self.end]
    }

    /// y = i x.
    pub(super) fn times_i<T: Real>(self, y: &mut [T], x: &[T]) {
        y.fill(T::zero());
        self.update(&mut y[..x.len()], Complex64::ZERO, [(Complex64::I, x)]);
    }

    /// xᴴy, as real and imaginary part.
    pub fn inner<T: Real>(self, x: &[T], y: &[T]) -> [f64; 2] {
        self.lanes.map_or_else(|| [dot(x, y), 0.0], |lanes| T::dispatch(Isa::best(), Inner { lanes, x, y }))
    }

    /// y = a y + Σ zᵢ xᵢ.
    pub fn update<T: Real, const N: usize>(self, y: &mut [T], a: Complex64, terms: [(Complex64, &[T]); N]) {
        match self.lanes {
            Some(lanes) => T::dispatch(Isa::best(), Update { lanes, y, a, terms }),
            None => _ = update(y, a.re, terms.map(|(z, x)| (z.re, x))),
        }
    }
}

/// Where the real parts lie, `step` at a time.
#[inline(always)]
fn real_parts(len: usize, lanes: usize, step: usize) -> impl Iterator<Item = usize> {
    // The number of lanes is a power of two.
    (0..len / 2 / step).map(move |n| 2 * n * step - ((n * step) & (lanes - 1)))
}

struct Inner<'a, T> {
    lanes: usize,
    x: &'a [T],
    y: &'a [T],
}

impl<T: Real> Kernel<T> for Inner<'_, T> {
    type Output = [f64; 2];

    #[inline(always)]
    fn run<L: Lanes<T>>(self, simd: L) -> [f64; 2] {
        let Self { lanes, x, y } = self;
        if lanes < L::COUNT {
            let at = |v: &[T], i: usize| Complex64::new(v[i].widen(), v[i + lanes].widen());
            return bytemuck::cast(
                real_parts(x.len(), lanes, 1).map(|i| at(x, i).conj() * at(y, i)).sum::<Complex64>(),
            );
        }
        let mut sums = [simd.splat(T::zero()); 4];
        for i in real_parts(x.len(), lanes, L::COUNT) {
            let [a, b, c, d] =
                [simd.load(&x[i..]), simd.load(&x[i + lanes..]), simd.load(&y[i..]), simd.load(&y[i + lanes..])];
            let [ac, bd, ad, bc] = sums;
            sums = [
                simd.add_product(ac, a, c),
                simd.add_product(bd, b, d),
                simd.add_product(ad, a, d),
                simd.add_product(bc, b, c),
            ];
        }
        [simd.sum(simd.add(sums[0], sums[1])), simd.sum(simd.sub(sums[2], sums[3]))]
    }
}

struct Update<'a, T, const N: usize> {
    lanes: usize,
    y: &'a mut [T],
    a: Complex64,
    terms: [(Complex64, &'a [T]); N],
}

impl<T: Real, const N: usize> Kernel<T> for Update<'_, T, N> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<T>>(self, simd: L) {
        let Self { lanes, y, a, terms } = self;
        if lanes < L::COUNT {
            let at = |v: &[T], i: usize| Complex64::new(v[i].widen(), v[i + lanes].widen());
            for i in real_parts(y.len(), lanes, 1) {
                let sum = terms.iter().fold(a * at(y, i), |sum, (z, x)| sum + z * at(x, i));
                y[i] = T::narrow(sum.re);
                y[i + lanes] = T::narrow(sum.im);
            }
            return;
        }
        for i in real_parts(y.len(), lanes, L::COUNT) {
            let mut sum = add_product(simd, [simd.splat(T::zero()); 2], a, &y[i..], lanes);
            for (z, x) in terms {
                sum = add_product(simd, sum, z, &x[i..], lanes);
            }
            simd.store(&mut y[i..], sum[0]);
            simd.store(&mut y[i + lanes..], sum[1]);
        }
    }
}

/// sum + z x, for the first numbers of `x`.
#[inline(always)]
fn add_product<T: Real, L: Lanes<T>>(
    simd: L,
    [re, im]: [L::Vector; 2],
    z: Complex64,
    x: &[T],
    lanes: usize,
) -> [L::Vector; 2] {
    let [a, b, c, d] = [simd.splat(T::narrow(z.re)), simd.splat(T::narrow(z.im)), simd.load(x), simd.load(&x[lanes..])];
    [simd.sub_product(simd.add_product(re, a, c), b, d), simd.add_product(simd.add_product(im, a, d), b, c)]
}
