//! Distillation and disconnected loops: outside values, identities, and jobs that grow and resume.

use serde_json::json;

use super::campaigns::assert_same_folders;
use super::*;

/// Boundary phases, a twisted mass, two quarks, derivatives and baryons.
pub const DISTILLATION: &str = "--csw 1.1 --quark l:kappa=0.12,twist=0.1,boundary=0.3,0,0,0.6 --quark s:kappa=0.11 \
    --hadron meson:l,s --hadron xi:l,s --smear-links stout:0.1,2 --momentum 0,1,0 --tol 1e-12 \
    --distillation modes=3,slices=3,derivatives=2,baryons";
#[cfg(feature = "mpi")]
pub const LOOPS: &str = "--loops l,hits=3 --loops l,hits=2,minus=c --loops s,hits=2,minus=l,hopping=6 \
    --quark c:kappa=0.1,boundary=0.3,0,0,0.6";

fn hadrons(sandbox: &Sandbox, folder: &str, hadron: &str) -> (Value, Vec<f64>) {
    array_of(sandbox, folder, "two-point", &[("hadron", hadron)])
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs QUARKPROP_TEST_DATA")]
fn distillation_and_loops_have_the_values_of_an_independent_implementation() {
    let sandbox = Sandbox::with_outside_data();
    let cases = sandbox.json("data/reference/measurements.json");
    let [distilled, loops] = [&cases[6], &cases[7]].map(|case| {
        let [gauge, flags] = ["gauge", "flags"].map(|key| case[key].as_str().unwrap());
        sandbox.ok(&format!("solve --gauge data/gauge/{gauge} {flags} --out o"));
        format!("o/{gauge}")
    });
    let found = [
        ("highest Laplacian value", array_of(&sandbox, &distilled, "laplacian-eigenvalues", &[]).1[5 * 16..].to_vec()),
        ("pion", series_at(&hadrons(&sandbox, &distilled, "meson:l,l"), json!([[0, 0, 0], 15]))),
        ("meson 1, p = 0,0,1", series_at(&hadrons(&sandbox, &distilled, "meson:l,l"), json!([[0, 0, 1], 1]))),
        ("nucleon", series_at(&hadrons(&sandbox, &distilled, "nucleon:l"), json!([[0, 0, 0]]))),
    ];
    found.iter().for_each(|(name, series)| assert_close(series, &numbers(&cases[6]["values"][name]), 1e-6));

    let (entry, hits) = array_of(&sandbox, &loops, "loops", &[]);
    assert_eq!(entry["shape"], json!([64, 16, 4]));
    for gamma in [0, 1, 11, 15] {
        for (place, exact) in numbers(&cases[7]["values"][format!("exact loop {gamma}")]).into_iter().enumerate() {
            let errors = Vec::from_iter(hits[8 * gamma + place..].iter().step_by(128).map(|hit| hit - exact));
            let spread = (errors.iter().map(|error| error * error).sum::<f64>() / 64.0).sqrt();
            assert!(
                errors.iter().sum::<f64>().abs() < 4.0 * 8.0 * spread + 1e-12 && spread < 1.0,
                "{gamma}: {errors:?}"
            );
        }
    }
}

#[test]
fn with_all_modes_distillation_is_the_sum_over_point_sources() {
    let sandbox = Sandbox::with_field("2x2x2x4");
    let physics = DISTILLATION.split("--distillation").next().unwrap();
    sandbox.ok(&format!("solve --gauge g {physics} --distillation modes=24,slices=3,baryons --out modes"));
    let sources: String = (0..8).map(|n| format!(" --source point:{},{},{},3", n % 2, n / 2 % 2, n / 4)).collect();
    let physics = physics.replace("--smear-links stout:0.1,2", "--source-smearing point");
    sandbox.ok(&format!("solve --gauge g {physics} {sources} --write none --out points"));
    let points = sandbox.json("points/g/report.json");
    for hadron in ["meson:l,l", "nucleon:l", "nucleon:s", "meson:l,s", "xi:l,s"] {
        let is_it = |entry: &&Value| entry["kind"] == "two-point" && entry["labels"]["hadron"] == hadron;
        let each = points["results"]
            .as_array()
            .unwrap()
            .iter()
            .filter(is_it)
            .map(|entry| values_of(&sandbox, "points/g", entry));
        let sum = each.reduce(|a, b| a.iter().zip(b).map(|(a, b)| a + b).collect()).unwrap();
        assert_close(&hadrons(&sandbox, "modes/g", hadron).1, &sum, 1e-9);
    }
}

#[test]
fn distilled_hadrons_are_gauge_invariant() {
    let sandbox = Sandbox::with_field("4x4x4x4");
    sandbox.ok("convert g h --format nersc --gauge-fix landau");
    sandbox.ok(&format!("solve --gauge g h {DISTILLATION} --out o"));
    for hadron in ["meson:l,l", "nucleon:l", "meson:l,s", "xi:l,s"] {
        assert_close(&hadrons(&sandbox, "o/g", hadron).1, &hadrons(&sandbox, "o/h", hadron).1, 1e-8);
    }
}

#[test]
fn slices_hits_and_momenta_are_added_without_solving_anything_twice() {
    let sandbox = Sandbox::with_field("4x2x4x4");
    let job = |flags: &str| format!("solve --gauge g --quark l:kappa=0.12 --ape 3,1 {flags}");
    let steps = [
        ("--distillation modes=3,slices=2", 12),
        ("--distillation modes=3,slices=0,derivatives=1,baryons --momentum 1,0,0", 12),
        ("--loops l,hits=3", 3),
        ("--loops l,hits=5 --quark s:kappa=0.11", 2 + 24),
    ];
    for (flags, solves) in steps {
        let line = job(&format!("{flags} --out grown --extend"));
        assert!(sandbox.ok(&format!("{line} --dry-run")).contains(&format!("  {solves} solves")), "{flags}");
        assert_eq!(count_solves(&sandbox, &line), solves, "{flags}");
    }
    let all = "--quark s:kappa=0.11 --distillation modes=3,slices=2,0,derivatives=1,baryons --momentum 1,0,0 --loops l,hits=5";
    sandbox.ok(&job(&format!("{all} --out whole")));
    assert_same_folders(&sandbox, "grown/g", "whole/g");

    for (lost, solves) in [("laplacian-modes-t1", 0), ("perambulator-s-t2", 12), ("baryon-elementals-p1_0_0", 0)] {
        std::fs::remove_file(sandbox.path(&format!("whole/g/{lost}.npy"))).unwrap();
        assert_eq!(count_solves(&sandbox, &job(&format!("{all} --out whole"))), solves, "{lost}");
    }
    assert_same_folders(&sandbox, "grown/g", "whole/g");
    sandbox.fails(&job("--distillation modes=4 --out grown --extend"), 1, &["the modes of distillation"]);
    sandbox.fails(&job("--loops l,hits=6,seed=2 --out grown --extend"), 1, &["seed or estimator"]);
}

#[test]
fn a_stopped_job_keeps_its_columns_and_hits() {
    let sandbox = Sandbox::with_field("4x4x4x4");
    for (name, flags) in [("loops", "--loops l,hits=96"), ("modes", "--distillation modes=24,slices=1")] {
        let job = format!("solve --gauge g --quark l:kappa=0.15 --solver cg {flags} --out {name}");
        let log = std::fs::File::create(sandbox.path("log")).unwrap();
        let mut running = sandbox.command(&job).stderr(log).spawn().unwrap();
        let solved = || String::from_utf8_lossy(&sandbox.read("log")).matches("INFO column ").count();
        wait_until(|| solved() > 0);
        send_signal("TERM", running.id());
        assert_eq!(running.wait().unwrap().code(), Some(75));
        assert_eq!(count_solves(&sandbox, &job), 96 - solved(), "{flags}");
        sandbox.ok(&format!("{job}-whole"));
        assert_same_folders(&sandbox, &format!("{name}/g"), &format!("{name}-whole/g"));
    }
}

#[test]
fn only_the_hits_that_missed_are_solved_again() {
    let sandbox = Sandbox::with_field("4x4x4x4");
    let job = "solve --gauge g --quark l:kappa=0.12 --momentum 1,0,0 --extend";
    sandbox.ok(&format!("{job} --loops l,hits=2 --out o"));
    let missed = sandbox.command(&format!("{job} --loops l,hits=5 --max-matvecs 3 --out o")).output().unwrap();
    assert!(String::from_utf8_lossy(&missed.stdout).contains("MISSED"));
    assert_eq!(count_solves(&sandbox, &format!("{job} --out o")), 3);
    sandbox.ok(&format!("{job} --loops l,hits=5 --out whole"));
    assert_same_folders(&sandbox, "o/g", "whole/g");
}

#[test]
fn analyze_fits_distilled_hadrons_and_plots_loops() {
    let sandbox = Sandbox::new();
    sandbox.ok("generate --dims 4x2x2x8 --beta 5.9 --sweeps 5 --count 3 --out conf");
    let job = "--quark l:kappa=0.12 --distillation modes=3,slices=0,5,baryons --loops l,hits=2 --save-deflation";
    assert!(sandbox.ok(&format!("solve --gauge conf.* {job} --out o")).contains("hopping-parameter expansion"));
    let table = sandbox.ok("analyze o --fit 1:2");
    assert!(["pion", "nucleon", "distillation", "3 modes"].iter().all(|word| table.contains(word)), "{table}");
    assert!(String::from_utf8_lossy(&sandbox.read("o/analysis.html")).contains("Disconnected loops of l"));
}

#[test]
fn what_has_no_meaning_is_refused_by_name() {
    let sandbox = Sandbox::with_field("2x2x2x4");
    let cases = [
        ("--distillation modes=25", "only 24 modes"),
        ("--distillation modes=3,slices=4", "slice 4 lies outside"),
        ("--distillation modes=3,slices=0 --open", "open boundary"),
        ("--distillation modes=3,derivatives=3", "0, 1 or 2"),
        ("--distillation modes=2,baryons", "three modes"),
        ("--distillation slices=1", "modes=N"),
        ("--source distillation:1", "--distillation"),
        ("--loops x,hits=2", "no quark \"x\""),
        ("--loops l", "hits=N"),
        ("--loops l,hits=0", "number of hits"),
        ("--loops l,hits=2,hopping=3", "even"),
        ("--loops l,hits=2,modes=33", "at most 32 modes"),
        ("--loops l,hits=2,minus=l", "difference is zero"),
        ("--loops l,hits=2,one-end=yes", "twisted mass"),
        ("--loops l,hits=2,split-even=yes", "second quark"),
        ("--loops l,hits=2,minus=s,split-even=yes", "only by their masses"),
        ("--loops l,hits=2 --loops l,hits=3", "twice"),
    ];
    for (flags, cause) in cases {
        let line = format!("solve --gauge g --quark l:kappa=0.12 --quark s:kappa=0.11,csw=1 {flags} --out o");
        let output = sandbox.command(&line).output().unwrap();
        let log = String::from_utf8_lossy(&output.stderr);
        assert!(matches!(output.status.code(), Some(1 | 2)) && log.contains(cause), "{flags}: {log}");
    }
}
