//! One right-hand side, its iterate and its history.

use compute::{Buffer, Real};

use crate::Sample;
use crate::algebra::Space;
use crate::{Column, Error, Outcome};

const MAX_SAMPLES: usize = 2048;

/// b and x are both scaled by `scale`, so that no square overflows or underflows.
pub(crate) struct System<'b, T> {
    pub column: usize,
    pub b: &'b [T],
    pub scale: f64,
    pub b_norm: f64,
    pub x: Buffer<T>,
    pub x_is_zero: bool,
    pub matvecs: usize,
    /// The relative residual, as last recomputed and as last estimated.
    pub residual: f64,
    pub estimate: f64,
    pub last_judged: f64,
    /// The outcome if the residual should turn out not to have fallen.
    pub if_stuck: Outcome,
    pub outcome: Option<Outcome>,
    history: Vec<Sample>,
    samples_offered: usize,
    sample_every: usize,
}

impl<'b, T: Real> System<'b, T> {
    pub fn new(space: &Space<'_, T>, column: usize, b: &'b [T], guess: Option<&[T]>) -> Result<Self, Error> {
        let mean_size = |x: &[T], what| {
            let n = space.order.max(1) as f64;
            let [mean] =
                space.reduce(space.sweep(1, [], |at, []| [at.of(x).iter().map(|x| x.widen().abs() / n).sum()]));
            if mean.is_finite() { Ok(mean) } else { Err(Error::NotFinite(what)) }
        };
        let (mut scale, mut b_norm) = (1.0, space.norm(b));
        if !(1e-6..1e6).contains(&b_norm) {
            let limit = T::max_value().widen().log2() - 2.0;
            scale = (-mean_size(b, "a right-hand side")?.log2()).clamp(-limit, limit).round().exp2();
            b_norm = space.reduce(space.update(&mut space.zeros(), 0.0, [(scale, b)]))[0].sqrt();
        }
        let (mut x, guess) = (space.zeros(), guess.filter(|_| b_norm > 0.0));
        if let Some(guess) = guess {
            mean_size(guess, "an initial guess")?;
            space.update(&mut x, 0.0, [(scale, guess)]);
        }
        let residual = f64::from(b_norm > 0.0);
        Ok(Self {
            column,
            b,
            scale,
            b_norm,
            x,
            x_is_zero: guess.is_none(),
            matvecs: 0,
            residual,
            estimate: residual,
            last_judged: f64::INFINITY,
            if_stuck: Outcome::Stagnated,
            outcome: (b_norm == 0.0).then_some(Outcome::Converged),
            history: Vec::with_capacity(MAX_SAMPLES),
            samples_offered: 0,
            sample_every: 1,
        })
    }

    /// Adds the estimate to the history, which is thinned out whenever it is full.
    pub fn note_estimate(&mut self) {
        let sample = Sample { matvecs: self.matvecs, residual: self.estimate };
        let history = &mut self.history;
        if history.len() == MAX_SAMPLES {
            let mut keep = false;
            history.retain(|_| {
                keep = !keep;
                keep
            });
            self.sample_every *= 2;
        }
        if self.samples_offered.is_multiple_of(self.sample_every) {
            history.push(sample);
        }
        self.samples_offered += 1;
    }

    pub fn finish(mut self, space: &Space<'_, T>) -> Column<T> {
        if self.scale != 1.0 {
            space.scale(&mut self.x, self.scale.recip());
        }
        self.history.shrink_to_fit();
        let Self { x, residual, matvecs, history, .. } = self;
        Column { x, outcome: self.outcome.unwrap_or(Outcome::Stopped), residual, matvecs, history }
    }
}
