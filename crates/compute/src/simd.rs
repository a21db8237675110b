//! SIMD for `f32` and `f64` from one source, with the instruction set chosen at run time.
//!
//! A [`Kernel`] is written once against [`Lanes`], and [`Real::dispatch`] runs the copy compiled for an [`Isa`].
//! Everything that a kernel calls must be `#[inline(always)]`, or it is compiled without that instruction set.

use std::fmt;
use std::sync::OnceLock;

use bytemuck::{Pod, cast};

/// Bytes in the widest vector of any instruction set.
pub const MAX_BYTES: usize = 64;

/// An instruction set that this machine can run.
#[derive(Clone, Copy, Debug)]
pub struct Isa(Token);

#[derive(Clone, Copy, Debug)]
enum Token {
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
    Portable,
}

impl Isa {
    /// Every instruction set that this machine can run, fastest first. The last is always `portable`.
    pub fn available() -> Vec<Self> {
        let tokens = [
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Token::Avx512),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Token::Avx2),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(Token::Neon),
            Some(Token::Portable),
        ];
        tokens.into_iter().flatten().map(Self).collect()
    }

    /// The fastest instruction set of this machine.
    pub fn best() -> Self {
        static BEST: OnceLock<Isa> = OnceLock::new();
        *BEST.get_or_init(|| Self::available()[0])
    }

    /// `avx512`, `avx2`, `neon` or `portable`.
    pub fn name(self) -> &'static str {
        self.describe().0
    }

    /// How many `T` one vector holds.
    pub fn lanes<T: Real>(self) -> usize {
        self.describe().1 / size_of::<T>()
    }

    fn describe(self) -> (&'static str, usize) {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Token::Avx512(_) => ("avx512", 64),
            #[cfg(target_arch = "x86_64")]
            Token::Avx2(_) => ("avx2", 32),
            #[cfg(target_arch = "aarch64")]
            Token::Neon(_) => ("neon", 16),
            Token::Portable => ("portable", 16),
        }
    }
}

/// A computation to be compiled for every instruction set.
pub trait Kernel<T: Real> {
    /// Its result.
    type Output;

    /// The computation. Mark it `#[inline(always)]`.
    fn run<L: Lanes<T>>(self, simd: L) -> Self::Output;
}

/// `f32` or `f64`.
pub trait Real: sealed::Sealed + num_traits::Float + num_traits::NumAssign + Pod + Send + Sync + fmt::Debug {
    /// The gap between 1 and the next number.
    const EPSILON: f64;

    /// The nearest value to `x`.
    fn narrow(x: f64) -> Self;

    /// The same value as an `f64`.
    fn widen(self) -> f64;

    #[doc(hidden)]
    fn dispatch<K: Kernel<Self>>(isa: Isa, kernel: K) -> K::Output;
}

mod sealed {
    pub trait Sealed {}
}

/// A rearrangement of the lanes of a vector, held as indices of 32-bit words so that it serves both precisions.
#[derive(Clone, Copy, Debug)]
pub struct Shuffle([u32; MAX_BYTES / 4]);

impl Shuffle {
    /// Lane `i` of the result is lane `source(i)` of the argument, for vectors of `lanes` values of `T`.
    pub fn new<T: Real>(lanes: usize, source: impl Fn(usize) -> usize) -> Self {
        let words = size_of::<T>() / 4;
        Self(std::array::from_fn(|word| (source(word / words % lanes) * words + word % words) as u32))
    }

    #[inline(always)]
    fn by_words<V: Pod>(&self, v: V) -> V {
        let mut out = v;
        let words: &[u32] = bytemuck::cast_slice(std::slice::from_ref(&v));
        for (word, &source) in bytemuck::cast_slice_mut(std::slice::from_mut(&mut out)).iter_mut().zip(&self.0) {
            *word = words[source as usize % words.len()];
        }
        out
    }
}

/// Arithmetic on vectors of `T`, lane by lane.
pub trait Lanes<T: Real>: Copy {
    /// One vector.
    type Vector: Pod + Send + Sync;

    /// Lanes in a vector.
    const COUNT: usize = size_of::<Self::Vector>() / size_of::<T>();

    /// `x` in every lane.
    fn splat(self, x: T) -> Self::Vector;
    /// a + b.
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// a − b.
    fn sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// a b.
    fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// c + a b.
    fn add_product(self, c: Self::Vector, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// c − a b.
    fn sub_product(self, c: Self::Vector, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// The lanes of `v`, rearranged.
    fn shuffle(self, v: Self::Vector, order: &Shuffle) -> Self::Vector;

    /// The first values of `from`, at any alignment.
    #[inline(always)]
    fn load(self, from: &[T]) -> Self::Vector {
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&from[..Self::COUNT]))
    }

    /// Overwrites the first values of `to`.
    #[inline(always)]
    fn store(self, to: &mut [T], v: Self::Vector) {
        to[..Self::COUNT].copy_from_slice(bytemuck::cast_slice(&[v]));
    }

    /// The sum of the lanes, formed in `f64`.
    #[inline(always)]
    fn sum(self, v: Self::Vector) -> f64 {
        bytemuck::cast_slice::<_, T>(&[v]).iter().map(|x| x.widen()).sum()
    }
}

/// Plain arrays of 16 bytes, the width that nearly every processor has; the compiler vectorises them as it can.
#[derive(Clone, Copy)]
struct Portable;

macro_rules! pulp_lanes {
    ($token:ty, $real:ty, $vector:ty, [$splat:ident, $add:ident, $sub:ident, $mul:ident, $fma:ident, $fnma:ident],
     |$simd:ident, $v:ident, $order:ident| $shuffle:expr) => {
        impl Lanes<$real> for $token {
            type Vector = $vector;

            #[inline(always)]
            fn splat(self, x: $real) -> Self::Vector {
                cast(pulp::Simd::$splat(self, x))
            }
            #[inline(always)]
            fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
                cast(pulp::Simd::$add(self, cast(a), cast(b)))
            }
            #[inline(always)]
            fn sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
                cast(pulp::Simd::$sub(self, cast(a), cast(b)))
            }
            #[inline(always)]
            fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
                cast(pulp::Simd::$mul(self, cast(a), cast(b)))
            }
            #[inline(always)]
            fn add_product(self, c: Self::Vector, a: Self::Vector, b: Self::Vector) -> Self::Vector {
                cast(pulp::Simd::$fma(self, cast(a), cast(b), cast(c)))
            }
            #[inline(always)]
            fn sub_product(self, c: Self::Vector, a: Self::Vector, b: Self::Vector) -> Self::Vector {
                cast(pulp::Simd::$fnma(self, cast(a), cast(b), cast(c)))
            }
            #[inline(always)]
            fn shuffle(self, $v: Self::Vector, $order: &Shuffle) -> Self::Vector {
                let $simd = self;
                $shuffle
            }
        }
    };
}

macro_rules! real {
    ($real:ty, [$avx512:ident, $avx2:ident], $operations:tt) => {
        #[cfg(target_arch = "x86_64")]
        pulp_lanes!(pulp::x86::V4, $real, std::arch::x86_64::$avx512, $operations, |simd, v, order| cast(
            simd.avx512f._mm512_permutexvar_ps(cast(order.0), cast(v))
        ));
        #[cfg(target_arch = "x86_64")]
        pulp_lanes!(pulp::x86::V3, $real, std::arch::x86_64::$avx2, $operations, |simd, v, order| cast(
            simd.avx2._mm256_permutevar8x32_ps(cast(v), cast(cast::<_, [[u32; 8]; 2]>(order.0)[0]))
        ));
        #[cfg(target_arch = "aarch64")]
        pulp_lanes!(pulp::aarch64::Neon, $real, [$real; 16 / size_of::<$real>()], $operations, |_simd, v, order| order
            .by_words(v));

        impl Lanes<$real> for Portable {
            type Vector = [$real; 16 / size_of::<$real>()];

            #[inline(always)]
            fn splat(self, x: $real) -> Self::Vector {
                [x; _]
            }
            #[inline(always)]
            fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
                std::array::from_fn(|i| a[i] + b[i])
            }
            #[inline(always)]
            fn sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
                std::array::from_fn(|i| a[i] - b[i])
            }
            #[inline(always)]
            fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
                std::array::from_fn(|i| a[i] * b[i])
            }
            #[inline(always)]
            fn add_product(self, c: Self::Vector, a: Self::Vector, b: Self::Vector) -> Self::Vector {
                std::array::from_fn(|i| c[i] + a[i] * b[i])
            }
            #[inline(always)]
            fn sub_product(self, c: Self::Vector, a: Self::Vector, b: Self::Vector) -> Self::Vector {
                std::array::from_fn(|i| c[i] - a[i] * b[i])
            }
            #[inline(always)]
            fn shuffle(self, v: Self::Vector, order: &Shuffle) -> Self::Vector {
                order.by_words(v)
            }
        }

        impl sealed::Sealed for $real {}

        impl Real for $real {
            const EPSILON: f64 = <$real>::EPSILON as f64;

            #[inline(always)]
            fn narrow(x: f64) -> Self {
                x as $real
            }

            #[inline(always)]
            fn widen(self) -> f64 {
                self.into()
            }

            #[inline]
            fn dispatch<K: Kernel<Self>>(isa: Isa, kernel: K) -> K::Output {
                match isa.0 {
                    #[cfg(target_arch = "x86_64")]
                    Token::Avx512(simd) => simd.vectorize(
                        #[inline(always)]
                        move || kernel.run(simd),
                    ),
                    #[cfg(target_arch = "x86_64")]
                    Token::Avx2(simd) => simd.vectorize(
                        #[inline(always)]
                        move || kernel.run(simd),
                    ),
                    #[cfg(target_arch = "aarch64")]
                    Token::Neon(simd) => kernel.run(simd),
                    Token::Portable => kernel.run(Portable),
                }
            }
        }
    };
}

real!(f32, [__m512, __m256], [splat_f32s, add_f32s, sub_f32s, mul_f32s, mul_add_f32s, negate_mul_add_f32s]);
real!(f64, [__m512d, __m256d], [splat_f64s, add_f64s, sub_f64s, mul_f64s, mul_add_f64s, negate_mul_add_f64s]);

/// Asks for the cache line at `address`. Only a hint: it does nothing where no such instruction is known.
#[inline(always)]
#[allow(unsafe_code)]
pub fn prefetch(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, whatever the address, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
