//! The `quarkprop` command. Its code is a library, which the Python package starts too.

fn main() -> std::process::ExitCode {
    command::main(std::env::args_os().collect()).into()
}
