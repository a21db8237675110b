use crate::{Sandbox, expect};

#[test]
fn bad_values_are_named_and_nothing_is_written() {
    let sandbox = Sandbox::with_field("4x4x4x4");
    let cases = [
        ("--kappa 0", 1, "kappa"),
        ("--kappa -0.1", 1, "-0.1"),
        ("--kappa nan", 1, "NaN"),
        ("--mass -4", 1, "mass"),
        ("--kappa 0.1,0.1", 1, "twice"),
        ("--kappa 0.1 --xi0 0", 1, "xi0"),
        ("--kappa 0.1 --source point:0,0,0,4", 1, "point:0,0,0,4 lies outside"),
        ("--kappa 0.1 --source wall:9", 1, "outside"),
        ("--kappa 0.1 --source file:nowhere.npy", 1, "nowhere.npy"),
        ("--kappa 0.1 --source file:g", 1, "LIME"),
        ("--kappa 0.1 --tol 1e-30", 1, "1e-30 is unreachable"),
        ("--kappa 0.1 --slice-tol -1", 1, "slice-tol"),
        ("--kappa 0.1 --tol -1", 1, "tolerance"),
        ("--kappa 0.1 --basis 20 --keep 20", 1, "less than basis"),
        ("--kappa 0.1 --smear 50,10", 1, "unstable"),
        ("--kappa 0.1 --smear-sink", 1, "need smear"),
        ("--kappa 0.1 --memory 1M", 1, "memory"),
        ("--kappa 0.1 --dims 4x4x4x5", 1, "odd"),
        ("--kappa 0.1 --dims 4x4x4x8", 1, "not 4x4x4x8"),
        ("--kappa 0.1 --ranks 1x1x1x2", 1, "these can: 1x1x1x1"),
        ("--kappa 0.1 --out g/below", 1, "not a directory"),
        ("--kappa 0.1 --mass 0.1", 2, "cannot be used with"),
        ("--kappa 0.1 --solver gmres", 2, "minres-dr"),
        ("--kappa 0.1 --shard 2/2", 2, "from 0"),
        ("--kappa 0.1 --source plane:1", 2, "wall:T"),
        ("", 2, "--kappa"),
    ];
    cases
        .iter()
        .for_each(|(flags, status, cause)| sandbox.fails(&format!("solve --gauge g {flags}"), *status, &[cause]));
    sandbox.fails("generate --dims 3x4x4x4 --beta 6 --out new", 1, &["odd"]);
    sandbox.fails("generate --dims 1024x1024x1024x512 --beta 6 --out new", 1, &["memory"]);
    sandbox.fails("generate --dims 4x4x4x4 --beta -1 --out new", 1, &["beta"]);
    sandbox.fails("generate --dims 4x4x4x4 --beta 6 --out g", 1, &["--overwrite"]);
    sandbox.fails("convert g g --format milc", 1, &["--overwrite"]);
    sandbox.fails("eigen --gauge g --kappa 0.1 --count 0", 1, &["count"]);
    sandbox.fails("info .", 1, &["directory"]);
    sandbox.fails("analyze .", 1, &["no report.json"]);
    sandbox.fails("verify g", 1, &["g: "]);
    assert_eq!(sandbox.list(""), ["g"]);
}

#[test]
fn a_miss_is_marked_and_gives_exit_3_every_time() {
    let sandbox = Sandbox::with_field("4x4x4x4");
    for (out, flags) in [("limit", "--max-matvecs 10"), ("rounding", "--tol 1e-16 --source z4:0")] {
        let line = format!("solve --gauge g --kappa 0.15 {flags} --out {out}");
        sandbox.fails(&line, 3, &["missed the tolerance"]);
        sandbox.fails(&line, 3, &[]);
        let report = sandbox.json(&format!("{out}/g/report.json"));
        assert!(report["converged"] == false && report["propagators"][0]["solves"][0]["converged"] == false);
    }
    sandbox.fails("verify limit/g", 3, &[]);
    sandbox.fails("analyze limit", 1, &["missed"]);
}

#[test]
fn unstable_smearing_is_a_warning_in_the_log_and_the_report() {
    let sandbox = Sandbox::with_field("2x2x2x2");
    for (flags, advice) in
        [("--smear 4,16", "24 steps"), ("--smear 1,4 --ape 1.5,3", "at least 2"), ("--smear 4,24", "")]
    {
        let line = format!("solve --gauge g --kappa 0.1 {flags} --out o --overwrite");
        let (_, log) = expect(0, &sandbox.command(&line).output().unwrap());
        for text in [log, sandbox.json("o/g/report.json")["warnings"].to_string()] {
            assert!(text.contains("unstable") != advice.is_empty() && text.contains(advice), "{text}");
        }
    }
}

#[test]
fn a_closed_pipe_is_no_panic() {
    let (_, log) =
        expect(0, &Sandbox::new().shell("set -o pipefail; quarkprop completions bash | true").output().unwrap());
    assert_eq!(log, "");
}
