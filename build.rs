//! Lets the tests that need outside files be reported as ignored when `QUARKPROP_TEST_DATA` does not name them.

fn main() {
    println!("cargo::rerun-if-env-changed=QUARKPROP_TEST_DATA");
    println!("cargo::rustc-check-cfg=cfg(test_data)");
    if std::env::var_os("QUARKPROP_TEST_DATA").is_some_and(|folder| !folder.is_empty()) {
        println!("cargo::rustc-cfg=test_data");
    }
}
