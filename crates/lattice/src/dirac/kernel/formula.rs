//! What one pass of the kernel computes. On the sites of one parity, and for each vector of a block,
//!
//! ```text
//! out = Γ ( P · H in + Q · other ) + c · out
//! H ψ(x) = Σ_μ w_μ [ (1 − γ_μ) U_μ(x) ψ(x+μ) + (1 + γ_μ) U_μ(x−μ)† ψ(x−μ) ]
//! ```
//!
//! where Γ is 1 or γ5, and P and Q are site-diagonal [`Factor`]s.

use crate::Parity;

/// The most vectors in one block.
pub const MAX_BLOCK: usize = 16;

/// `weight` · (B + i `twist` γ5 B′), where B and B′ are 1 or two Hermitian clover blocks on each site.
#[derive(Clone, Copy)]
pub(crate) struct Factor<'a, T> {
    pub weight: f64,
    pub blocks: Option<&'a [T]>,
    pub twist: f64,
    pub twisted_blocks: Option<&'a [T]>,
}

impl<T> Factor<'_, T> {
    pub fn number(weight: f64) -> Self {
        Self { weight, blocks: None, twist: 0.0, twisted_blocks: None }
    }

    pub fn adjoint(self) -> Self {
        Self { twist: -self.twist, ..self }
    }

    pub fn times(self, number: f64) -> Self {
        Self { weight: self.weight * number, ..self }
    }
}

/// A factor, and the block of vectors that it multiplies.
pub(crate) type Term<'a, T> = (Factor<'a, T>, &'a [&'a [T]]);

#[derive(Clone, Copy)]
pub(crate) struct Formula<'a, T> {
    pub to: Parity,
    /// P and `in`.
    pub hopped: Option<Term<'a, T>>,
    /// Q and `other`.
    pub local: Option<Term<'a, T>>,
    pub gamma5: bool,
    /// c.
    pub of_output: f64,
    /// By vector site: the hops that H keeps, as bits; `None` keeps all. A site left with no term is not written.
    pub only_hops: Option<&'a [u8]>,
}

impl<'a, T> Formula<'a, T> {
    /// out = 0 on the sites of parity `to`, to which the other methods add terms.
    pub fn onto(to: Parity) -> Self {
        Self { to, hopped: None, local: None, gamma5: false, of_output: 0.0, only_hops: None }
    }

    pub fn hopped(self, factor: Factor<'a, T>, vectors: &'a [&'a [T]]) -> Self {
        Self { hopped: Some((factor, vectors)), ..self }
    }

    pub fn local(self, factor: Factor<'a, T>, vectors: &'a [&'a [T]]) -> Self {
        Self { local: Some((factor, vectors)), ..self }
    }

    pub fn only_hops(self, hops: &'a [u8]) -> Self {
        Self { only_hops: Some(hops), ..self }
    }

    pub fn times_gamma5(self) -> Self {
        Self { gamma5: true, ..self }
    }

    pub fn plus_output(self, weight: f64) -> Self {
        Self { of_output: weight, ..self }
    }
}
