//! The site-diagonal term A and its inverse, as factors for the kernel: a number for Wilson quarks, and otherwise
//! [clover](super::clover) blocks.
//!
//! No method needs all fields of blocks. So A⁻¹ on odd sites, and each field of a copy in another precision, is made
//! when it is first used.

use std::sync::{Arc, OnceLock};

use compute::simd::Pair;
use compute::simd::storage::{Storage, shared_or_rounded};
use compute::{Buffer, Isa, Real};

use super::clover::{Clover, WeakestBlock, inverse_fields};
use super::kernel::fixed_point::{magnitudes, packed_coefficients};
use super::kernel::formula::Factor;
use super::kernel::frame::Frame;
use super::kernel::layout::Layout;
use super::kernel::operand::CLOVER;
use crate::{Action, GaugeField, Parity, Result};

/// Real numbers that are shared, and perhaps not yet made.
struct Lazy<S> {
    values: OnceLock<Arc<Buffer<S>>>,
    make: Box<dyn Fn() -> Arc<Buffer<S>> + Send + Sync>,
}

// The maker only reads what never changes.
impl<S> std::panic::RefUnwindSafe for Lazy<S> {}

impl<S> Lazy<S> {
    fn new(make: impl Fn() -> Arc<Buffer<S>> + Send + Sync + 'static) -> Arc<Self> {
        Arc::new(Self { values: OnceLock::new(), make: Box::new(make) })
    }

    /// What a further copy is made from, without keeping it.
    fn for_copy(&self) -> Arc<Buffer<S>> {
        self.values.get().cloned().unwrap_or_else(&self.make)
    }

    fn get(&self) -> &[S] {
        // Made outside the lock: a waiting rayon thread may pick up another job on this operator.
        self.values.get().unwrap_or_else(|| {
            let values = (self.make)();
            self.values.get_or_init(|| values)
        })
    }
}

/// A or A⁻¹ on the sites of one parity, with the parts of a [`Factor`].
struct Term<S> {
    weight: f64,
    blocks: Option<Arc<Lazy<S>>>,
    twist: f64,
    twisted_blocks: Option<Arc<Lazy<S>>>,
}

impl<S> Term<S> {
    fn number(weight: f64, twist: f64) -> Self {
        Self { weight, blocks: None, twist, twisted_blocks: None }
    }

    fn factor(&self) -> Factor<'_, S> {
        let [blocks, twisted_blocks] =
            [&self.blocks, &self.twisted_blocks].map(|blocks| blocks.as_deref().map(Lazy::get));
        Factor { weight: self.weight, blocks, twist: self.twist, twisted_blocks }
    }
}

pub(crate) struct Diagonal<S> {
    /// By parity: A, then A⁻¹.
    terms: [[Term<S>; 2]; 2],
    /// The size of A and of A⁻¹ without the clover term.
    numbers: [f64; 2],
    pub weakest: Option<WeakestBlock>,
}

impl<T: Real> Diagonal<T> {
    /// Collective. `gauge` has the links of the clover term.
    pub fn new(gauge: &GaugeField, frame: &Frame, action: &Action, layout: &Arc<Layout>) -> Result<Self> {
        let d = action.diagonal();
        let mu = action.twist;
        let numbers = [d, d.recip()];
        if !action.has_clover() && action.cf == 1.0 {
            let terms =
                Parity::BOTH.map(|_| [Term::number(d, mu / d), Term::number((d + mu * mu / d).recip(), -mu / d)]);
            return Ok(Self { terms, numbers, weakest: None });
        }
        let Clover { even, odd, weakest } = Clover::new(gauge, frame, action, layout)?;
        let made = |field: Arc<Buffer<T>>| Lazy::new(move || Arc::clone(&field));
        let odd = Arc::new(odd);
        let odd_inverses = (0..even.len() - 1).map(|field| {
            let (odd, layout, action) = (Arc::clone(&odd), Arc::clone(layout), *action);
            Lazy::new(move || Arc::new(inverse_fields(&odd, Parity::Odd, &action, &layout).swap_remove(field)))
        });
        let odd: Vec<_> = [made(Arc::clone(&odd))].into_iter().chain(odd_inverses).collect();
        let terms = [even.into_iter().map(Arc::new).map(made).collect(), odd].map(|fields| {
            let mut fields = fields.into_iter();
            let itself = Term { weight: 1.0, blocks: fields.next(), twist: mu, twisted_blocks: None };
            [itself, Term { weight: 1.0, blocks: fields.next(), twist: -mu / d, twisted_blocks: fields.next() }]
        });
        Ok(Self { terms, numbers, weakest: Some(weakest) })
    }

    /// This term in another precision, and so in another layout.
    pub fn converted<U: Real>(&self, from: &Arc<Layout>, to: &Arc<Layout>) -> Diagonal<U> {
        self.map_blocks(
            |_, _, _| 1.0,
            |parity, _, blocks| {
                let from = Arc::clone(from);
                let to = Arc::clone(to);
                Lazy::new(move || Arc::new(to.repack::<U, T, CLOVER>(parity, &from, &blocks.for_copy())))
            },
        )
    }

    /// This term stored as `S`, in units that keep it within its range.
    pub fn stored_as<S: Storage<T>>(&self, isa: Isa) -> Diagonal<S> {
        self.map_blocks(
            |_, which, _| if S::IS_EXACT { 1.0 } else { self.numbers[which] },
            |_, unit, blocks| Lazy::new(move || shared_or_rounded(isa, unit.recip(), &blocks.for_copy())),
        )
    }

    /// `unit_of` is told the parity of a field of blocks, and whether it belongs to A (0) or to its inverse (1). `copy`
    /// is given the field with its parity and that unit.
    fn map_blocks<S>(
        &self,
        unit_of: impl Fn(Parity, usize, &Lazy<T>) -> f64,
        copy: impl Fn(Parity, f64, Arc<Lazy<T>>) -> Arc<Lazy<S>>,
    ) -> Diagonal<S> {
        let term = |parity: Parity, which: usize| {
            let old = &self.terms[parity as usize][which];
            let [(blocks, unit), (twisted_blocks, twisted_unit)] =
                [&old.blocks, &old.twisted_blocks].map(|blocks| match blocks {
                    Some(blocks) => {
                        let unit = unit_of(parity, which, blocks);
                        (Some(copy(parity, unit, Arc::clone(blocks))), unit)
                    }
                    None => (None, 1.0),
                });
            Term { weight: old.weight * unit, blocks, twist: old.twist * twisted_unit / unit, twisted_blocks }
        };
        let terms = Parity::BOTH.map(|parity| [term(parity, 0), term(parity, 1)]);
        Diagonal { terms, numbers: self.numbers, weakest: self.weakest }
    }
}

impl Diagonal<f32> {
    /// This term in fixed point, with each field in the unit of its largest entry. No even-odd operator needs A on even
    /// sites, so that is not made just to measure it, and has the unit `bound`.
    pub fn in_fixed_point(&self, lanes: usize, bound: f64) -> Diagonal<Pair> {
        let unit = |parity, which, blocks: &Lazy<f32>| match (parity, which) {
            (Parity::Even, 0) => bound,
            _ => magnitudes(blocks.get())[0],
        };
        self.map_blocks(unit, |_, unit, blocks| {
            Lazy::new(move || Arc::new(packed_coefficients(&blocks.for_copy(), lanes, unit)))
        })
    }
}

impl<S> Diagonal<S> {
    /// A on the sites of `parity`.
    pub fn itself(&self, parity: Parity) -> Factor<'_, S> {
        self.terms[parity as usize][0].factor()
    }

    /// A⁻¹ on the sites of `parity`.
    pub fn inverse(&self, parity: Parity) -> Factor<'_, S> {
        self.terms[parity as usize][1].factor()
    }
}
