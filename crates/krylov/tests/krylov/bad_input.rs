//! The right answer or a typed error, never a hang or a false success.

use krylov::{Error, Options, Outcome, Problem};

use crate::{diagonal, methods, normal, true_residual};

fn one_to(n: u32) -> Vec<f64> {
    (1..=n).map(f64::from).collect()
}

#[test]
fn a_zero_right_hand_side_has_the_zero_solution() {
    let (zero, guess) = (vec![0.0; 200], normal(200, 1));
    for (name, method) in methods() {
        let solution =
            method(&diagonal(&one_to(200)), Problem::many([&zero, &guess]).with_guess(&guess), &Options::default())
                .unwrap();
        assert!(
            solution.converged() && solution.columns[0].x[..] == zero && solution.columns[0].residual == 0.0,
            "{name}"
        );
    }
}

#[test]
fn right_hand_sides_of_any_size() {
    for ((name, method), scale) in methods().into_iter().flat_map(|method| [(method, 1e-300), (method, 1e300)]) {
        let b = normal(200, 2);
        let scaled: Vec<f64> = b.iter().map(|b| b * scale).collect();
        let solution = method(&diagonal(&one_to(200)), Problem::new(&scaled), &Options::default()).unwrap();
        let x: Vec<f64> = solution.columns[0].x.iter().map(|x| x / scale).collect();
        assert!(solution.converged() && true_residual(&one_to(200), &x, &b) < 1.01e-8, "{name}");
    }
}

#[test]
fn options_and_lengths_are_checked() {
    let (a, b) = (diagonal(&one_to(200)), normal(200, 3));
    let default = Options::default;
    for (name, method) in methods() {
        for options in [
            default().with_basis(20, 20),
            default().with_tolerance(f64::NAN),
            default().with_eigenpairs(41, 1e-8),
            default().with_cycles(0),
        ] {
            assert!(matches!(method(&a, Problem::new(&b), &options), Err(Error::Options(_))), "{name}");
        }
        assert!(matches!(method(&a, Problem::new(&b[1..]), &default()), Err(Error::Length { .. })), "{name}");
    }
}

#[test]
fn a_basis_larger_than_the_matrix() {
    for ((name, method), n) in methods().into_iter().flat_map(|method| [0, 1, 2, 7, 100, 101].map(|n| (method, n))) {
        let solution =
            method(&diagonal(&one_to(n)), Problem::new(&normal(n as usize, 4)), &Options::default()).unwrap();
        assert!(solution.converged(), "{name}, order {n}");
        assert!(
            solution
                .deflation
                .values()
                .iter()
                .take(30)
                .zip(one_to(n))
                .all(|(value, exact)| (value - exact).abs() < 1e-11)
        );
    }
}

#[test]
fn nan_is_an_error_wherever_it_is() {
    let (mut spoilt, b) = (one_to(200), normal(200, 5));
    spoilt[17] = f64::NAN;
    for (name, method) in methods() {
        let cases = [
            (&spoilt, Problem::new(&b)),
            (&one_to(200), Problem::new(&spoilt)),
            (&one_to(200), Problem::new(&b).with_guess(&spoilt)),
        ];
        for (entries, problem) in cases {
            assert!(
                matches!(method(&diagonal(entries), problem, &Options::default()), Err(Error::NotFinite(_))),
                "{name}"
            );
        }
    }
}

#[test]
fn a_singular_operator_solves_only_what_can_be_solved() {
    let mut entries = one_to(300);
    entries[0] = 0.0;
    let mut consistent = normal(300, 6);
    consistent[0] = 0.0;
    for (name, method) in methods() {
        let solution =
            method(&diagonal(&entries), Problem::many([&consistent, &consistent]), &Options::default()).unwrap();
        assert!(
            solution.columns.iter().all(|column| true_residual(&entries, &column.x, &consistent) <= 1e-8),
            "{name}"
        );
        for entries in [&entries, &vec![0.0; 300]] {
            let result = method(&diagonal(entries), Problem::new(&normal(300, 6)), &Options::default());
            assert_ne!(result.unwrap().columns[0].outcome, Outcome::Converged, "{name}");
        }
    }
}

#[test]
fn an_operator_that_is_not_hermitian() {
    let a =
        krylov::from_fn(300, |x: &[f64], y: &mut [f64]| (0..300).for_each(|i| y[i] = 1.1 * x[i] + x[(i + 1) % 300]));
    for (name, method) in methods() {
        let result = method(&a, Problem::new(&normal(300, 7)), &Options::default());
        match name {
            "bicgstab" => assert!(result.unwrap().converged()),
            _ => assert!(matches!(result, Err(Error::NotHermitian(_))), "{name}"),
        }
    }
}

#[test]
fn an_unreachable_tolerance_ends_soon() {
    for (name, method) in methods() {
        let solution =
            method(&diagonal(&one_to(300)), Problem::new(&normal(300, 8)), &Options::default().with_tolerance(1e-30))
                .unwrap();
        let column = &solution.columns[0];
        assert!(
            column.outcome == Outcome::Stagnated && column.residual < 1e-15 && column.matvecs < 2500,
            "{name}: {column:?}"
        );
    }
}
