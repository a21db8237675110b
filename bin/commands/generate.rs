//! `quarkprop generate`.

use std::path::PathBuf;

use lattice::io::Format;
use lattice::{HeatBath, World};

use super::convert::writable_format;
use crate::arguments::{Size, check_memory, check_output};
use crate::exit::{Exit, Result};
use crate::terminal::Terminal;

#[derive(clap::Args)]
pub struct Args {
    /// The lattice size
    #[arg(long, value_name = "XxYxZxT")]
    dims: Size,
    /// The coupling of the Wilson gauge action
    #[arg(long, value_name = "B", allow_negative_numbers = true)]
    beta: f64,
    /// The same seed gives the same fields for any number of threads
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The file; with --count above 1, the files are FILE.0001, FILE.0002, ...
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// The number of fields
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    count: u32,
    /// Sweeps from the cold start to the first field; a sweep is one of heat bath and four of overrelaxation
    #[arg(long, value_name = "N", default_value_t = 100)]
    sweeps: usize,
    /// Sweeps between fields
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..))]
    separation: u32,
    /// nersc, ildg, milc or openqcd
    #[arg(long, default_value = "nersc", value_parser = writable_format)]
    format: Format,
    /// Replace existing files
    #[arg(long)]
    overwrite: bool,
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Exit> {
    let dims = args.dims.dims()?;
    // The field, and one direction's links on one parity.
    check_memory(dims.volume(), 576 + 72, World::single())?;
    let mut chain = HeatBath::new(dims, args.beta, args.seed)?;
    let name =
        |number| if args.count == 1 { args.out.clone() } else { args.out.with_added_extension(format!("{number:04}")) };
    (1..=args.count).try_for_each(|number| check_output(&name(number), args.overwrite))?;
    for number in 1..=args.count {
        sweep(&mut chain, if number == 1 { args.sweeps } else { args.separation as usize }, terminal);
        chain.field().save(name(number), args.format)?;
        terminal.print(format_args!("{}: plaquette {:.10}", name(number).display(), chain.field().plaquette()))?;
    }
    Ok(Exit::Done)
}

pub fn sweep(chain: &mut HeatBath, sweeps: usize, terminal: &Terminal) {
    for sweep in 1..=sweeps {
        terminal.status(|| format!("heat bath, sweep {sweep} of {sweeps}"));
        chain.sweep();
        if sweep.is_multiple_of(20) {
            tracing::info!(target: "step", "sweep {sweep} of {sweeps}: plaquette {:.6}", chain.field().plaquette());
        }
    }
}
