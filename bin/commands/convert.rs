//! `quarkprop convert`.

use std::ops::ControlFlow;
use std::path::PathBuf;

use lattice::io::Format;
use lattice::{Gauge, World};

use crate::arguments::{GaugeFlags, check_memory, check_output, gauge_condition, open_gauge};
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
    /// Fix the field to coulomb or landau gauge
    #[arg(long, value_name = "GAUGE", value_parser = gauge_condition)]
    gauge_fix: Option<Gauge>,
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
    // Gauge fixing holds the field twice, and three matrices more on each site.
    check_memory(file.volume(), args.gauge_fix.map_or(0, |_| 2 * 576 + 3 * 144), World::single())?;
    let (mut field, info) = if args.gauge_fix.is_some() { file.read_projected()? } else { file.read()? };
    info.warnings.iter().for_each(|warning| tracing::warn!("{}: {warning}", args.input.display()));
    if args.format == Format::Milc && info.precision == 64 {
        tracing::warn!("MILC files hold single precision, so the links are rounded");
    }
    if let Some(gauge) = args.gauge_fix {
        let show = |fixing: &_| {
            terminal.gauge_fixing(fixing);
            ControlFlow::Continue(())
        };
        if let Some((fixed, fixing)) = field.fixed_to_watched(gauge, show)? {
            terminal.print(format_args!(
                "{gauge} gauge after {} sweeps: functional {:.10}, theta {:.1e}",
                fixing.sweeps, fixing.functional, fixing.theta
            ))?;
            field = fixed;
        }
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
