//! The fast Dirac operator M = A + D, with A site-diagonal and D = −½ H joining sites of opposite parity.
//!
//! Eliminating the even sites from M x = b leaves
//!
//! ```text
//! S x_o = b_o − D A⁻¹ b_e,    S = A − D A⁻¹ D,    x_e = A⁻¹ (b_e − D x_o)
//! ```
//!
//! Q = γ5 S is Hermitian, with or without the clover term, and its residual has the norm of the full system's.
//! Powers of K = 1 − ω A⁻¹ S serve polynomial preconditioning.

mod clover;
mod crossing;
mod edges;
mod formula;
mod frame;
mod hopping;
mod kernel;
mod layout;
mod lookahead;
mod reference;
mod site;
mod slices;
mod vectors;

use std::sync::{Mutex, PoisonError};

use arrayvec::ArrayVec;
use compute::{Buffer, Isa};

use self::clover::Diagonal;
pub use self::clover::WeakestBlock;
use self::formula::{Factor, Formula, Term};
use self::frame::Frame;
use self::hopping::Hopping;
pub use self::hopping::Precision;
pub use self::reference::ReferenceDirac;
use crate::gauge::SU3_TOLERANCE;
use crate::{Action, Error, GaugeField, Lattice, Result, SpinorField};
use Parity::{Even, Odd};

/// The most vectors in one block.
pub const MAX_BLOCK: usize = 16;

/// D in units of H.
const D: f64 = -0.5;

/// Whether x + y + z + t is even or odd.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parity {
    /// The sites that even-odd preconditioning eliminates.
    Even,
    /// The sites on which the even-odd operator acts.
    Odd,
}

impl Parity {
    /// Even, then odd.
    pub const BOTH: [Self; 2] = [Even, Odd];
}

/// The Wilson-clover operator in precision `T`, on the SIMD kernel.
///
/// Its *vectors* are spinor fields on one parity in the kernel's own layout, gauge and spin basis: [`Buffer`]s of
/// [`vector_len`](Self::vector_len) numbers, made by [`pack`](Self::pack). They have the inner products of the fields,
/// and mean nothing to an operator on other links. A *block* is up to [`MAX_BLOCK`] of them; each link is loaded once
/// for the block. Every method that applies the operator is collective, and panics on a vector of another length or
/// alignment.
pub struct Dirac<T> {
    frame: Frame,
    hopping: Hopping<T>,
    diagonal: Diagonal<T>,
    even_scratch: Mutex<Vec<Buffer<T>>>,
}

impl<T: Precision> Dirac<T> {
    /// Collective: the operator on the fastest instruction set that all ranks have.
    pub fn new(gauge: &GaugeField, action: &Action) -> Result<Self> {
        let own = Isa::available();
        let names: Vec<&str> = own.iter().map(|isa| isa.name()).collect();
        let everyones = gauge.lattice().world().gather(names.join(" ").as_bytes());
        let shared = |isa: &Isa| everyones.iter().all(|names| String::from_utf8_lossy(names).contains(isa.name()));
        Self::with_isa(gauge, action, own.iter().copied().find(shared).unwrap_or_else(Isa::best))
    }

    /// Collective: the operator on a chosen instruction set.
    pub fn with_isa(gauge: &GaugeField, action: &Action, isa: Isa) -> Result<Self> {
        action.validate()?;
        let defect = gauge.defect(false);
        if defect > SU3_TOLERANCE {
            return Err(Error::NotProjected(defect));
        }
        let frame = Frame::new(gauge);
        let hopping = Hopping::new(gauge, &frame, action, isa);
        let diagonal = Diagonal::new(gauge, &frame, action, &hopping.layout)?;
        Ok(Self { frame, hopping, diagonal, even_scratch: Mutex::default() })
    }

    /// Where the operator acts.
    pub fn lattice(&self) -> &Lattice {
        &self.hopping.layout.lattice
    }

    /// The instruction set in use.
    pub fn isa(&self) -> Isa {
        self.hopping.isa
    }

    /// The clover block that is nearest to singular, if there is a clover term.
    pub fn weakest_clover_block(&self) -> Option<WeakestBlock> {
        match self.diagonal {
            Diagonal::Number(_) => None,
            Diagonal::Blocks { weakest, .. } => Some(weakest),
        }
    }

    /// y = H x, the hopping term onto the sites of parity `to`.
    pub fn hop(&self, to: Parity, x: &[&[T]], y: &mut [&mut [T]]) {
        self.pass(to, Some((Factor::number(1.0), x)), None, false, y);
    }

    /// y = Q x on odd sites, where Q is γ5 times the Schur complement: one matvec for each vector.
    pub fn apply_even_odd(&self, x: &[&[T]], y: &mut [&mut [T]]) {
        self.with_even_scratch(x.len(), |even| {
            self.eliminate(x, even);
            self.pass(Odd, Some((Factor::number(-D), &shared(even))), Some((self.diagonal.itself(Odd), x)), true, y);
        });
    }

    /// y = (1 − Kⁿ) x on odd sites, for n ≥ 1: n matvecs for each vector. K = 1 − ω A⁻¹ S, where A is the
    /// site-diagonal term and S the Schur complement.
    #[doc(hidden)]
    pub fn apply_neumann(&self, n: usize, omega: f64, x: &[&[T]], y: &mut [&mut [T]]) {
        self.powers_of_k(n, omega, x, y, |power| if power == n { (-1.0, 1.0) } else { (1.0, 0.0) });
    }

    /// y = (1 + K + … + Kⁿ⁻¹) x on odd sites, for n ≥ 1: n − 1 matvecs for each vector.
    #[doc(hidden)]
    pub fn sum_neumann(&self, n: usize, omega: f64, x: &[&[T]], y: &mut [&mut [T]]) {
        if n == 1 {
            self.pass(Odd, None, Some((Factor::number(1.0), x)), false, y);
        }
        self.powers_of_k(n - 1, omega, x, y, |_| (1.0, 1.0));
    }

    /// y = ω A⁻¹ γ5 r on odd sites, which turns Q x = r into (1 − K) x = y.
    #[doc(hidden)]
    pub fn neumann_source(&self, omega: f64, r: &[&[T]], y: &mut [&mut [T]]) {
        self.pass(Odd, None, Some((self.diagonal.inverse(Odd).times(omega), r)), true, y);
    }

    /// y = M x, or γ5 M x, on the whole lattice; `x` and `y` are an even vector followed by an odd one.
    pub fn apply_full(&self, x: &[T], y: &mut [T], gamma5: bool) {
        let ((x_even, x_odd), (y_even, y_odd)) = (x.split_at(self.vector_len()), y.split_at_mut(self.vector_len()));
        for (to, from, own, y) in [(Even, x_odd, x_even, y_even), (Odd, x_even, x_odd, y_odd)] {
            let local = (self.diagonal.itself(to), &[own][..]);
            self.pass(to, Some((Factor::number(D), &[from])), Some(local), gamma5, &mut [y]);
        }
    }

    /// M ψ.
    pub fn apply(&self, psi: &SpinorField) -> SpinorField {
        let mut product = Buffer::zeros(2 * self.vector_len());
        self.apply_full(&self.pack_full(psi), &mut product, false);
        self.unpack_full(&product)
    }

    /// γ5 (b_o − D A⁻¹ b_e), the right-hand side for Q.
    pub fn even_odd_source(&self, b: &SpinorField) -> Buffer<T> {
        let (mut even, mut odd) = (self.zeros(), self.zeros());
        self.pass(Even, None, Some((self.diagonal.inverse(Even), &[&self.pack(b, Even)])), false, &mut [&mut even]);
        let b_odd = self.pack(b, Odd);
        let local = (Factor::number(1.0), &[&b_odd[..]][..]);
        self.pass(Odd, Some((Factor::number(-D), &[&even])), Some(local), true, &mut [&mut odd]);
        odd
    }

    /// The solution of M x = b on all sites, from its odd part.
    pub fn full_solution(&self, b: &SpinorField, odd: &[T]) -> SpinorField {
        let (inverse, mut even) = (self.diagonal.inverse(Even), self.zeros());
        self.pass(
            Even,
            Some((inverse.times(-D), &[odd])),
            Some((inverse, &[&self.pack(b, Even)])),
            false,
            &mut [&mut even],
        );
        self.unpack([&even, odd])
    }

    /// even = A⁻¹ D x.
    fn eliminate(&self, x: &[&[T]], even: &mut [&mut [T]]) {
        self.pass(Even, Some((self.diagonal.inverse(Even).times(D), x)), None, false, even);
    }

    /// Starting from y = x, sets y = a K y + b x `steps` times, where `rule(step)` gives a and b.
    fn powers_of_k(
        &self,
        steps: usize,
        omega: f64,
        x: &[&[T]],
        y: &mut [&mut [T]],
        rule: impl Fn(usize) -> (f64, f64),
    ) {
        self.with_even_scratch(x.len(), |even| {
            for step in 1..=steps {
                let (a, b) = rule(step);
                let own = a * (1.0 - omega);
                let (of_x, of_y) = if step == 1 { (b + own, 0.0) } else { (b, own) };
                match step {
                    1 => self.eliminate(x, even),
                    _ => self.eliminate(&shared(y), even),
                }
                let hopped = Some((self.diagonal.inverse(Odd).times(a * omega * D), &shared(even)[..]));
                let local = (of_x != 0.0).then_some((Factor::number(of_x), x));
                self.hopping.run(Formula { to: Odd, hopped, local, gamma5: false, kept: of_y }, y);
            }
        });
    }

    fn pass(
        &self,
        to: Parity,
        hopped: Option<Term<'_, T>>,
        local: Option<Term<'_, T>>,
        gamma5: bool,
        out: &mut [&mut [T]],
    ) {
        self.hopping.run(Formula { to, hopped, local, gamma5, kept: 0.0 }, out);
    }

    fn with_even_scratch(&self, vectors: usize, work: impl FnOnce(&mut [&mut [T]])) {
        let pool = || self.even_scratch.lock().unwrap_or_else(PoisonError::into_inner);
        // Taken out rather than held locked: a waiting rayon thread may pick up another job on this operator.
        let mut scratch = std::mem::take(&mut *pool());
        scratch.resize_with(scratch.len().max(vectors), || self.zeros());
        work(&mut scratch.iter_mut().take(vectors).map(|v| &mut v[..]).collect::<ArrayVec<_, MAX_BLOCK>>());
        *pool() = scratch;
    }
}

fn shared<'a, T>(block: &'a [&mut [T]]) -> ArrayVec<&'a [T], MAX_BLOCK> {
    block.iter().map(|vector| &**vector).collect()
}
