//! What is to be solved, and who watches.

use std::ops::ControlFlow;

use crate::Cycle;

pub(crate) type Watcher<'a> = Box<dyn FnMut(&Progress<'_>) -> ControlFlow<()> + 'a>;

/// Right-hand sides, with optional initial guesses and an optional callback.
#[must_use]
pub struct Problem<'a, S> {
    pub(crate) sides: Vec<&'a [S]>,
    pub(crate) guesses: Vec<&'a [S]>,
    pub(crate) watcher: Option<Watcher<'a>>,
}

impl<'a, S> Problem<'a, S> {
    /// A x = b.
    pub fn new(b: &'a [S]) -> Self {
        Self::many([b])
    }

    /// One system for each right-hand side.
    pub fn many<B: AsRef<[S]> + ?Sized + 'a>(sides: impl IntoIterator<Item = &'a B>) -> Self {
        Self { sides: sides.into_iter().map(AsRef::as_ref).collect(), ..Self::none() }
    }

    /// No system: the restarted methods then find eigenpairs from a random vector.
    pub fn none() -> Self {
        Self { sides: Vec::new(), guesses: Vec::new(), watcher: None }
    }

    /// Starts the next system, the first on the first call, from `x` instead of zero.
    pub fn with_guess(mut self, x: &'a [S]) -> Self {
        self.guesses.push(x);
        self
    }

    /// Calls `watcher` after every iteration and every cycle. If it breaks, the method returns what it has.
    pub fn watch(self, watcher: impl FnMut(&Progress<'_>) -> ControlFlow<()> + 'a) -> Self {
        Self { watcher: Some(Box::new(watcher)), ..self }
    }
}

/// The state of a solve, as its watcher sees it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// The right-hand side that has just advanced.
    pub column: usize,
    /// The products spent on it.
    pub matvecs: usize,
    /// Its relative residual, as the recurrence estimates it.
    pub residual: f64,
    /// The cycle, if one of a restarted method has just ended.
    pub cycle: Option<&'a Cycle>,
}
