use krylov::Complex64;
use krylov::matrix_market::{Error, format_columns, parse};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn text(kind: &str, body: &str) -> String {
    format!("%%MatrixMarket matrix {kind}\n% a comment\n\n{}\n", body.replace(", ", "\n"))
}

#[test]
fn one_matrix_in_every_layout() {
    let real = [(0, 0, 2.0), (0, 1, -1.0), (1, 0, -1.0), (1, 1, 3.0)].map(|(i, j, x)| (i, j, Complex64::from(x)));
    let layouts = [
        ("coordinate real symmetric", "2 2 3, 1 1 2.0, 2 1 -1D0, 2 2 3"),
        ("coordinate integer symmetric", "2 2 3, 1 2 -1, 1 1 2, 2 2 3"),
        ("COORDINATE Real General", "2 2 5, 1 1 1.5, 2 1 -1, 1 2 -1, 2 2 3, 1 1 0.5"),
        ("coordinate real", "2 2 4, 1 1 2, 2 1 -1, 1 2 -1, 2 2 3"),
        ("array real general", "2 2, 2, -1, -1, 3"),
        ("array real symmetric", "2 2, 2, -1, 3"),
        ("array complex hermitian", "2 2, 2 0, -1 0, 3 0"),
    ];
    for (kind, body) in layouts {
        let matrix = parse(&text(kind, body)).unwrap();
        assert!(matrix.entries == real && matrix.check_hermitian().is_ok(), "{kind}");
    }
    let hermitian = parse(&text("coordinate complex hermitian", "2 2 1, 2 1 0 1")).unwrap();
    assert_eq!(hermitian.entries, [(0, 1, -Complex64::I), (1, 0, Complex64::I)]);
}

#[test]
fn lax_banners() {
    for start in ["%MatrixMarket", " %% matrixmarket", "%%%MatrixMarket\t", "% made by hand\n%%MatrixMarket"] {
        for rest in
            ["matrix coordinate unsigned-integer general\n2 1 1\n2 1 7", "vector coordinate real general\n2 1\n2 7"]
        {
            assert_eq!(parse(&format!("{start} {rest}")).unwrap().entries, [(1, 0, 7.0.into())]);
        }
    }
}

#[test]
fn an_offending_entry_is_named() {
    let cases = [
        ("coordinate real general", "3 3 2, 1 1 5, 3 2 1", (3, 2)),
        ("coordinate complex symmetric", "2 2 1, 2 1 0 1", (1, 2)),
        ("coordinate complex hermitian", "2 2 1, 2 2 1 1", (2, 2)),
        ("array real skew-symmetric", "2 2, 1", (1, 2)),
    ];
    for (kind, body, place) in cases {
        let error = parse(&text(kind, body)).unwrap().check_hermitian().unwrap_err();
        assert!(matches!(error, Error::NotHermitian { row, column, .. } if (row, column) == place), "{error}");
    }
}

#[test]
fn faults_name_their_line() {
    let cases = [
        ("2 2 1, 3 1 1", 5),
        ("2 2 1, 1 1 nan", 5),
        ("2 2 2, 1 1 1", 4),
        ("2 2 1, 1 1 1, 2 2 1", 6),
        ("2 2 2, 1 2 1, 2 1 1", 6),
        ("2 3 0", 4),
    ];
    for (body, at) in cases {
        assert!(
            matches!(parse(&text("coordinate real symmetric", body)), Err(Error::Syntax { line, .. }) if line == at),
            "{body}"
        );
    }
    assert!(
        parse(&text("array real general", "4000000000 4000000000, 1")).unwrap_err().to_string().contains("truncated")
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn written_columns_come_back_exactly(numbers in prop::collection::vec((prop::num::f64::NORMAL, prop::num::f64::NORMAL), 6)) {
        let values: Vec<Complex64> = numbers.into_iter().map(|(re, im)| Complex64::new(re, im)).collect();
        let matrix = parse(&format_columns(3, &values.chunks(3).map(<[_]>::to_vec).collect::<Vec<_>>())).unwrap();
        prop_assert!(matrix.entries.len() == 6 && matrix.entries.iter().all(|&(row, column, value)| value == values[3 * column + row]));
    }

    #[test]
    fn whatever_parses_lies_within_its_size(kind in "(array|coordinate) (real|complex|pattern) (general|symmetric|skew-symmetric)", body in "([0-3]( [0-3]){0,3}\n){1,5}") {
        if let Ok(matrix) = parse(&text(&kind, &body)) {
            prop_assert!(matrix.entries.iter().all(|&(row, column, _)| row < matrix.rows && column < matrix.columns));
        }
    }
}
