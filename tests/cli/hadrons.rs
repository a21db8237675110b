//! Named quarks, their hadrons and three-point functions, and the analysis of those.

use std::process::Stdio;

use crate::{Sandbox, assert_close, assert_same_results, expect, numbers, read_npy};

/// Three quarks, of which one has a twist, from two sources.
pub const JOB: &str = "solve --gauge g --csw 1.1 --quark s:kappa=0.11,boundary=0.3,0,0,1 --quark l:kappa=0.12,csw=1.2 \
                       --quark t:mass=0.4,twist=0.1 --hadron all --momentum 1,0,0 --source point:1,2,3,6 --source wall:0 \
                       --three-point nucleon:l,sink=3,projector=mixed,momentum=0,1,0 --three-point pion:t,sink=2,4 \
                       --transfer 0,1,-1 --smear 1,2 --smear-sink --write none";

#[track_caller]
pub fn assert_same_job(sandbox: &Sandbox, found: &str, expected: &str) {
    let reports = [found, expected].map(|out| sandbox.json(&format!("{out}/g/report.json")));
    assert_same_results(&reports[0], &reports[1]);
    let [first, second] = reports.each_ref().map(|report| report["three_points"].as_array().unwrap());
    assert!(
        !first.is_empty() && first.iter().map(|entry| &entry["file"]).eq(second.iter().map(|entry| &entry["file"]))
    );
    for entry in first {
        let array = |out: &str| read_npy(&sandbox.read(&format!("{out}/g/{}", entry["file"].as_str().unwrap()))).1;
        assert_close(&array(found), &array(expected), 1e-7);
    }
    assert_eq!(sandbox.list(&format!("{found}/g")), sandbox.list(&format!("{expected}/g")));
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs QUARKPROP_TEST_DATA")]
fn the_reference_hadrons_and_three_point_functions() {
    let (sandbox, name) = (Sandbox::with_outside_data(), "nersc_4x4x4x8_two_row_f64_le.nersc");
    let reference = sandbox.json("data/reference/physics.json");
    sandbox.ok(&format!("solve --gauge data/gauge/{name} {} --out o", reference["flags"].as_str().unwrap()));
    let report = sandbox.json(&format!("o/{name}/report.json"));
    for (hadron, expected) in reference["hadrons"].as_object().unwrap() {
        let entry = report["hadrons"].as_array().unwrap().iter().find(|entry| entry["hadron"] == *hadron).unwrap();
        assert_close(&numbers(&entry["values"]), &numbers(expected), 1e-7);
    }
    for case in reference["three_points"].as_array().unwrap() {
        let is_case =
            |entry: &&serde_json::Value| ["hadron", "line", "projector"].iter().all(|key| entry[key] == case[key]);
        let entry = report["three_points"].as_array().unwrap().iter().find(is_case).unwrap();
        let transfer = entry["transfers"].as_array().unwrap().iter().position(|q| *q == case["transfer"]).unwrap();
        let (shape, data) = read_npy(&sandbox.read(&format!("o/{name}/{}", entry["file"].as_str().unwrap())));
        assert!(shape == [2, 20, 8] && entry["sink"] == 4);
        for (row, expected) in case["rows"].as_object().unwrap() {
            assert_close(&data[16 * (20 * transfer + row.parse::<usize>().unwrap())..][..16], &numbers(expected), 1e-7);
        }
    }
}

#[test]
fn wrong_quarks_hadrons_and_sinks_are_refused_before_any_solve() {
    let sandbox = Sandbox::with_field("2x2x2x6");
    let cases = [
        ("--quark s", 2, "quark s needs kappa"),
        ("--quark s:kapa=0.1", 2, "unknown key"),
        ("--quark s:kappa=0.1,mass=1", 2, "not both"),
        ("--quark s:kappa=-1", 1, "kappa must be positive"),
        ("--quark s:kappa=0.1,clover=thin", 1, "quark s: "),
        ("--quark L:kappa=0.1", 1, "named twice"),
        ("--quark a/b:kappa=0.1", 1, "letters, digits"),
        ("--kappa 0.1", 2, "with --quark"),
        ("--hadron kaon:l", 2, "sigma-star"),
        ("--hadron lambda:l", 2, "takes 2"),
        ("--hadron xi:l,s", 1, "no quark \"s\""),
        ("--hadron all --source z2:all", 1, "makes a propagator"),
        ("--three-point pion:l", 2, "sink=T"),
        ("--three-point pion:l,sink=2,projector=mixed", 2, "for the nucleon"),
        ("--three-point pion:l,sink=6", 1, "1 to 5"),
        ("--three-point pion:l,sink=2,2", 1, "twice"),
        ("--three-point pion:l,sink=3 --open --source wall:2", 1, "open boundary"),
        ("--transfer 1,0,0", 1, "needs three-point"),
    ];
    for (flags, status, cause) in cases {
        sandbox.fails(&format!("solve --gauge g --quark l:kappa=0.1 {flags}"), status, &[cause]);
    }
    assert_eq!(sandbox.list(""), ["g"]);
}

#[test]
fn a_dry_run_shows_the_plan() {
    let plan = Sandbox::with_field("4x4x4x8").ok(&format!("{JOB} --solver cg --dry-run"));
    for line in [
        "168 solves",
        "quark l, kappa 0.12: 24 columns, 48 sequential ones, then 10 hadron(s)",
        "the opposite twist, kappa 0.11363636363636: 0 columns, 48 sequential",
        "2 propagator(s) in memory, and 6 waiting on disk",
    ] {
        assert!(plan.contains(line), "{plan}");
    }
}

#[test]
fn a_job_that_is_killed_again_and_again_repeats_no_finished_solve() {
    use std::io::{BufRead, BufReader, Read};

    let sandbox = Sandbox::with_field("4x4x4x8");
    sandbox.ok(&format!("{JOB} --out whole"));
    let (mut solves, mut runs) = (0, 0);
    while !sandbox.path("o/g/report.json").exists() {
        let mut job =
            sandbox.command(&format!("{JOB} --out o")).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let mut log = BufReader::new(job.stderr.take().unwrap());
        let is_solve = |line: &str| line.contains("INFO column");
        solves += log.by_ref().lines().map(Result::unwrap).filter(|line| is_solve(line)).take(13 + runs).count();
        job.kill().unwrap();
        job.wait().unwrap();
        solves += log.lines().filter(|line| is_solve(line.as_ref().unwrap())).count();
        runs += 1;
    }
    // A block of four is logged before it is stored.
    assert!(runs > 2 && (168..=168 + 4 * runs).contains(&solves), "{solves} solves in {runs} runs");
    sandbox.ok(&format!("{JOB} --out o"));
    assert_same_job(&sandbox, "o", "whole");
}

#[test]
fn a_lost_column_and_a_miss_are_solved_again_with_all_that_was_made_of_them() {
    let sandbox = Sandbox::with_field("4x4x4x8");
    let line = "solve --gauge g --quark s:kappa=0.1 --quark l:kappa=0.15 --hadron all --three-point pion:s,sink=3 \
                --three-point pion:l,sink=3 --write none --solver minres";
    sandbox.ok(&format!("{line} --out whole"));
    sandbox.fails(&format!("{line} --max-matvecs 110 --out o"), 3, &["missed"]);
    std::fs::remove_file(sandbox.path("o/g/checkpoint/propagator-k0.1-s0/column-05.lime")).unwrap();
    let (_, log) = expect(0, &sandbox.command(&format!("{line} --out o")).output().unwrap());
    assert_eq!(log.matches("INFO column").count(), 1 + 12 + 12, "{log}");
    assert_same_job(&sandbox, "o", "whole");
}

#[test]
fn sequential_solves_share_the_set_up_and_equal_quarks_their_propagator() {
    let sandbox = Sandbox::with_field("4x4x4x8");
    sandbox.ok("solve --gauge g --kappa 0.14 --quark u --quark d --hadron lambda:u,d --three-point pion:d,sink=3 \
                --solver minres-dr --out o");
    let report = sandbox.json("o/g/report.json");
    assert!(report["propagators"][1].is_null() && report["three_points"][0]["solves"][0]["method"] == "d-minres");
    let nucleons: Vec<f64> = numbers(&report["propagators"][0]["nucleon"]).iter().map(|x| 6.0 * x).collect();
    assert_close(&numbers(&report["hadrons"][0]["values"]), &nucleons, 1e-12);
}

/// Heavy quarks have the charges of the quark model.
#[test]
fn analyze_gives_every_mass_and_the_charges() {
    let sandbox = Sandbox::new();
    sandbox.ok("generate --dims 2x2x2x16 --beta 30 --sweeps 20 --count 9 --out g");
    sandbox
        .ok("solve --gauge g.0* --quark l:kappa=0.08 --quark s:kappa=0.07 --hadron all --transfer 1,0,0 --write none \
                --three-point nucleon:l,sink=6,projector=mixed --three-point pion:l,sink=4 --out o");
    let printed = sandbox.ok("analyze o");
    let value = |keys: &[&str]| {
        let mut rows =
            printed.lines().map(|line| line.split("  ").map(str::trim).filter(|c| !c.is_empty()).collect::<Vec<_>>());
        let row = rows.find(|row| keys.iter().all(|key| row.contains(key))).expect(&printed);
        let cell = row[row.iter().rposition(|cell| cell.contains(':')).unwrap() + 1];
        cell.split('(').next().unwrap().parse::<f64>().unwrap()
    };
    for ladder in [&["meson:l,l", "meson:l,s", "meson:s,s"][..], &["nucleon:l", "lambda:l,s", "xi:l,s", "omega:s"]] {
        assert!(ladder.iter().map(|name| value(&[name])).is_sorted(), "{printed}");
    }
    let charges = [["nucleon:l", "u"], ["nucleon:l", "d"], ["nucleon:l", "u-d"], ["pion:l", "u"]];
    assert_close(&charges.map(|[hadron, line]| value(&[hadron, line, "conserved"])), &[2.0, 1.0, 1.0, 1.0], 1e-3);
    assert_close(&["g_A", "g_T"].map(|charge| value(&["u-d", charge]) / value(&["u-d", "g_V"])), &[5.0 / 3.0; 2], 0.15);

    let page = String::from_utf8(sandbox.read("o/analysis.html")).unwrap();
    assert!(page.contains("Bare charges") && page.contains("xi-star:l,s") && page.contains("q = 1,0,0"));
    let sections = page.matches("<h2").count();
    assert!((0..sections).all(|n| page.contains(&format!("id=\"s{n}\"")) && page.contains(&format!("href=\"#s{n}\""))));
    assert_eq!(sandbox.read("o/plateaus.csv").split(|&byte| byte == b'\n').count(), 2 + 4 * 2 * 40);
    sandbox.fails("analyze o --fit-ratio 3", 1, &["at most 2"]);
    assert!(sandbox.ok("analyze o --bin 3").contains("eight bins"));
}
