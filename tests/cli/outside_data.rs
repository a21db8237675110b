//! Other codes' files and results, from the folder that `QUARKPROP_TEST_DATA` names.

use serde_json::Value;

use crate::{Sandbox, assert_close, numbers, read_npy};

#[test]
#[cfg_attr(not(test_data), ignore = "needs QUARKPROP_TEST_DATA")]
fn every_real_gauge_file_is_read_or_refused() {
    let sandbox = Sandbox::with_outside_data();
    for (name, expected) in sandbox.json("data/gauge/expected.json")["files"].as_object().unwrap() {
        let mut line = format!("info data/gauge/{name} --json");
        if expected["needs_dims"] == true {
            sandbox.fails(&line, 1, &[name, "--dims"]);
            line += &format!(
                " --dims {}",
                numbers(&expected["dims"]).iter().map(f64::to_string).collect::<Vec<_>>().join("x")
            );
        }
        if let Some(reason) = expected["refuse"].as_str() {
            sandbox.fails(&line, 1, &[name, if reason.contains("bytes") { "wrong length" } else { "not SU(3)" }]);
            continue;
        }
        let info = sandbox.ok_json(&line);
        ["format", "dims", "precision", "endian", "checksum"]
            .iter()
            .for_each(|key| assert_eq!(info[key], expected[key], "{name}"));
        for key in ["plaquette", "link_trace"] {
            assert!((info[key].as_f64().unwrap() - expected[key].as_f64().unwrap()).abs() < 1e-12, "{name}");
        }
        if expected["open_boundary"] == true {
            sandbox.fails(&format!("solve --gauge data/gauge/{name} --kappa 0.1"), 1, &[name, "on an open boundary"]);
        }
    }
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs QUARKPROP_TEST_DATA")]
fn every_reference_case_by_every_deflated_method_and_auto() {
    let sandbox = Sandbox::with_outside_data();
    let reference = sandbox.json("data/reference/correlators.json");
    let solvers = ["auto", "multigrid", "minres-dr", "lan-dr", "lan-dr-indefinite"];
    for (case, solver) in
        reference["cases"].as_array().unwrap().iter().flat_map(|case| solvers.map(|solver| (case, solver)))
    {
        let [name, flags] = ["gauge", "flags"].map(|key| case[key].as_str().unwrap());
        sandbox
            .ok(&format!("solve --gauge data/gauge/{name} {flags} --solver {solver} --write npy --out o --overwrite"));
        let report = sandbox.json(&format!("o/{name}/report.json"));
        let (found, tolerance) =
            (&report["propagators"][0], if report["gauge"]["precision"] == 32 { 1e-5 } else { 1e-7 });
        assert_eq!(report["gauge"]["projected"], report["gauge"]["precision"] == 32);
        for (n, expected) in case["mesons"].as_object().unwrap() {
            assert_close(&numbers(&found["mesons"][n.parse::<usize>().unwrap()]), &numbers(expected), tolerance);
        }
        case.get("nucleon_periodic")
            .or(case.get("nucleon"))
            .iter()
            .for_each(|expected| assert_close(&numbers(&found["nucleon"]), &numbers(expected), tolerance));
        if let Some(expected) = case.get("column_4_at_site_1_0_1_1") {
            let (shape, data) =
                read_npy(&sandbox.read(&format!("o/{name}/{}", found["files"]["npy"].as_str().unwrap())));
            let site = ((shape[1] + 1) * shape[2] * shape[3] + 1) as usize;
            let entries: Vec<f64> = data[288 * site..][..288].chunks(24).flat_map(|row| [row[8], row[9]]).collect();
            assert_close(&entries, &numbers(expected), tolerance);
        }
    }
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs QUARKPROP_TEST_DATA")]
fn the_pion_on_the_benchmark_field_is_grids() {
    let (sandbox, name) = (Sandbox::with_outside_data(), "quenched_16x16x16x32_b6.0.nersc");
    sandbox.ok(&format!("solve --gauge data/reference/{name} --kappa 0.155,0.157 --write none --out o --threads 2"));
    let (report, reference) =
        (sandbox.json(&format!("o/{name}/report.json")), sandbox.json("data/reference/correlators.json"));
    for (found, tolerance) in report["propagators"].as_array().unwrap().iter().zip([1e-5, 1e-3]) {
        let expected: &Value = &reference["benchmark"][found["kappa"].to_string()];
        let ratios: Vec<f64> =
            numbers(&found["mesons"][15]).iter().step_by(2).zip(numbers(expected)).map(|(a, b)| a / b).collect();
        assert_close(&ratios, &[1.0; 32], tolerance);
    }
}
