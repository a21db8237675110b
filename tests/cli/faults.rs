//! Inputs of known difficulty with their right values, from the folder that `QUARKPROP_TEST_DATA` names.

use crate::{Sandbox, assert_close, assert_same_results, numbers};

const FIELD: &str = "milc_4x4x4x4_f32_le.milc";

#[test]
#[cfg_attr(not(test_data), ignore = "needs QUARKPROP_TEST_DATA")]
fn a_heavy_pion_is_that_of_the_hopping_expansion_by_every_solver() {
    let sandbox = Sandbox::with_outside_data();
    for solver in propagator::Method::NAMES {
        sandbox.ok(&format!(
            "solve --gauge data/faults/heavy_2x2x2x64.nersc --kappa 0.1 --solver {solver} --out {solver}"
        ));
        let pion = &sandbox.json(&format!("{solver}/heavy_2x2x2x64.nersc/report.json"))["propagators"][0]["mesons"][15];
        for (t, exact) in [(16, 6.69191989e-16), (24, 2.79245878e-23), (28, 5.58421071e-27), (32, 1.72482418e-30)] {
            assert_close(&numbers(&pion[t][0]), &[exact], 1e-5);
        }
    }
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs QUARKPROP_TEST_DATA")]
fn sources_of_milc_tmlqcd_grid_and_gpt() {
    let sandbox = Sandbox::with_outside_data();
    let solve = |source: &str| {
        sandbox.ok(&format!("solve --gauge data/gauge/{FIELD} --kappa 0.12 --source {source} --out o --overwrite"));
        sandbox.json(&format!("o/{FIELD}/report.json"))
    };
    let from_milc = &solve("file:data/faults/milc_su3_clov.prop")["propagators"][0];
    assert_close(&numbers(&from_milc["mesons"][1][1][0]), &[0.2955196150], 1e-8);
    assert_close(&numbers(&from_milc["nucleon"][1][0]), &[0.0631147851], 1e-8);
    let point = solve("point:0,0,0,0");
    for code in ["tmlqcd", "grid", "gpt"] {
        let mut found = solve(&format!("file:data/faults/{code}_source.lime"));
        found["propagators"][0]["source"] = "point:0,0,0,0".into();
        assert_same_results(&found, &point);
    }
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs QUARKPROP_TEST_DATA")]
fn our_milc_file_holds_what_su3_clov_writes() {
    let sandbox = Sandbox::with_outside_data();
    sandbox.ok(&format!("solve --gauge data/gauge/{FIELD} --kappa 0.12 --write milc --out o"));
    let solutions = |name: &str| -> Vec<f64> {
        let records = crate::other_codes::records(&sandbox.read(name));
        let fields = records.into_iter().filter(|(kind, _)| kind == "scidac-binary-data").skip(1).step_by(2);
        fields
            .flat_map(|(_, data)| data.as_chunks().0.iter().map(|bytes| f64::from_be_bytes(*bytes)).collect::<Vec<_>>())
            .collect()
    };
    let ours = solutions(&format!("o/{FIELD}/propagator-k0.12-s0.milc.lime"));
    assert_close(&ours, &solutions("data/faults/milc_su3_clov.prop"), 1e-6);
}

#[test]
#[cfg_attr(not(test_data), ignore = "needs QUARKPROP_TEST_DATA")]
fn gauge_files_of_ildg_1_2_and_grid_and_hard_matrices() {
    let sandbox = Sandbox::with_outside_data();
    for name in ["ildg12_two_rows", "ildg12_f32_marked_double", "grid_gauge"] {
        assert_close(
            &numbers(&sandbox.ok_json(&format!("info data/faults/{name}.lime --json"))["plaquette"]),
            &[0.0382423],
            1e-6,
        );
    }
    assert_eq!(sandbox.ok_json("info data/faults/unit.nersc.gz --json")["plaquette"], 1.0);
    sandbox.fails("info data/faults/su2_under_su3_header.nersc", 1, &["SU(2)"]);
    sandbox.fails(
        "solve --gauge data/faults/hot_4x4x4x4.nersc --kappa 0.2 --csw 3",
        3,
        &["clover term is nearly singular"],
    );

    let eigenvalues =
        |line: &str| numbers(&sandbox.ok_json(&format!("matrix data/faults/{line} --json"))["eigenvalues"]);
    assert!(eigenvalues("eight_zeros.mtx --count 5").iter().all(|value| value.abs() < 1e-13));
    assert_close(&eigenvalues("tiny_scale.mtx --count 3"), &[1.002443e-161, 1.009771e-161, 1.021982e-161], 1e-6);
    assert_close(&eigenvalues("one_percent.mtx"), &[1.0, 3.0], 1e-14);
}
