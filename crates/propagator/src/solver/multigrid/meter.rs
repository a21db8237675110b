//! Counts the fine matvecs of a set-up, shows its progress, and cuts it short if the user asks.

use std::cell::{Cell, RefCell};

use krylov::{Operator, Step};

use crate::Result;
use crate::solver::watch::Watch;

/// All methods are collective.
pub struct Meter<'a, 'w> {
    watch: RefCell<&'a mut Watch<'w>>,
    /// The whole set-up's cost, and the part that is done, in matvecs.
    expected: f64,
    done: Cell<f64>,
    matvecs: Cell<usize>,
}

impl<'a, 'w> Meter<'a, 'w> {
    pub fn new(watch: &'a mut Watch<'w>, method: &'static str, expected: f64) -> Self {
        watch.begin_round(method, &[], None);
        Self { watch: RefCell::new(watch), expected, done: 0.0.into(), matvecs: 0.into() }
    }

    pub fn matvecs(&self) -> usize {
        self.matvecs.get()
    }

    /// Takes in work that held so many `matvecs`, and took as long as `cost` of them. An error if the user has asked
    /// to stop.
    pub fn advance(&self, matvecs: usize, cost: f64) -> Result<()> {
        self.check_not_stopped()?;
        self.matvecs.update(|count| count + matvecs);
        self.done.update(|done| done + cost);
        let mut watch = self.watch.borrow_mut();
        watch.progress.matvecs = self.matvecs.get();
        watch.progress.set_up = Some((self.done.get() / self.expected).min(0.99));
        let _ = watch.report();
        watch.check_not_stopped()
    }

    pub fn check_not_stopped(&self) -> Result<()> {
        self.watch.borrow().check_not_stopped()
    }

    /// `a` with its products counted. Once the user has asked to stop, they do nothing.
    pub fn on<A>(&self, a: A) -> Metered<'_, 'a, 'w, A> {
        Metered { meter: self, a }
    }
}

pub struct Metered<'m, 'a, 'w, A> {
    meter: &'m Meter<'a, 'w>,
    a: A,
}

impl<A> Metered<'_, '_, '_, A> {
    fn may_take(&self, matvecs: usize) -> bool {
        self.meter.advance(matvecs, matvecs as f64).is_ok()
    }
}

impl<A: Operator> Operator for Metered<'_, '_, '_, A> {
    type Scalar = A::Scalar;

    fn vector_len(&self) -> usize {
        self.a.vector_len()
    }

    fn apply(&self, x: &[A::Scalar], y: &mut [A::Scalar]) {
        self.apply_block(&[x], &mut [y]);
    }

    fn apply_block(&self, x: &[&[A::Scalar]], y: &mut [&mut [A::Scalar]]) {
        if self.may_take(x.len()) {
            self.a.apply_block(x, y);
        }
    }

    fn apply_step(&self, step: Step, x: &[&[A::Scalar]], y: &mut [&mut [A::Scalar]]) {
        if self.may_take(x.len()) {
            self.a.apply_step(step, x, y);
        }
    }

    fn lanes(&self) -> usize {
        self.a.lanes()
    }

    fn sum_over_processes(&self, values: &mut [f64]) {
        self.a.sum_over_processes(values);
    }

    fn is_root(&self) -> bool {
        self.a.is_root()
    }

    fn randomize(&self, seed: u64, x: &mut [A::Scalar]) {
        self.a.randomize(seed, x);
    }
}
