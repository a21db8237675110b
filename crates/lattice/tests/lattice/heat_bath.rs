use lattice::HeatBath;

use crate::with_threads;

/// The mean plaquette and its error from ten bins.
fn plaquette(dims: &str, beta: f64, sweeps: usize) -> (f64, f64) {
    let mut chain = HeatBath::new(dims.parse().unwrap(), beta, 1).unwrap();
    let mut next = || {
        chain.sweep();
        chain.field().plaquette()
    };
    let series: Vec<f64> = (0..40 + sweeps).map(|_| next()).skip(40).collect();
    let bins: Vec<f64> = series.chunks(sweeps / 10).map(|bin| bin.iter().sum::<f64>() / bin.len() as f64).collect();
    let mean = bins.iter().sum::<f64>() / 10.0;
    (mean, (bins.iter().map(|bin| (bin - mean).powi(2)).sum::<f64>() / 90.0).sqrt())
}

#[test]
fn the_plaquette_at_beta_6_is_the_known_one() {
    let (mean, error) = plaquette("10x10x10x10", 6.0, 60);
    assert!(error < 3e-4 && (mean - 0.5937).abs() < 3.0 * error, "{mean} ± {error}");
}

#[test]
fn the_plaquette_at_strong_coupling_follows_its_series() {
    let (beta, (mean, error)) = (1.0f64, plaquette("4x4x4x4", 1.0, 400));
    let series = beta / 18.0 + beta.powi(2) / 216.0 - 5.0 * beta.powi(4) / 93312.0;
    assert!(error < 6e-4 && (mean - series).abs() < 3.0 * error, "{mean} ± {error}");
}

#[test]
fn a_seed_fixes_the_field_for_any_threads() {
    let field = |seed| {
        let mut chain = HeatBath::new("4x6x2x8".parse().unwrap(), 5.7, seed).unwrap();
        (0..3).for_each(|_| chain.sweep());
        chain.field().fingerprint()
    };
    assert!([2, 5].into_iter().all(|threads| with_threads(threads, || field(1)) == with_threads(1, || field(1))));
    assert_ne!(field(1), field(2));
}
