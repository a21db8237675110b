//! What a release has stored must open in every later one. The samples are never regenerated: a new format version
//! gets a new folder beside them.

use crate::{Sandbox, assert_same_results, expect, in_repository};

fn sandbox() -> Sandbox {
    sandbox_of("format-1")
}

fn sandbox_of(format: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    expect(
        0,
        &sandbox
            .shell("cp -R \"$SAMPLES\"/. .")
            .env("SAMPLES", in_repository("tests/samples").join(format))
            .output()
            .unwrap(),
    );
    sandbox
}

#[test]
fn a_run_file_a_report_and_a_propagator() {
    let sandbox = sandbox();
    assert!(sandbox.ok("solve run.toml").contains("already finished"));
    sandbox.ok("verify finished/field.nersc/propagator-k0.12-s0.lime --gauge field.nersc");
    sandbox.ok("analyze finished");
    sandbox.ok("solve run.toml --out fresh");
    assert_same_results(
        &sandbox.json("fresh/field.nersc/report.json"),
        &sandbox.json("finished/field.nersc/report.json"),
    );
}

#[test]
fn a_checkpoint_and_a_deflation_space() {
    let sandbox = sandbox();
    let (_, log) = expect(0, &sandbox.command("solve run.toml --out stopped").output().unwrap());
    assert!(log.contains("loaded a deflation space of 2 pairs") && log.matches("column ").count() == 10 + 4, "{log}");
    assert_same_results(
        &sandbox.json("stopped/field.nersc/report.json"),
        &sandbox.json("finished/field.nersc/report.json"),
    );
}

#[test]
fn a_newer_format_is_refused_by_its_number() {
    let (sandbox, name) = (sandbox(), "finished/field.nersc/report.json");
    sandbox.write(name, String::from_utf8(sandbox.read(name)).unwrap().replacen("\"format\":1", "\"format\":99", 1));
    sandbox.fails("analyze finished", 1, &["format 99", "upgrade"]);
    sandbox.fails("solve run.toml", 1, &["format 99"]);
}

#[test]
fn a_finished_report_without_slices_is_not_taken_for_one_with_them() {
    sandbox().fails("solve run.toml --slice-tol 1e-8", 1, &["other parameters"]);
}

#[test]
fn a_multigrid_set_up() {
    let sandbox = sandbox();
    let sample = in_repository("tests/samples/format-2/deflation-k0.12.lime");
    sandbox.write("set-up", std::fs::read(sample).unwrap());
    let line = "solve --gauge field.nersc --kappa 0.12 --load-deflation set-up";
    for solver in ["multigrid", "auto"] {
        let (printed, log) =
            expect(0, &sandbox.command(&format!("{line} --solver {solver} --out {solver}")).output().unwrap());
        assert!(log.contains("loaded a multigrid set-up of 24 vectors") && printed.contains("by multigrid"), "{log}");
    }
    sandbox.fails(&format!("{line} --solver minres-dr"), 1, &["made for multigrid"]);
}

#[test]
fn a_stopped_job_and_a_propagator_of_another_action_in_a_fixed_gauge() {
    let sandbox = sandbox_of("format-3");
    sandbox.ok("verify finished/field.nersc --gauge field.nersc");
    sandbox.ok("analyze finished");
    let (_, log) = expect(0, &sandbox.command("solve run.toml --out stopped").output().unwrap());
    assert!(log.contains("loaded a deflation space of 2 pairs") && log.matches("column ").count() == 10, "{log}");
    let [resumed, finished] =
        ["stopped", "finished"].map(|out| sandbox.json(&format!("{out}/field.nersc/report.json")));
    assert_same_results(&resumed, &finished);
}

#[test]
fn a_stopped_job_and_the_results_of_hadrons_and_three_point_functions() {
    let sandbox = sandbox_of("format-3/hadrons");
    assert!(sandbox.ok("solve run.toml").contains("already finished"));
    sandbox.ok("analyze finished");
    let (_, log) = expect(0, &sandbox.command("solve run.toml --out stopped").output().unwrap());
    assert!(log.matches("column ").count() < 12, "{log}");
    crate::hadrons::assert_same_job(&sandbox, "stopped", "finished");
}

#[test]
fn a_journal_and_the_results_of_boosted_sources_distillation_and_loops() {
    let sandbox = sandbox_of("format-4");
    assert!(sandbox.ok("solve run.toml").contains("already finished"));
    sandbox.ok("verify finished/g --gauge g");
    sandbox.ok("analyze finished");
    // The job was stopped after half of the eight columns of its perambulator.
    assert_eq!(crate::count_solves(&sandbox, "solve run.toml --out stopped"), 4);
    crate::campaigns::assert_same_folders(&sandbox, "stopped/g", "finished/g");
}
