//! A constant through some points of a series: which points, and the fits without and with their correlations.

use std::ops::RangeInclusive;

use lattice::Complex64;

use super::statistics::{Estimate, Jackknife};

pub type Series = Jackknife<Vec<f64>>;
pub type Window = RangeInclusive<usize>;

/// A point is too noisy to say where a plateau is beyond this relative error.
const NOISY: f64 = 0.3;
/// Fewer bins say too little of correlations, however much those are shrunk.
const FEWEST_BINS: usize = 8;
/// With so many bins for each point the correlations are taken as they are.
const BINS_PER_POINT: usize = 10;

/// A fit that weighs the points by the inverse of their covariance.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct CorrelatedFit {
    /// The constant.
    pub value: Estimate,
    /// χ² over the degrees of freedom, which are one fewer than the points.
    pub chi_squared_per_dof: f64,
    /// The share by which the correlations were shrunk toward zero: 0 if there were enough bins.
    pub shrinkage: f64,
}

/// The window of an effective mass.
#[derive(Clone)]
pub enum MassWindow {
    Given(Window),
    /// To be chosen, and to end no later than this one, which serves where there are no errors to go by.
    Chosen(Window),
}

impl MassWindow {
    pub fn bounds(&self) -> &Window {
        let (Self::Given(window) | Self::Chosen(window)) = self;
        window
    }

    /// A chosen one lies in the longest run of points that are not too noisy, and reaches its end.
    pub fn for_series(&self, masses: &Series) -> Window {
        let Self::Chosen(default) = self else { return self.bounds().clone() };
        let estimates = masses.estimates();
        let times: Vec<usize> = (1..=*default.end()).collect();
        let is_clear = |t: &usize| estimates[*t].error < NOISY * estimates[*t].value.abs();
        let run = times.split(|t| !is_clear(t)).rev().max_by_key(|run| run.len()).unwrap_or_default();
        let (Some(&first), Some(&last)) = (run.first(), run.last()) else { return default.clone() };
        widest_plateau(masses, (first..last.max(first + 1)).map(|start| start..=last).collect())
    }
}

/// The first of some ever narrower windows whose constant agrees with that of the next two, to one standard error of
/// the difference.
pub fn widest_plateau(series: &Series, mut windows: Vec<Window>) -> Window {
    /// A shift this far below the result's own error does not matter, however well it is known.
    const NEGLIGIBLE: f64 = 0.25;
    let constants: Vec<_> = windows.iter().map(|window| series.plateau(window.clone())).collect();
    let agree = |wide: &Jackknife<f64>, narrow: &Jackknife<f64>| {
        let shift = Jackknife::join(&[wide.clone(), narrow.clone()]).map(|both| both[0] - both[1]).estimate();
        shift.value.abs() <= shift.error.max(NEGLIGIBLE * narrow.estimate().error)
    };
    let is_flat = |&i: &usize| constants[i + 1..].iter().take(2).all(|narrow| agree(&constants[i], narrow));
    windows.swap_remove((0..windows.len()).find(is_flat).unwrap_or(0))
}

/// `None` for a single point, or if there are too few bins: fewer than eight, or no more than there are points.
pub fn correlated_fit(series: &Series, window: &Window) -> Option<CorrelatedFit> {
    let points = series.map(|series| series[window.clone()].to_vec());
    let estimates = points.estimates();
    let size = estimates.len();
    let bins = points.samples().len();
    if size < 2 || bins < FEWEST_BINS.max(size + 1) || !estimates.iter().all(|estimate| estimate.error > 0.0) {
        return None;
    }
    let (correlations, best_shrinkage) = correlations(&points, &estimates);
    let shrinkage = if bins < BINS_PER_POINT * size { best_shrinkage } else { 0.0 };
    let shrunk =
        |(n, r): (usize, &f64)| Complex64::from(if n / size == n % size { 1.0 } else { (1.0 - shrinkage) * r });
    let inverse = krylov::invert_large(&correlations.iter().enumerate().map(shrunk).collect::<Vec<_>>())?;
    let precision = |i: usize, j: usize| inverse[i * size + j].re / (estimates[i].error * estimates[j].error);

    let row_sums: Vec<f64> = (0..size).map(|i| (0..size).map(|j| precision(i, j)).sum()).collect();
    let total: f64 = row_sums.iter().sum();
    let value = points.weighted_sum(&row_sums).map(|sum| sum / total).estimate();
    let residual = |i: usize| estimates[i].value - value.value;
    let chi_squared: f64 =
        (0..size * size).map(|n| residual(n / size) * precision(n / size, n % size) * residual(n % size)).sum();
    Some(CorrelatedFit { value, chi_squared_per_dof: chi_squared / (size - 1) as f64, shrinkage })
}

/// The correlation matrix, and the shrinkage of least expected error: the variance of its entries off the diagonal,
/// over their square.
fn correlations(points: &Series, estimates: &[Estimate]) -> (Vec<f64>, f64) {
    let samples = points.samples();
    let bins = samples.len() as f64;
    let standardised = |i: usize| {
        let mean = samples.iter().map(|sample| sample[i]).sum::<f64>() / bins;
        samples.iter().map(|sample| (sample[i] - mean) * (bins - 1.0).sqrt() / estimates[i].error).collect::<Vec<_>>()
    };
    let deviations: Vec<Vec<f64>> = (0..estimates.len()).map(standardised).collect();
    let mut matrix = Vec::new();
    let mut variance = 0.0;
    let mut square = 0.0;
    for (i, a) in deviations.iter().enumerate() {
        for (j, b) in deviations.iter().enumerate() {
            let products = || a.iter().zip(b).map(|(a, b)| a * b);
            let r = products().sum::<f64>() / bins;
            if i != j {
                variance += products().map(|product| (product - r).powi(2)).sum::<f64>() / (bins * (bins - 1.0));
                square += r * r;
            }
            matrix.push(r);
        }
    }
    (matrix, (variance / square).min(1.0))
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;

    /// `mean` plus noise of this size, whose neighbours in time have a correlation of 0.8.
    fn ensemble(
        seed: u64,
        count: usize,
        slices: usize,
        mean: impl Fn(f64) -> f64,
        noise: impl Fn(f64) -> f64,
    ) -> Series {
        let mut rng = lattice::internal::keyed_rng(&[seed]);
        let mut normal = || (0..12).map(|_| rng.random::<f64>()).sum::<f64>() - 6.0;
        let mut draw = |_| {
            let mut z = normal();
            let point = |t: usize| {
                z = 0.8 * z + 0.6 * normal();
                mean(t as f64) + noise(t as f64) * z
            };
            (0..slices).map(point).collect()
        };
        Jackknife::of_mean(&(0..count).map(&mut draw).collect::<Vec<_>>(), 1)
    }

    #[test]
    fn a_chosen_window_leaves_out_the_excited_state_and_the_noise() {
        for (count, slices, mass, gap, growth) in
            [(30, 16, 0.4, 0.7, 0.0), (200, 32, 1.0, 0.5, 0.25), (15, 48, 0.1, 0.3, 0.0)]
        {
            let pull = |seed| {
                let masses =
                    ensemble(seed, count, slices, |t| mass + 0.5 * (-gap * t).exp(), |t| 0.02 * (growth * t).exp());
                let window = MassWindow::Chosen(slices / 2..=slices - 1).for_series(&masses);
                let fit = masses.plateau(window).estimate();
                (fit.value - mass) / fit.error
            };
            let pulls: Vec<f64> = (0..40).map(pull).collect();
            let bias = pulls.iter().sum::<f64>() / 40.0;
            assert!(bias.abs() < 1.0 && pulls.iter().filter(|pull| pull.abs() > 3.0).count() <= 4, "{pulls:.1?}");
        }
    }

    #[test]
    fn chi_squared_is_one_for_each_degree_of_freedom_and_sees_a_slope() {
        let fit =
            |seed, count, slope: f64| correlated_fit(&ensemble(seed, count, 6, |t| 1.0 + slope * t, |_| 0.1), &(0..=5));
        let mean = (0..100).map(|seed| fit(seed, 300, 0.0).unwrap().chi_squared_per_dof).sum::<f64>() / 100.0;
        assert!((mean - 1.0).abs() < 0.2, "{mean}");
        let sloped = fit(1, 300, 0.02).unwrap();
        assert!(sloped.chi_squared_per_dof > 10.0 && sloped.shrinkage == 0.0);
        assert!(fit(1, 12, 0.0).unwrap().shrinkage > 0.05 && fit(1, 7, 0.0).is_none());
    }
}
