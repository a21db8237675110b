//! Complex 3×3 matrices, and the SU(2) subgroups through which SU(3) ones are updated.

use std::array::from_fn;
use std::ops::{Add, Mul, Sub};

use bytemuck::{Pod, Zeroable};

use crate::Complex64;
use crate::fields::algebra::{colours, unrolled};

/// A complex 3×3 matrix, row by row: a link, or a sum of products of links.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Su3(pub [[Complex64; 3]; 3]);

impl Su3 {
    /// The zero matrix.
    pub const ZERO: Self = Self([[Complex64::ZERO; 3]; 3]);

    /// The unit matrix.
    pub const ONE: Self = {
        let o = Complex64::ZERO;
        let l = Complex64::ONE;
        Self([[l, o, o], [o, l, o], [o, o, l]])
    };

    /// An SU(3) matrix drawn from the Haar measure.
    #[doc(hidden)]
    pub fn random(rng: &mut impl rand::Rng) -> Self {
        Self(from_fn(|_| from_fn(|_| crate::fields::random::gaussian(rng)))).reunitarized()
    }

    /// The conjugate transpose.
    #[inline(always)]
    pub fn adjoint(&self) -> Self {
        Self(colours!(i => colours!(j => self.0[j][i].conj())))
    }

    /// The product with a colour vector.
    #[inline(always)]
    pub fn apply(&self, v: &[Complex64; 3]) -> [Complex64; 3] {
        colours!(i => self.0[i][0] * v[0] + self.0[i][1] * v[1] + self.0[i][2] * v[2])
    }

    pub(crate) fn real_trace(&self) -> f64 {
        self.trace().re
    }

    #[inline(always)]
    fn trace(&self) -> Complex64 {
        self.0[0][0] + self.0[1][1] + self.0[2][2]
    }

    /// TA(A) = (A − A†)/2 − tr(A − A†)/6.
    #[inline(always)]
    pub(crate) fn traceless_antihermitian(&self) -> Self {
        let mut part = (*self - self.adjoint()) * 0.5;
        let mean = part.trace() * (1.0 / 3.0);
        let _: [(); 3] = colours!(i => part.0[i][i] -= mean);
        part
    }

    /// exp X, for a traceless anti-Hermitian X of norm up to 1.
    ///
    /// X³ = p X + q by Cayley and Hamilton, so Horner's rule for the series needs only three coefficients.
    #[inline(always)]
    pub(crate) fn exp(&self) -> Self {
        /// 1/19! is below rounding.
        const ORDER: u32 = 18;
        let square = *self * *self;
        let p = 0.5 * square.trace().re;
        // tr X³/3 is imaginary.
        let q = Complex64::new(0.0, (square * *self).trace().im / 3.0);
        let [mut c0, mut c1, mut c2] = [Complex64::ONE, Complex64::ZERO, Complex64::ZERO];
        let _: [[[(); 3]; 3]; 3] = unrolled!(a => unrolled!(b => unrolled!(c => {
            if let Some(k @ 1..) = ORDER.checked_sub(9 * a + 3 * b + c) {
                let factor = 1.0 / f64::from(k);
                [c0, c1, c2] = [q * c2 * factor + 1.0, (c0 + c2 * p) * factor, c1 * factor];
            }
        })));
        let mut sum = Self(colours!(i => colours!(j => c1 * self.0[i][j] + c2 * square.0[i][j])));
        let _: [(); 3] = colours!(i => sum.0[i][i] += c0);
        sum
    }

    /// Re tr(self · other†).
    #[inline(always)]
    pub(crate) fn overlap(&self, other: &Self) -> f64 {
        self.0.as_flattened().iter().zip(other.0.as_flattened()).map(|(a, b)| a.re * b.re + a.im * b.im).sum()
    }

    /// The SU(3) matrix with these first rows: the third is the conjugate of their cross product.
    #[inline(always)]
    pub(crate) fn from_rows(a: [Complex64; 3], b: [Complex64; 3]) -> Self {
        let c = cross(&a, &b);
        Self([a, b, colours!(j => c[j].conj())])
    }

    /// The SU(3) matrix that Gram-Schmidt makes of the first two rows.
    #[inline(always)]
    pub(crate) fn reunitarized(&self) -> Self {
        let a = normalized(self.0[0]);
        let along = inner(&a, &self.0[1]);
        Self::from_rows(a, normalized(colours!(j => self.0[1][j] - along * a[j])))
    }

    pub(crate) fn determinant(&self) -> Complex64 {
        cross(&self.0[0], &self.0[1]).iter().zip(&self.0[2]).map(|(a, b)| a * b).sum()
    }

    /// The largest entry of U U† − 1 and of det U − 1; infinite if an entry of U is not finite.
    pub(crate) fn defect(&self) -> f64 {
        let mut worst = (self.determinant() - 1.0).norm_sqr();
        for (i, j) in [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)] {
            worst = worst.max((inner(&self.0[i], &self.0[j]) - f64::from(i == j)).norm_sqr());
        }
        if self.0.as_flattened().iter().all(|z| z.is_finite()) { worst.sqrt().min(f64::MAX) } else { f64::INFINITY }
    }

    /// The part of the 2×2 block in rows and columns `(i, j)` that is a multiple of an SU(2) matrix.
    #[inline(always)]
    pub(crate) fn subgroup_part(&self, (i, j): (usize, usize)) -> Quaternion {
        Quaternion { a: (self.0[i][i] + self.0[j][j].conj()) * 0.5, b: (self.0[i][j] - self.0[j][i].conj()) * 0.5 }
    }

    /// Multiplies rows `(i, j)` from the left by `q`.
    #[inline(always)]
    pub(crate) fn rotate(&mut self, (i, j): (usize, usize), q: Quaternion) {
        let upper = self.0[i];
        let lower = self.0[j];
        self.0[i] = colours!(k => q.a * upper[k] + q.b * lower[k]);
        self.0[j] = colours!(k => q.a.conj() * lower[k] - q.b.conj() * upper[k]);
    }
}

#[inline(always)]
fn normalized(row: [Complex64; 3]) -> [Complex64; 3] {
    let scale = inner(&row, &row).re.sqrt().recip();
    colours!(j => row[j] * scale)
}

#[inline(always)]
fn cross(a: &[Complex64; 3], b: &[Complex64; 3]) -> [Complex64; 3] {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

#[inline(always)]
fn inner(a: &[Complex64; 3], b: &[Complex64; 3]) -> Complex64 {
    a[0].conj() * b[0] + a[1].conj() * b[1] + a[2].conj() * b[2]
}

impl Add for Su3 {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(colours!(i => colours!(j => self.0[i][j] + other.0[i][j])))
    }
}

impl Sub for Su3 {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(colours!(i => colours!(j => self.0[i][j] - other.0[i][j])))
    }
}

impl Mul for Su3 {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let a = &self.0;
        let b = &other.0;
        Self(colours!(i => colours!(j => a[i][0] * b[0][j] + a[i][1] * b[1][j] + a[i][2] * b[2][j])))
    }
}

impl Mul<f64> for Su3 {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        Self(colours!(i => colours!(j => self.0[i][j] * factor)))
    }
}

/// Multiplies `link` by `choose(w)` in each subgroup, where w is that subgroup's part of link · target†.
#[inline(always)]
pub(crate) fn through_subgroups(mut link: Su3, target: Su3, mut choose: impl FnMut(Quaternion) -> Quaternion) -> Su3 {
    let mut loops = link * target.adjoint();
    let _: [(); 3] = unrolled!(subgroup => {
        let rows = SUBGROUPS[subgroup];
        let rotation = choose(loops.subgroup_part(rows));
        link.rotate(rows, rotation);
        loops.rotate(rows, rotation);
    });
    link
}

/// Multiplies `link` by diag(z, z̄², z), going ω times as far as the largest Re tr link · target†.
#[inline(always)]
pub(crate) fn along_hypercharge(link: Su3, target: Su3, omega: f64) -> Su3 {
    let loops = link * target.adjoint();
    // Newton's step for Re (z p + z̄² q), with a curvature that is never too small and is right where p = 2q, as it
    // nearly is at the end: (|p| + 4|q|)² ≤ 3|p|² + 24|q|².
    let p = loops.0[0][0] + loops.0[2][2];
    let q = loops.0[1][1];
    let slope = omega * (2.0 * q.im - p.im);
    let bound = 3.0 * p.norm_sqr() + 24.0 * q.norm_sqr() + 1e-200;
    let z = Complex64::new(bound.sqrt(), slope) * (bound + slope * slope).sqrt().recip();
    let phases = [z, (z * z).conj(), z];
    Su3(colours!(i => colours!(j => phases[i] * link.0[i][j])))
}

/// The rows of the three SU(2) subgroups.
pub(crate) const SUBGROUPS: [(usize, usize); 3] = [(0, 1), (1, 2), (0, 2)];

/// The matrix with rows (a, b) and (−b̄, ā); it is in SU(2) if its norm is 1.
#[derive(Clone, Copy)]
pub(crate) struct Quaternion {
    pub a: Complex64,
    pub b: Complex64,
}

impl Quaternion {
    #[inline(always)]
    pub fn norm(self) -> f64 {
        (self.a.norm_sqr() + self.b.norm_sqr()).sqrt()
    }

    /// The SU(2) matrix that turns this one into a positive multiple of 1.
    #[inline(always)]
    pub fn aligning(self) -> Self {
        let scale = self.norm().recip();
        if !scale.is_finite() {
            return Self { a: Complex64::ONE, b: Complex64::ZERO };
        }
        Self { a: self.a.conj() * scale, b: -self.b * scale }
    }

    /// The SU(3) matrix that has it in rows and columns `(i, j)`.
    #[inline(always)]
    pub fn in_subgroup(self, (i, j): (usize, usize)) -> Su3 {
        let mut u = Su3::ONE;
        [u.0[i][i], u.0[i][j], u.0[j][i], u.0[j][j]] = [self.a, self.b, -self.b.conj(), self.a.conj()];
        u
    }

    /// About the ω-th power of this SU(2) matrix, for 1 ≤ ω < 2.
    #[inline(always)]
    pub fn overrelaxed(self, omega: f64) -> Self {
        let beyond = Self { a: self.a * omega + (1.0 - omega), b: self.b * omega };
        let scale = beyond.norm().recip();
        Self { a: beyond.a * scale, b: beyond.b * scale }
    }

    #[inline(always)]
    pub fn times(self, other: Self) -> Self {
        Self { a: self.a * other.a - self.b * other.b.conj(), b: self.a * other.b + self.b * other.a.conj() }
    }
}
