//! Preconditioners, GCR and the polynomials.

use std::cell::Cell;

use krylov::{Chebyshev, Complex64, Error, Operator, Options, Polynomial, Problem};

use crate::{Method, complex_normal, diagonal, methods, normal, true_residual};

fn with_gcr<S: krylov::Scalar>() -> impl Iterator<Item = (&'static str, Method<S>)> {
    let gcr: Method<S> = |a, problem, options| krylov::gcr(a, problem, options);
    methods().into_iter().chain([("gcr", gcr)])
}

#[test]
fn a_preconditioner_that_leaves_three_eigenvalues_solves_in_three_steps_at_any_scale() {
    let b = normal(300, 1);
    for scale in [1.0, 1e-250] {
        let entries: Vec<f64> = (1..=300).map(|i| scale * f64::from(i * i)).collect();
        let m = diagonal(&(0..300).map(|i| (1 + i % 3) as f64 / entries[i]).collect::<Vec<_>>());
        for (name, method) in with_gcr() {
            let result =
                method(&diagonal(&entries), Problem::many([&b, &b]).preconditioned_by(&m), &Options::default());
            if name.ends_with("-dr") || name == "block-cg" {
                assert!(matches!(result, Err(Error::Options(_))), "{name}");
                continue;
            }
            for column in result.unwrap().columns {
                assert!(true_residual(&entries, &column.x, &b) < 1e-8, "{name}");
                // BiCGStab is done halfway through its third iteration.
                assert_eq!(column.matvecs, if name == "bicgstab" { 5 } else { 3 }, "{name}");
            }
        }
    }
}

#[test]
fn gcr_takes_a_complex_operator_that_is_not_hermitian_and_a_changing_preconditioner() {
    const N: usize = 300;
    let a = krylov::from_fn(N, |x: &[Complex64], y: &mut [Complex64]| {
        (0..N).for_each(|i| y[i] = Complex64::new(1.2, 0.1 * (i % 5) as f64) * x[i] + x[(i + 1) % N]);
    });
    let calls = Cell::new(0);
    let inner_solve = krylov::from_fn(N, |r: &[Complex64], z: &mut [Complex64]| {
        calls.update(|calls| calls + 1);
        let rough = Options::default().with_tolerance(0.02 * f64::from(1 + calls.get() % 3));
        z.copy_from_slice(&krylov::gcr(&a, Problem::new(r), &rough).unwrap().columns[0].x);
    });
    let b = complex_normal(N, 2);
    let mut options = Options::default();
    options.directions = 2;
    let column = &krylov::gcr(&a, Problem::new(&b).preconditioned_by(&inner_solve), &options).unwrap().columns[0];
    let mut ax = vec![Complex64::ZERO; N];
    a.apply(&column.x, &mut ax);
    assert!(ax.iter().zip(&b).all(|(ax, b)| (ax - b).norm() < 1e-7) && column.matvecs <= 7);
    assert!(column.history.is_sorted_by(|earlier, later| later.residual <= earlier.residual));
}

fn values_at(entries: &[f64], polynomial: &Polynomial) -> Vec<f64> {
    let mut values = vec![f64::NAN; entries.len()];
    polynomial.of(&diagonal(entries)).apply(&vec![1.0; entries.len()], &mut values);
    values
}

#[test]
fn the_neumann_series_is_the_geometric_one() {
    let entries = [0.1, 0.7, 1.4];
    for terms in 1..6 {
        let series = Polynomial::neumann(terms, 1.3);
        let [sums, products] = [&series, &series.times_operator()].map(|polynomial| values_at(&entries, polynomial));
        for (i, entry) in entries.iter().enumerate() {
            let product = 1.0 - (1.0 - 1.3 * entry).powi(terms as i32);
            assert!((products[i] - product).abs() < 1e-14 && (sums[i] - product / (1.3 * entry)).abs() < 1e-14);
        }
    }
}

#[test]
fn the_polynomial_for_an_ellipse_leaves_a_chebyshev_residual() {
    let (entries, focus) = ([0.1, 0.6, 0.8, 1.4], 0.4);
    for terms in 1..9 {
        let chebyshev = |x: f64| (num_complex::Complex64::from(x).acos() * terms as f64).cos().re;
        let products = values_at(&entries, &Polynomial::for_ellipse(terms, 1.3, focus).times_operator());
        for (product, entry) in products.iter().zip(entries) {
            let residual = chebyshev((1.0 - 1.3 * entry) / focus) / chebyshev(1.0 / focus);
            assert!((1.0 - product - residual).abs() < 1e-12, "{terms} terms at {entry}");
        }
    }
}

#[test]
fn a_polynomial_keeps_its_values_in_powers_of_another_k() {
    let entries = [0.1, 0.6, 0.8, 1.4];
    let polynomial = Polynomial::neumann(7, 1.3).with_relaxation(1.0);
    for (value, entry) in values_at(&entries, &polynomial).iter().zip(entries) {
        let geometric_sum = (1.0 - (1.0 - 1.3 * entry).powi(7)) / (1.3 * entry);
        assert!((value - geometric_sum).abs() < 1e-12, "at {entry}");
    }
    // 1 + K = 0.5 + 1.5 (1 − A).
    assert_eq!(Polynomial::neumann(2, 1.5).with_relaxation(1.0).bound(), 2.0);
}

#[test]
fn the_gmres_polynomial_leaves_the_residual_of_minres() {
    let entries: Vec<f64> = (1..=500).map(|i| f64::from(i) / 260.0).collect();
    let v = normal(500, 3);
    let polynomial = Polynomial::gmres(&diagonal(&entries), &v, 6, 1.0).unwrap();
    let x: Vec<f64> = values_at(&entries, &polynomial).iter().zip(&v).map(|(p, v)| p * v).collect();
    let history =
        &krylov::minres(&diagonal(&entries), Problem::new(&v), &Options::default()).unwrap().columns[0].history;
    assert!((true_residual(&entries, &x, &v) / history[7].residual - 1.0).abs() < 1e-9);
    assert_eq!(Polynomial::gmres(&diagonal(&[1.0, 2.0, 2.0]), &[1.0; 3], 6, 0.5).unwrap().degree(), 1);
}

#[test]
fn the_filter_is_chebyshevs_polynomial_in_the_square() {
    let entries: Vec<f64> = (-50..=50).map(|i| f64::from(i) / 10.0).collect();
    let mut x = vec![1.0; entries.len()];
    Chebyshev::new(0.5, 5.0, 40).unwrap().apply(&diagonal(&entries), &mut [&mut x]);
    let t = |lambda: f64| match (25.25 - 2.0 * lambda * lambda) / 24.75 {
        s if s > 1.0 => (20.0 * s.acosh()).cosh(),
        s => (20.0 * s.max(-1.0).acos()).cos(),
    };
    assert!(x.iter().zip(entries).all(|(x, lambda)| (x - t(lambda) / t(0.0)).abs() < 1e-12));
}

#[test]
fn a_short_lanczos_run_finds_a_lone_outlier_from_below() {
    let mut entries: Vec<f64> = (0..100_000).map(|i| f64::from(i) / 50_000.0 - 1.0).collect();
    entries[7] = -1.03;
    let estimate = krylov::norm_estimate(&diagonal(&entries), 50).unwrap();
    assert!((1.029..1.03 + 1e-12).contains(&estimate), "{estimate}");
}

#[test]
fn ritz_pairs_of_filtered_vectors_are_the_low_pairs() {
    let low = [0.001, -0.002, 0.004];
    let entries: Vec<f64> = low.into_iter().chain((0..197).map(|i| 0.5 + f64::from(i) / 400.0)).collect();
    let a = crate::reflected(&entries);
    let mut vectors: Vec<_> = (0..5).map(|seed| complex_normal(200, seed)).collect();
    Chebyshev::new(0.5, 1.0, 60).unwrap().apply(&a, &mut vectors.iter_mut().map(|v| &mut v[..]).collect::<Vec<_>>());
    let pairs = krylov::ritz_pairs(&a, &vectors.iter().map(|v| &v[..]).collect::<Vec<_>>()).unwrap();
    assert_eq!(pairs.len(), 3);
    assert!((0..3).all(|i| (pairs.values()[i] - low[i]).abs() < 1e-12 && pairs.residuals()[i] < 1e-10));
}

#[test]
fn gcr_goes_on_after_steps_that_gain_nothing() {
    // No residual of a cyclic shift falls before the last step. The factor would make unscaled directions underflow.
    const ORDER: usize = 30;
    let shift =
        krylov::from_fn(ORDER, |x: &[f32], y: &mut [f32]| (0..ORDER).for_each(|i| y[(i + 1) % ORDER] = x[i] / 16.0));
    let mut b = [0.0; ORDER];
    b[0] = 1.0;
    let mut options = Options::default().with_tolerance(1e-5);
    options.directions = ORDER;
    let solution = krylov::gcr(&shift, Problem::new(&b), &options).unwrap();
    assert!(solution.converged() && solution.columns[0].matvecs == ORDER);
    assert!((solution.columns[0].x[ORDER - 1] - 16.0).abs() < 1e-4);
}
