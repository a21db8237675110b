//! `cargo bench --bench figures -- FOLDER [PART…]`: the figures of `docs/performance.md`, or those of the named parts.
//!
//! Gauge fields that FOLDER lacks are made there. `QUARKPROP_PROGRAMS` may list several programs, separated by `;`,
//! which then take turns in the tables of solves. `QUARKPROP_PYTHON` may name a Python with SciPy and quarkprop, to
//! time SciPy too.

mod actions;
mod contractions;
mod distillation;
mod eigenpairs;
mod fields;
mod loops;
mod solves;
#[path = "../support/mod.rs"]
mod support;

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use fields::Fields;
use support::Result;
use support::commands::{command, programs, run};

type Part = fn(&Fields) -> Result;

const PARTS: [(&str, Part); 11] = [
    ("solves", solves::by_mass_and_action),
    ("volumes", solves::by_volume),
    ("solvers", solves::by_solver),
    ("small-solvers", solves::by_solver_on_small_lattices),
    ("hadrons", contractions::of_hadrons),
    ("smearing", contractions::of_smearing_matrix),
    ("distillation", distillation::print),
    ("loops", loops::print),
    ("kernels", kernels),
    ("actions", actions::print),
    ("eigenpairs", eigenpairs::print),
];

fn main() -> Result {
    let arguments = support::arguments();
    let names = PARTS.map(|(name, _)| name);
    let Some((folder, wanted)) = arguments.split_first() else {
        println!("Name a folder for the fields, as in `cargo bench --bench figures -- FOLDER`.");
        println!("Any of these parts may follow it: {}.", names.join(", "));
        return Ok(());
    };
    if let Some(unknown) = wanted.iter().find(|name| !names.contains(&name.as_str())) {
        return Err(format!("there is no part {unknown}; there are {}", names.join(", ")).into());
    }
    let fields = Fields::in_folder(Path::new(folder));
    let minutes_since = |start: Instant| start.elapsed().as_secs_f64() / 60.0;
    let first_start = Instant::now();
    let mut failed = Vec::new();
    for (name, print) in PARTS.into_iter().filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|w| w == name)) {
        println!("\n## {name}\n");
        let start = Instant::now();
        // A machine that is too small for one part can still give the others.
        if let Err(error) = print(&fields) {
            eprintln!("{error}");
            failed.push(name);
        }
        println!("\nThis part took {:.1} minutes.", minutes_since(start));
    }
    println!("\nThe whole run took {:.1} minutes.", minutes_since(first_start));
    if failed.is_empty() { Ok(()) } else { Err(format!("these parts failed: {}", failed.join(", ")).into()) }
}

fn kernels(_: &Fields) -> Result {
    run(&mut command(&programs()[0], "bench --quiet --dims 24x24x24x48 --rhs 6"))
}

/// The command that runs a script of this folder, if a Python is named.
fn python(script: &str) -> Option<Command> {
    let mut python = Command::new(std::env::var_os("QUARKPROP_PYTHON")?);
    python.arg(support::in_repository("benches/figures").join(script));
    Some(python)
}
