//! Matrix Market text.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(matrix) = krylov::matrix_market::parse(text) {
        assert!(matrix.entries.iter().all(|&(row, column, _)| row < matrix.rows && column < matrix.columns));
        let _ = matrix.check_hermitian();
    }
});
