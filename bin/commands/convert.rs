//! `quarkprop convert`.

use std::path::PathBuf;

use lattice::World;
use lattice::io::Format;

use crate::arguments::{GaugeFlags, check_output, open_gauge};
use crate::exit::{Exit, Result};
use crate::terminal::Terminal;

#[derive(clap::Args)]
pub struct Args {
    /// A gauge file of any format
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// The new file
    #[arg(value_name = "OUT")]
    output: PathBuf,
    /// nersc, ildg, milc (single precision) or openqcd
    #[arg(long, value_parser = writable_format)]
    format: Format,
    /// Replace an existing file
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    gauge_flags: GaugeFlags,
}

pub fn writable_format(text: &str) -> std::result::Result<Format, &'static str> {
    let is_writable = |format: &Format| matches!(format, Format::Nersc | Format::Ildg | Format::Milc | Format::OpenQcd);
    text.parse().ok().filter(is_writable).ok_or("use nersc, ildg, milc or openqcd")
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Exit> {
    let file = open_gauge(&args.input, &args.gauge_flags, World::single())?;
    check_output(&args.output, args.overwrite)?;
    let (field, info) = file.read()?;
    info.warnings.iter().for_each(|warning| tracing::warn!("{}: {warning}", args.input.display()));
    if args.format == Format::Milc && info.precision == 64 {
        tracing::warn!("MILC files hold single precision, so the links are rounded");
    }
    field.save(&args.output, args.format)?;
    terminal.print(format_args!(
        "{}: {} {}, plaquette {:.10}",
        args.output.display(),
        args.format,
        info.dims,
        info.plaquette
    ))?;
    Ok(Exit::Done)
}
