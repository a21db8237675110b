//! Counts the fine matvecs of a set-up, shows its progress, and cuts it short if the user asks.

use std::cell::{Cell, RefCell};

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
        self.watch.borrow().check_not_stopped()?;
        self.matvecs.update(|count| count + matvecs);
        self.done.update(|done| done + cost);
        let mut watch = self.watch.borrow_mut();
        watch.progress.matvecs = self.matvecs.get();
        watch.progress.set_up = Some((self.done.get() / self.expected).min(0.99));
        let _ = watch.report();
        watch.check_not_stopped()
    }
}
