//! Whether a strategy is on course to beat its candidate, judged by the residuals of one round.

/// The part of its allowance that a round may spend before it has gained anything: BiCGStab often starts on a plateau.
const HEAD_START: f64 = 0.25;
/// A candidate is only an estimate, and so must promise this much to be preferred.
const MARGIN: f64 = 1.1;
/// The margin where the whole solve is forecast from a short stretch of it. A steady method gets none, as it only slows down.
const FORECAST_MARGIN: f64 = 1.5;

/// What the candidate would cost, in matvecs of the strategy on trial.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub set_up: f64,
    pub per_column: f64,
    pub columns: f64,
    pub tolerance: f64,
    /// Whether the strategy on trial converges steadily.
    pub is_steady: bool,
}

impl Budget {
    /// What a column may take, once this many columns' worth of the work is done.
    pub fn allowance(&self, columns_done: f64) -> f64 {
        self.per_column + self.set_up / (self.columns - columns_done).max(0.5)
    }
}

pub struct Pace {
    budget: Budget,
    /// The part of its digits that each column has.
    done: Vec<f64>,
    /// The round's matvecs so far, with the mean of `done` then.
    history: Vec<(usize, f64)>,
    /// What a whole column is expected to take.
    pub forecast: f64,
}

impl Pace {
    pub fn new(budget: Budget, residuals: impl Iterator<Item = f64>) -> Self {
        let done: Vec<f64> = residuals.map(|residual| part_done(residual, budget.tolerance)).collect();
        Self { budget, history: vec![(0, mean(&done))], done, forecast: 0.0 }
    }

    /// Takes in a column's residual after so many matvecs of the round.
    pub fn is_on_course(&mut self, column: usize, matvecs: usize, residual: f64) -> bool {
        self.done[column] = self.done[column].max(part_done(residual, self.budget.tolerance));
        let done = mean(&self.done);
        self.history.push((matvecs, done));
        let spent = matvecs as f64;
        let allowance = self.budget.allowance(done * self.done.len() as f64);
        let at_start = self.history[0].1;
        self.forecast = spent / (done - at_start).max(0.01);
        if spent > allowance * (HEAD_START + (MARGIN - HEAD_START) * (done - at_start)) {
            return false;
        }
        // The first digits come easily, so a first round is also judged by its later half.
        if at_start < 0.1 && spent > 0.8 * HEAD_START * allowance {
            let halfway = self.history[self.history.partition_point(|&(earlier, _)| 2 * earlier <= matvecs) - 1];
            let rate = (matvecs - halfway.0) as f64 / (done - halfway.1).max(0.01);
            self.forecast = spent + (1.0 - done) * rate;
            let margin = if self.budget.is_steady { 1.0 } else { FORECAST_MARGIN };
            return self.forecast <= margin * allowance;
        }
        true
    }
}

fn part_done(residual: f64, tolerance: f64) -> f64 {
    if residual < 1.0 { (residual.ln() / tolerance.ln()).min(1.0) } else { 0.0 }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len().max(1) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Where a column whose residual goes like this is given up, against a candidate that costs 600 a column.
    fn given_up_at(is_steady: bool, residual: impl Fn(f64) -> f64) -> Option<usize> {
        let budget = Budget { set_up: 2400.0, per_column: 400.0, columns: 12.0, tolerance: 1e-10, is_steady };
        let mut pace = Pace::new(budget, [1.0].into_iter());
        let mut open = (10..).step_by(10).take_while(|&matvecs| residual(matvecs as f64) > 1e-10);
        open.find(|&matvecs| !pace.is_on_course(0, matvecs, residual(matvecs as f64)))
    }

    #[test]
    fn a_steady_fall_is_given_up_only_if_it_costs_more_than_the_rival() {
        assert_eq!(given_up_at(false, |matvecs| 1e-10_f64.powf(matvecs / 600.0)), None);
        assert!(given_up_at(false, |matvecs| 1e-10_f64.powf(matvecs / 1200.0)).is_some_and(|matvecs| matvecs < 150));
    }

    #[test]
    fn a_steady_method_is_judged_by_its_rate_after_the_easy_digits() {
        let taking = |total: f64| move |matvecs: f64| 0.1_f64.powf((matvecs / 20.0).min(2.0) + 8.0 * matvecs / total);
        assert_eq!(given_up_at(true, taking(500.0)), None);
        assert!(given_up_at(true, taking(700.0)).is_some_and(|matvecs| matvecs < 150));
    }

    #[test]
    fn a_fall_like_a_power_is_given_up_early_despite_its_good_start() {
        assert!(given_up_at(false, |matvecs| matvecs.powf(-1.5)).is_some_and(|matvecs| matvecs < 150));
    }
}
