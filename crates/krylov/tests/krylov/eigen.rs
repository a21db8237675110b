use krylov::{Complex64, Options, Problem, Which, eigenpairs};

use crate::{diagonal, indefinite, normal, reflected, restarted};

#[test]
fn each_part_of_the_spectrum() {
    let entries = indefinite(1);
    for (which, key) in
        [(Which::NearestZero, f64::abs as fn(f64) -> f64), (Which::Smallest, |x| x), (Which::Largest, |x| -x)]
    {
        let mut exact = entries.clone();
        exact.sort_by(|a, b| key(*a).total_cmp(&key(*b)));
        let mut options = Options::default().with_eigenpairs(6, 1e-9);
        options.which = which;
        let by_solves =
            restarted().map(|(_, method)| method(&diagonal(&entries), Problem::new(&normal(1000, 2)), &options));
        for solution in
            by_solves.chain([eigenpairs(&diagonal(&entries), Problem::none(), &options)]).map(Result::unwrap)
        {
            assert!(
                solution.converged() && (0..6).all(|i| (solution.deflation.values()[i] - exact[i]).abs() < 1e-12),
                "{which:?}"
            );
        }
    }
}

#[test]
fn all_copies_of_degenerate_and_zero_eigenvalues() {
    let low = [[0.0; 2].to_vec(), [-0.1; 7].to_vec(), [0.15; 9].to_vec()].concat();
    let rest = (0..600).map(|i| (0.3 + f64::from(i) / 100.0) * if i % 2 == 0 { 1.0 } else { -1.0 });
    let a = reflected(&low.iter().copied().chain(rest).collect::<Vec<_>>());
    for count in [1, 5, 14, 18] {
        let found = eigenpairs(&a, Problem::none(), &Options::default().with_eigenpairs(count, 1e-9)).unwrap();
        let (values, vectors) = (found.deflation.values(), found.deflation.vectors());
        assert!(
            found.converged() && values.len() == count && values.iter().zip(&low).all(|(a, b)| (a - b).abs() < 1e-12),
            "{values:?}"
        );
        for (i, j) in (0..count).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let product: Complex64 = vectors[i].iter().zip(&vectors[j][..]).map(|(a, b)| a.conj() * b).sum();
            assert!((product - f64::from(i == j)).norm() < 1e-9);
        }
    }
}

#[test]
fn the_whole_spectrum_of_tiny_and_trivial_matrices() {
    for entries in [vec![3.0], vec![-1.0, 2.0, 2.0, 5.0], vec![0.0; 5], vec![2.0; 150]] {
        let count = entries.len().min(20);
        let found = eigenpairs(&diagonal(&entries), Problem::none(), &Options::default().with_eigenpairs(count, 1e-12))
            .unwrap();
        assert!(found.converged() && (0..count).all(|i| (found.deflation.values()[i] - entries[i]).abs() < 1e-13));
    }
}

#[test]
fn copies_that_hide_in_a_tight_cluster() {
    for seed in 1..=12 {
        let cluster = normal(10, seed).into_iter().zip(0..).map(|(x, i)| x * 10f64.powi(-9 + i / 2));
        let entries: Vec<f64> = [0.0; 8].into_iter().chain(cluster).chain(normal(150, seed + 100)).collect();
        let found =
            eigenpairs(&diagonal(&entries), Problem::none(), &Options::default().with_eigenpairs(6, 3e-12)).unwrap();
        let values = found.deflation.values();
        assert!(found.converged() && values.iter().all(|value| value.abs() < 1e-11), "{seed}: {values:?}");
    }
}
