//! NERSC, LIME, MILC, openQCD and DDalphaAMG.
#![no_main]

use lattice::io::{GaugeFile, ReadOptions};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    for dims in [None, "2x2x2x2".parse().ok()] {
        let mut options = ReadOptions::default();
        options.dims = dims;
        if let Ok((_, info)) = GaugeFile::open(file.path(), &options).and_then(|file| file.read()) {
            assert!(info.plaquette.abs() < 1.01);
        }
    }
});
