//! Source and propagator files (.npy and SciDAC), deflation spaces and reports.
#![no_main]

use std::sync::LazyLock;

use lattice::{Action, GaugeField};
use propagator::analysis::Analysis;
use propagator::{Solver, SolverOptions, Source};

const FIELD: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/samples/format-1/field.nersc");
static GAUGE: LazyLock<GaugeField> = LazyLock::new(|| GaugeField::load(FIELD).unwrap());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("report.json");
    std::fs::write(&path, bytes).unwrap();
    let _ = Analysis::of_folder(folder.path(), &Default::default());

    let mut options = SolverOptions::default();
    options.max_matvecs = 1;
    options.memory = Some(propagator::Bytes(1 << 30));
    let mut solver = Solver::new(&GAUGE, &Action::from_kappa(0.12).with_clover(1.0), &options).unwrap();
    let _ = solver.load_deflation(&path);
    let _ = solver.propagator(&Source::File(path));
});
