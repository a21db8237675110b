//! The jackknife, and the fits that are done inside it.

/// A value with its standard error. The error is NaN from a single bin, and both are where the value is undefined.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The value on the whole ensemble.
    pub value: f64,
    /// Its jackknife error.
    pub error: f64,
}

/// A quantity on the whole ensemble, then with each bin left out in turn.
#[derive(Clone, Debug)]
pub struct Jackknife<V>(Vec<V>);

impl Jackknife<Vec<f64>> {
    /// The mean of one series for each configuration, in bins of `bin`. The last bin takes any left over.
    /// Entries that are NaN are missing, and are left out.
    pub fn of_mean(series: &[Vec<f64>], bin: usize) -> Self {
        let bins = (series.len() / bin).max(1);
        // By bin and entry: the sum and the number of the known values.
        let mut parts = vec![vec![[0.0; 2]; series[0].len()]; bins];
        let mut totals = parts[0].clone();
        for (i, one) in series.iter().enumerate() {
            for sums in [&mut parts[(i / bin).min(bins - 1)], &mut totals] {
                for ([sum, count], value) in sums.iter_mut().zip(one).filter(|(_, value)| !value.is_nan()) {
                    *sum += value;
                    *count += 1.0;
                }
            }
        }
        let without = |part: &Vec<[f64; 2]>| {
            totals.iter().zip(part).map(|(total, part)| (total[0] - part[0]) / (total[1] - part[1])).collect()
        };
        let whole = totals.iter().map(|[sum, count]| sum / count).collect();
        Self([whole].into_iter().chain(parts.iter().filter(|_| bins > 1).map(without)).collect())
    }

    pub fn estimates(&self) -> Vec<Estimate> {
        (0..self.0[0].len()).map(|t| self.map(|series| series[t]).estimate()).collect()
    }

    /// The constant that fits the entries `window`, each weighted by its inverse variance.
    pub fn plateau(&self, window: std::ops::RangeInclusive<usize>) -> Jackknife<f64> {
        let points = self.map(|series| series[window.clone()].to_vec());
        points.weighted_sum(&weights(&points.estimates()))
    }

    pub fn weighted_sum(&self, weights: &[f64]) -> Jackknife<f64> {
        self.map(|series| series.iter().zip(weights).map(|(y, w)| w * y).sum())
    }
}

impl<V> Jackknife<V> {
    /// One for each bin that is left out.
    pub fn samples(&self) -> &[V] {
        &self.0[1..]
    }

    pub fn map<U>(&self, function: impl FnMut(&V) -> U) -> Jackknife<U> {
        Jackknife(self.0.iter().map(function).collect())
    }
}

impl Jackknife<f64> {
    pub fn estimate(&self) -> Estimate {
        let value = self.0[0];
        let samples = &self.0[1..];
        let n = samples.len() as f64;
        let mean = samples.iter().sum::<f64>() / n;
        let variance = (n - 1.0) / n * samples.iter().map(|x| (x - mean).powi(2)).sum::<f64>();
        Estimate { value, error: variance.sqrt() }
    }

    /// Several quantities of one ensemble as one series.
    pub fn join(parts: &[Self]) -> Jackknife<Vec<f64>> {
        Jackknife((0..parts[0].0.len()).map(|sample| parts.iter().map(|part| part.0[sample]).collect()).collect())
    }
}

/// The mean of those values that are not NaN.
pub fn mean_of_known(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let known = values.filter(|value| !value.is_nan());
    known.clone().sum::<f64>() / known.count() as f64
}

/// Inverse variances that add up to 1, or equal weights if an error is missing.
pub fn weights(estimates: &[Estimate]) -> Vec<f64> {
    let known = estimates.iter().all(|estimate| estimate.error > 0.0);
    let raw: Vec<f64> = estimates.iter().map(|estimate| if known { estimate.error.powi(-2) } else { 1.0 }).collect();
    raw.iter().map(|weight| weight / raw.iter().sum::<f64>()).collect()
}

/// The intercept and slope of the least-squares line, for weights that add up to 1.
pub fn line(x: &[f64], y: &[f64], weights: &[f64]) -> (f64, f64) {
    let mean = |f: &dyn Fn(usize) -> f64| weights.iter().enumerate().map(|(i, weight)| weight * f(i)).sum::<f64>();
    let x_mean = mean(&|i| x[i]);
    let y_mean = mean(&|i| y[i]);
    let slope = mean(&|i| (x[i] - x_mean) * (y[i] - y_mean)) / mean(&|i| (x[i] - x_mean).powi(2));
    (y_mean - slope * x_mean, slope)
}

/// For t below Lt/2, the m with C(t)/C(t + 1) = cosh m(Lt/2 − t) / cosh m(Lt/2 − t − 1), after folding C about Lt/2.
pub fn cosh_masses(c: &[f64]) -> Vec<f64> {
    let n = c.len();
    let half = c.len() / 2;
    let folded = |t: usize| c[t] + c[(n - t) % n];
    let solve = |t: usize| {
        let target = (folded(t) / folded(t + 1)).ln();
        let far = (half - t) as f64;
        let log_ratio = |m: f64| m + (-2.0 * m * far).exp().ln_1p() - (-2.0 * m * (far - 1.0)).exp().ln_1p();
        // The logarithm of the ratio rises with m, and lies between m − ln 2 and m.
        let mut low = target;
        let mut high = target + 1.0;
        for _ in 0..60 {
            let middle = 0.5 * (low + high);
            *if log_ratio(middle) < target { &mut low } else { &mut high } = middle;
        }
        if target > 0.0 { low } else { f64::NAN }
    };
    (0..half).map(solve).collect()
}

/// ln C(t)/C(t + 1).
pub fn log_masses(c: &[f64]) -> Vec<f64> {
    c.windows(2).map(|pair| (pair[0] / pair[1]).ln()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_jackknife_error_of_a_mean_is_the_standard_error() {
        let series = [1.0, 2.0, 4.0, 9.0].map(|x| vec![x]);
        let Estimate { value, error } = Jackknife::of_mean(&series, 1).estimates()[0];
        assert!(value == 4.0 && (error - (38.0f64 / 12.0).sqrt()).abs() < 1e-14);
        // The bins' means are 1.5 and 6.5.
        assert!((Jackknife::of_mean(&series, 2).estimates()[0].error - 2.5).abs() < 1e-14);
        assert!(Jackknife::of_mean(&series[..1], 1).estimates()[0].error.is_nan());
    }

    #[test]
    fn a_single_state_has_a_flat_effective_mass() {
        let meson: Vec<f64> = (0..16).map(|t| -3.0 * (0.37 * (8.0 - f64::from(t))).cosh()).collect();
        let baryon: Vec<f64> = (0..16).map(|t| (-0.37 * f64::from(t)).exp()).collect();
        assert!(cosh_masses(&meson).iter().chain(&log_masses(&baryon)).all(|m| (m - 0.37).abs() < 1e-12));
    }

    #[test]
    fn a_line_through_points_on_a_line() {
        let (intercept, slope) = line(&[1.0, 2.0, 5.0], &[1.0, 4.0, 13.0], &[0.2, 0.7, 0.1]);
        assert!((intercept + 2.0).abs() < 1e-13 && (slope - 3.0).abs() < 1e-13);
    }
}
