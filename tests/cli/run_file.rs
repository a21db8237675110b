use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::Sandbox;

const RUN: &str = "# κ scan\ngauge = ['../g']\nkappa = [0.1, 0.11]\ncsw = 1\nsmear = [1, 4.0]\nmomentum = [1, 0, 0]\n\
                   solver = 'Minres-DR'\nWrite_Precision = 32\nSMEAR-SINK = true\nout = 'o'\n";
const FLAGS: &str =
    "--kappa 0.1,0.11 --csw 1.0 --smear 1,4 --momentum 1,0,0 --solver minres-dr --write-precision 32 --smear-sink";

#[test]
fn a_run_file_however_saved_is_its_flags() {
    let sandbox = Sandbox::with_field("2x2x2x2");
    sandbox.ok(&format!("solve --gauge g {FLAGS} --out runs[1]/o"));
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    let marked = format!("\u{feff}{}", RUN.replace('\n', "\r\n"));
    let legacy = [b"# caf\xe9\n", RUN.replace("../g", "../g*").as_bytes()].concat();
    for bytes in [
        RUN.into(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(RUN, u16::to_le_bytes),
        legacy,
    ] {
        sandbox.write("runs[1]/run.toml", bytes);
        // Only the very same parameters and folder are found finished.
        assert!(sandbox.ok("solve runs[1]/run.toml").contains("already finished"));
    }
    sandbox.ok("solve runs[1]/run.toml --mass 0.5 --out elsewhere");
    let actions = &sandbox.json("elsewhere/g/report.json")["parameters"]["actions"];
    assert!(actions[0]["mass"] == 0.5 && actions[0]["csw_time"] == 1.0 && actions[1].is_null());
}

#[test]
fn faults_name_their_line() {
    let sandbox = Sandbox::new();
    let cases = [
        ("kapa = 0.1", "did you mean \"kappa\""),
        ("tolerance = 1e-8", "did you mean \"tol\""),
        ("basis = 1.5", "basis = \"1.5\""),
        ("solver = 'qmr'", "minres-dr"),
        ("write = 'hdf5'", "scidac-pairs"),
        ("CSW = 2", "twice"),
        ("overwrite = 3", "true or false"),
        ("[solver]", "top level"),
        ("kappa\u{a0}= 0.1", "no-break space"),
        ("solver = “cg”", "curly quotation mark"),
        ("kappa = ", "value"),
    ];
    for (line, cause) in cases {
        sandbox.write("run.toml", format!("csw = 1\n\n{line}\n"));
        sandbox.fails("solve run.toml", 1, &["run.toml: line 3", cause]);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_run_file_never_crashes(at in any::<prop::sample::Index>(), junk in prop::collection::vec(any::<u8>(), 1..4)) {
        let (sandbox, mut bytes) = (Sandbox::new(), RUN.replace("../g", "no-such-file").into_bytes());
        let at = at.index(bytes.len());
        bytes.splice(at..=at, junk);
        sandbox.write("run.toml", bytes);
        let output = sandbox.command("solve run.toml --dry-run").output().unwrap();
        prop_assert!(matches!(output.status.code(), Some(1 | 2)) && output.stderr.starts_with(b"error: "), "{output:?}");
    }

    #[test]
    fn a_damaged_source_header_is_refused_or_harmless(at in 0..128usize, byte: u8) {
        let sandbox = Sandbox::new();
        sandbox.write("g", std::fs::read(crate::in_repository("tests/samples/format-1/field.nersc")).unwrap());
        let header = format!("{:117}\n", "{'descr': '<c8', 'fortran_order': False, 'shape': (2, 2, 2, 2, 4, 3, 12), }");
        let mut bytes = [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), &[0; 16 * 144 * 8]].concat();
        bytes[at] = byte;
        sandbox.write("b.npy", bytes);
        let output = sandbox.command("solve --gauge g --kappa 0.1 --source file:b.npy --write none").output().unwrap();
        prop_assert!(output.status.success() || output.status.code() == Some(1) && String::from_utf8_lossy(&output.stderr).contains("b.npy"), "{output:?}");
    }
}
