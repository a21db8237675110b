//! The site-diagonal term A and its inverse, as factors for the kernel: a number for Wilson quarks, and otherwise
//! [clover](super::clover) blocks.
//!
//! A copy in another precision makes each field of blocks when it is first used, since no method needs them all.

use std::sync::{Arc, OnceLock};

use compute::simd::storage::{Storage, shared_or_rounded};
use compute::{Buffer, Isa, Real};

use super::clover::{Clover, WeakestBlock};
use super::kernel::formula::Factor;
use super::kernel::frame::Frame;
use super::kernel::layout::Layout;
use super::kernel::pass::CLOVER;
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

/// A or A⁻¹ on the sites of one parity.
struct Term<S> {
    weight: f64,
    blocks: Option<Arc<Lazy<S>>>,
}

impl<S> Term<S> {
    fn factor(&self) -> Factor<'_, S> {
        Factor { weight: self.weight, blocks: self.blocks.as_deref().map(Lazy::get) }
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
    /// Collective.
    pub fn new(gauge: &GaugeField, frame: &Frame, action: &Action, layout: &Layout) -> Result<Self> {
        let numbers = [action.diagonal(), action.diagonal().recip()];
        if !action.has_clover() {
            let terms = Parity::BOTH.map(|_| numbers.map(|weight| Term { weight, blocks: None }));
            return Ok(Self { terms, numbers, weakest: None });
        }
        let Clover { blocks, weakest } = Clover::new(gauge, frame, action, layout)?;
        let term = |blocks: Arc<Buffer<T>>| Term { weight: 1.0, blocks: Some(Lazy::new(move || Arc::clone(&blocks))) };
        Ok(Self { terms: blocks.map(|pair| pair.map(Arc::new).map(term)), numbers, weakest: Some(weakest) })
    }

    /// The same in another precision, and so in another layout.
    pub fn converted<U: Real>(&self, from: &Arc<Layout>, to: &Arc<Layout>) -> Diagonal<U> {
        self.map_blocks(|parity, _, blocks| {
            let from = Arc::clone(from);
            let to = Arc::clone(to);
            let convert = move || {
                let blocks = blocks.for_copy();
                Arc::new(to.pack::<U, CLOVER>(parity, |index| from.read(&blocks, index)))
            };
            Term { weight: 1.0, blocks: Some(Lazy::new(convert)) }
        })
    }

    /// The same stored as `S`, in units that keep it within its range.
    pub fn stored_as<S: Storage<T>>(&self, isa: Isa) -> Diagonal<S> {
        self.map_blocks(|_, size, blocks| {
            let weight = if S::IS_EXACT { 1.0 } else { size };
            Term { weight, blocks: Some(Lazy::new(move || shared_or_rounded(isa, weight.recip(), &blocks.for_copy()))) }
        })
    }

    /// `change` is given a field's parity, and about the size of its blocks.
    fn map_blocks<S>(&self, change: impl Fn(Parity, f64, Arc<Lazy<T>>) -> Term<S>) -> Diagonal<S> {
        let term = |parity: Parity, which: usize| match &self.terms[parity as usize][which] {
            Term { blocks: Some(blocks), .. } => change(parity, self.numbers[which], Arc::clone(blocks)),
            &Term { weight, blocks: None } => Term { weight, blocks: None },
        };
        let terms = Parity::BOTH.map(|parity| [term(parity, 0), term(parity, 1)]);
        Diagonal { terms, numbers: self.numbers, weakest: self.weakest }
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
