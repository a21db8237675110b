//! [`Lanes`] for each instruction set and precision, and the dispatch between them.

use bytemuck::cast;

use super::isa::Token;
use super::{Isa, Kernel, Lanes, Real, Shuffle, sealed};

/// Plain arrays of 16 bytes, the width that nearly every processor has; the compiler vectorises them as it can.
#[derive(Clone, Copy)]
struct Portable;

macro_rules! pulp_lanes {
    ($token:ty, $real:ty, $vector:ty, [$splat:ident, $add:ident, $sub:ident, $mul:ident, $fma:ident, $fnma:ident],
     |$simd:ident, $v:ident, $order:ident| $shuffle:expr $(, $stream:ident)?) => {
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
            $(
                #[inline(always)]
                unsafe fn stream(self, to: &mut Self::Vector, v: Self::Vector) {
                    // SAFETY: `self` proves the instruction set, a vector is aligned, and the caller fences.
                    unsafe { std::arch::x86_64::$stream(std::ptr::from_mut(to).cast(), cast(v)) }
                }
            )?
        }
    };
}

macro_rules! real {
    ($real:ty, [$avx512:ident, $avx2:ident], $operations:tt) => {
        #[cfg(target_arch = "x86_64")]
        pulp_lanes!(
            pulp::x86::V4,
            $real,
            std::arch::x86_64::$avx512,
            $operations,
            |simd, v, order| cast(simd.avx512f._mm512_permutexvar_ps(cast(order.0), cast(v))),
            _mm512_stream_ps
        );
        #[cfg(target_arch = "x86_64")]
        pulp_lanes!(
            pulp::x86::V3,
            $real,
            std::arch::x86_64::$avx2,
            $operations,
            |simd, v, order| cast(
                simd.avx2._mm256_permutevar8x32_ps(cast(v), cast(cast::<_, [[u32; 8]; 2]>(order.0)[0]))
            ),
            _mm256_stream_ps
        );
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
