//! Many files, and every way in which a batch queue interrupts a job.

use std::process::{Child, Stdio};
use std::time::Duration;

use rand::RngExt;

use crate::{Sandbox, assert_same_results, expect, send_signal, wait_until};

const LONG: &str = "solve --gauge g --kappa 0.14,0.16 --solver minres-dr --source point:0,0,0,0 --source z2:all,dilute=spin \
                    --write scidac,scidac-pairs,npy";

fn start(sandbox: &Sandbox, line: &str) -> Child {
    sandbox.command(line).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

fn wait_for_a_column(sandbox: &Sandbox, out: &str) {
    wait_until(|| sandbox.path(&format!("{out}/g/checkpoint/column-01.lime")).exists());
}

#[test]
fn a_bad_file_does_not_stop_the_others_and_equal_names_stay_apart() {
    let sandbox = Sandbox::new();
    for (seed, name) in [(1, "a/conf"), (2, "b/conf"), (3, "b/other")] {
        sandbox.ok(&format!("generate --dims 2x2x2x4 --beta 6 --seed {seed} --sweeps 2 --out {name}"));
    }
    let mut damaged = sandbox.read("b/other");
    damaged[2000] ^= 1;
    sandbox.write("a/damaged", damaged);
    sandbox.write("list", "# all of b\r\nb/*\r\n");
    sandbox.fails(
        "solve --gauge missing a/* a/conf --gauge-list list --kappa 0.1,0.11 --out o",
        1,
        &["missing", "a/damaged: checksum"],
    );
    let folders = sandbox.list("o");
    assert!(folders.len() == 3 && folders[0].starts_with("conf-") && folders[2] == "other", "{folders:?}");
    let plaquettes =
        folders.iter().map(|folder| sandbox.json(&format!("o/{folder}/report.json"))["gauge"]["plaquette"].to_string());
    assert_eq!(plaquettes.collect::<std::collections::HashSet<_>>().len(), 3);

    for (shard, expected) in [(0, 2), (1, 3)] {
        sandbox.ok(&format!("solve --gauge a/conf b/conf b/other --kappa 0.1 --out shards --shard {shard}/2"));
        assert_eq!(sandbox.list("shards").len(), expected);
    }
    assert_eq!(sandbox.list("shards"), folders);
}

#[test]
fn old_results_are_neither_redone_nor_reused_nor_lost() {
    let sandbox = Sandbox::with_field("2x2x2x4");
    sandbox.ok("solve --gauge g --kappa 0.1 --out o");
    let report = sandbox.read("o/g/report.json");
    assert!(sandbox.ok("solve --gauge g --kappa 0.1 --out o --memory 1G").contains("already finished"));
    for change in [
        "--kappa 0.11",
        "--kappa 0.1 --tol 1e-9",
        "--kappa 0.1 --csw 1",
        "--kappa 0.1 --source wall:0",
        "--kappa 0.1 --write npy",
    ] {
        sandbox.fails(&format!("solve --gauge g {change} --out o"), 1, &["other parameters", "--overwrite"]);
    }
    sandbox.ok("generate --dims 2x2x2x4 --beta 6 --seed 2 --out g --overwrite");
    sandbox.fails("solve --gauge g --kappa 0.1 --out o", 1, &["another gauge field"]);
    assert_eq!(sandbox.read("o/g/report.json"), report);

    sandbox.write("o/g/notes.txt", "mine");
    sandbox.ok("solve --gauge g --kappa 0.11 --out o --overwrite");
    assert_eq!(sandbox.list("o/g"), [".lock", "notes.txt", "propagator-k0.11-s0.lime", "report.json"]);
}

#[test]
fn a_dry_run_writes_nothing() {
    let sandbox = Sandbox::with_field("4x4x4x4");
    let plan = sandbox.ok("solve --gauge g --kappa 0.1,0.12 --write npy --out o --dry-run");
    assert!(plan.contains("24 solves") && plan.contains("disk 1.12 MiB") && plan.contains("memory"), "{plan}");
    assert_eq!(sandbox.list(""), ["g"]);
}

#[test]
fn sigkill_at_seeded_moments_never_leaves_a_partial_file() {
    let sandbox = Sandbox::with_field("4x4x4x8");
    let clock = std::time::Instant::now();
    sandbox.ok(&format!("{LONG} --out whole"));
    let (duration, mut rng, mut kills) = (clock.elapsed(), lattice::internal::keyed_rng(&[1]), 0);
    while kills < 40 {
        let _ = std::fs::remove_dir_all(sandbox.path("o"));
        while !sandbox.path("o/g/report.json").exists() {
            let mut job = start(&sandbox, &format!("{LONG} --out o"));
            std::thread::sleep(duration.mul_f64(0.5 * rng.random::<f64>()) + Duration::from_millis(2));
            job.kill().unwrap();
            let output = job.wait_with_output().unwrap();
            assert!(output.status.code().is_none_or(|code| code == 0), "{output:?}");
            kills += 1;
            for name in sandbox.list("o/g").iter().filter(|name| name.starts_with("propagator-")) {
                assert_eq!(sandbox.read(&format!("o/g/{name}")).len(), sandbox.read(&format!("whole/g/{name}")).len());
            }
        }
        sandbox.ok(&format!("{LONG} --out o"));
        assert_same_results(&sandbox.json("o/g/report.json"), &sandbox.json("whole/g/report.json"));
        assert_eq!(sandbox.list("o/g"), sandbox.list("whole/g"));
        sandbox.ok("verify o/g");
    }
}

#[test]
fn a_signal_stops_the_job_and_it_resumes_with_its_columns_and_space() {
    let sandbox = Sandbox::with_field("6x6x6x12");
    for signal in ["TERM", "INT", "USR1"] {
        let line =
            format!("solve --gauge g --kappa 0.16 --solver minres-dr --source wall:0 --source wall:1 --out {signal}");
        let job = start(&sandbox, &line);
        wait_for_a_column(&sandbox, signal);
        send_signal(signal, job.id());
        expect(75, &job.wait_with_output().unwrap());
        assert!(!sandbox.path(&format!("{signal}/g/report.json")).exists());
        let (_, log) = expect(0, &sandbox.command(&line).output().unwrap());
        assert!(
            log.contains("loaded a deflation space") && !log.contains("cycle") && log.matches("column 1:").count() < 2,
            "{log}"
        );
    }
    sandbox.fails("solve --gauge g --kappa 0.16 --out o --time-limit 0", 75, &["resume"]);
}

#[test]
fn damaged_checkpoints_are_computed_again() {
    let sandbox = Sandbox::with_field("4x4x4x8");
    // The limit on file size acts as a disk that fills up at the propagator.
    let (_, log) = expect(1, &sandbox.shell(&format!("ulimit -f 1100; quarkprop {LONG} --out o")).output().unwrap());
    assert!(log.contains("propagator-k0.14-s0.lime") && log.contains("too large"), "{log}");
    assert_eq!(sandbox.list("o/g"), [".lock", "checkpoint"]);
    assert_eq!(sandbox.list("o/g/checkpoint").len(), 14);
    for name in ["o/g/checkpoint/column-03.lime", "o/g/checkpoint/deflation-k0.14.lime"] {
        let mut bytes = sandbox.read(name);
        bytes[20_000] ^= 4;
        sandbox.write(name, bytes);
    }
    let (_, log) = expect(0, &sandbox.command(&format!("{LONG} --out o")).output().unwrap());
    assert_eq!(log.matches("checksum mismatch").count(), 2, "{log}");
    sandbox.ok("verify o/g");
}

#[test]
fn a_second_job_leaves_a_busy_folder_alone() {
    let (sandbox, line) = (Sandbox::with_field("6x6x6x12"), "solve --gauge g --kappa 0.16 --solver minres --out o");
    let first = start(&sandbox, line);
    wait_for_a_column(&sandbox, "o");
    send_signal("STOP", first.id());
    let second = sandbox.command(&format!("{line} --overwrite --csw 1")).output().unwrap();
    send_signal("CONT", first.id());
    assert!(expect(1, &second).1.contains("another job"));
    expect(0, &first.wait_with_output().unwrap());
    sandbox.ok("verify o/g");
}

#[test]
fn a_later_job_loads_a_saved_deflation_space() {
    let sandbox = Sandbox::with_field("4x4x4x8");
    sandbox.ok("solve --gauge g --kappa 0.15 --save-deflation --write none --out first");
    sandbox.ok("solve --gauge g --kappa 0.15 --source wall:2 --load-deflation first --out second");
    assert_eq!(sandbox.json("second/g/report.json")["propagators"][0]["solves"][0]["method"], "d-cgls");
    sandbox.fails(
        "solve --gauge g --kappa 0.151 --load-deflation first/g/deflation-k0.15.lime --out third",
        1,
        &["another operator"],
    );
}
