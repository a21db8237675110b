//! SIMD loops over pieces of vectors that fit in cache.

use compute::simd::{Kernel, Lanes};
use compute::{Isa, Real};

/// Σ x y, which for complex vectors is Re xᴴy.
pub fn dot<T: Real>(x: &[T], y: &[T]) -> f64 {
    dots([x], [y])[0][0]
}

/// The real inner product of each `x` with each `y`.
pub fn dots<T: Real, const X: usize, const Y: usize>(x: [&[T]; X], y: [&[T]; Y]) -> [[f64; Y]; X] {
    T::dispatch(Isa::best(), Dots { x, y })
}

/// y = a y + Σ cᵢ xᵢ. Returns the new ‖y‖².
pub fn update<T: Real, const N: usize>(y: &mut [T], a: f64, terms: [(f64, &[T]); N]) -> f64 {
    T::dispatch(Isa::best(), Update { y, a, terms })
}

/// y_j += Σ_i c_ij x_i.
pub fn accumulate<T: Real, const X: usize, const Y: usize>(y: [&mut [T]; Y], x: [&[T]; X], c: [[f64; Y]; X]) {
    T::dispatch(Isa::best(), Accumulate { y, x, c });
}

/// The nearest `T`, or zero for a number whose products would be subnormal, which some processors are very slow at.
/// The coefficients of long-converged eigenvectors fall that low.
pub fn flushed<T: Real>(x: f64) -> T {
    if x.abs() * T::EPSILON < T::min_positive_value().widen() { T::zero() } else { T::narrow(x) }
}

struct Dots<'a, T, const X: usize, const Y: usize> {
    x: [&'a [T]; X],
    y: [&'a [T]; Y],
}

impl<T: Real, const X: usize, const Y: usize> Kernel<T> for Dots<'_, T, X, Y> {
    type Output = [[f64; Y]; X];

    #[inline(always)]
    fn run<L: Lanes<T>>(self, simd: L) -> Self::Output {
        let len = self.x[0].len();
        let x = self.x.map(|x| &x[..len]);
        let y = self.y.map(|y| &y[..len]);
        let mut sums = [[simd.splat(T::zero()); Y]; X];
        let mut at = 0;
        while at + L::COUNT <= len {
            for j in 0..Y {
                let right = simd.load(&y[j][at..]);
                for i in 0..X {
                    sums[i][j] = simd.add_product(sums[i][j], simd.load(&x[i][at..]), right);
                }
            }
            at += L::COUNT;
        }
        let mut total = [[0.0; Y]; X];
        for i in 0..X {
            for j in 0..Y {
                total[i][j] = simd.sum(sums[i][j]) + (at..len).map(|n| (x[i][n] * y[j][n]).widen()).sum::<f64>();
            }
        }
        total
    }
}

struct Update<'a, T, const N: usize> {
    y: &'a mut [T],
    a: f64,
    terms: [(f64, &'a [T]); N],
}

impl<T: Real, const N: usize> Kernel<T> for Update<'_, T, N> {
    type Output = f64;

    #[inline(always)]
    fn run<L: Lanes<T>>(self, simd: L) -> f64 {
        let y = self.y;
        let a = T::narrow(self.a);
        let terms = self.terms.map(|(c, x)| (T::narrow(c), &x[..y.len()]));
        let mut square = simd.splat(T::zero());
        let mut at = 0;
        while at + L::COUNT <= y.len() {
            let mut sum = simd.mul(simd.splat(a), simd.load(&y[at..]));
            for (c, x) in terms {
                sum = simd.add_product(sum, simd.splat(c), simd.load(&x[at..]));
            }
            simd.store(&mut y[at..], sum);
            square = simd.add(square, simd.mul(sum, sum));
            at += L::COUNT;
        }
        let mut square = simd.sum(square);
        for n in at..y.len() {
            y[n] = terms.iter().fold(a * y[n], |sum, &(c, x)| sum + c * x[n]);
            square += (y[n] * y[n]).widen();
        }
        square
    }
}

struct Accumulate<'a, T, const X: usize, const Y: usize> {
    y: [&'a mut [T]; Y],
    x: [&'a [T]; X],
    c: [[f64; Y]; X],
}

impl<T: Real, const X: usize, const Y: usize> Kernel<T> for Accumulate<'_, T, X, Y> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<T>>(self, simd: L) {
        let len = self.x[0].len();
        let x = self.x.map(|x| &x[..len]);
        let y = self.y.map(|y| &mut y[..len]);
        let c = self.c.map(|row| row.map(flushed::<T>));
        let mut at = 0;
        while at + L::COUNT <= len {
            let mut terms = [simd.splat(T::zero()); X];
            for i in 0..X {
                terms[i] = simd.load(&x[i][at..]);
            }
            for j in 0..Y {
                let mut sum = simd.load(&y[j][at..]);
                for i in 0..X {
                    sum = simd.add_product(sum, simd.splat(c[i][j]), terms[i]);
                }
                simd.store(&mut y[j][at..], sum);
            }
            at += L::COUNT;
        }
        for n in at..len {
            (0..Y).for_each(|j| y[j][n] = (0..X).fold(y[j][n], |sum, i| sum + c[i][j] * x[i][n]));
        }
    }
}
