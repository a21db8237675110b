//! `quarkprop matrix` on hard matrices and odd files.

use crate::{Sandbox, assert_close, expect, numbers};

fn write_system(sandbox: &Sandbox, diagonal: &[f64]) {
    let n = diagonal.len();
    let entries: String = (1..).zip(diagonal).map(|(i, entry)| format!("{i} {i} {entry:e}\n")).collect();
    sandbox.write("a.mtx", format!("%%MatrixMarket matrix coordinate real symmetric\n{n} {n} {n}\n{entries}"));
    sandbox.write("b.mtx", format!("%%MatrixMarket matrix array real general\n{n} 1\n{}", "1\n".repeat(n)));
}

#[test]
fn the_default_solves_what_only_another_method_can() {
    let sandbox = Sandbox::new();
    let diagonal: Vec<f64> = (0..300).map(|i| 1e8f64.powf(f64::from(i) / 299.0)).collect();
    write_system(&sandbox, &diagonal);
    sandbox.fails("matrix a.mtx --rhs b.mtx --solver minres-dr", 3, &["missed"]);
    sandbox.ok("matrix a.mtx --rhs b.mtx --out x.mtx");
    let x = krylov::matrix_market::parse(str::from_utf8(&sandbox.read("x.mtx")).unwrap()).unwrap().entries;
    assert_close(&x.iter().zip(diagonal).map(|(x, a)| x.2.re * a).collect::<Vec<_>>(), &[1.0; 300], 2e-9);
}

#[test]
fn a_singular_system_is_named_with_its_least_squares_residual() {
    let sandbox = Sandbox::new();
    write_system(&sandbox, &(0..400).map(f64::from).collect::<Vec<_>>());
    let (out, log) = expect(3, &sandbox.command("matrix a.mtx --rhs b.mtx --json").output().unwrap());
    let solve = &serde_json::from_str::<serde_json::Value>(&out).unwrap()["solves"][0];
    assert!(solve["outcome"] == "singular" && log.contains("singular"), "{out}{log}");
    assert_close(&numbers(&solve["residual"]), &[0.05], 1e-9);
}

#[test]
fn eigenvalues_at_both_ends_of_the_range() {
    let sandbox = Sandbox::new();
    for scale in [1e-300, 1e297] {
        write_system(&sandbox, &(1..=300).map(|i| scale * f64::from(i)).collect::<Vec<_>>());
        let found = sandbox.ok_json("matrix a.mtx --rhs b.mtx --count 3 --json");
        assert_close(&numbers(&found["eigenvalues"]), &[scale, 2.0 * scale, 3.0 * scale], 1e-12);
    }
}

#[test]
fn gzip_is_expanded_up_to_a_limit_and_other_packing_is_named() {
    let sandbox = Sandbox::new();
    write_system(&sandbox, &[1.0, 3.0]);
    let script =
        "gzip -k a.mtx; tar czf a.tar.gz a.mtx; head -c 30 a.mtx.gz > cut.gz; head -c 300M /dev/zero | gzip > bomb.gz";
    expect(0, &sandbox.shell(script).output().unwrap());
    assert_close(&numbers(&sandbox.ok_json("matrix a.mtx.gz --json")["eigenvalues"]), &[1.0, 3.0], 1e-14);
    sandbox.fails("matrix a.tar.gz", 1, &["tar archive"]);
    sandbox.fails("matrix cut.gz", 1, &["cut.gz", "truncated"]);
    sandbox.fails("matrix bomb.gz", 1, &["expands to more than"]);
}
