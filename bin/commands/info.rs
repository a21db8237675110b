//! `quarkprop info`.

use std::path::PathBuf;

use lattice::World;

use crate::arguments::{GaugeFlags, open_gauge};
use crate::exit::{Exit, Result};
use crate::terminal::Terminal;

#[derive(clap::Args)]
pub struct Args {
    /// A NERSC, ILDG, SciDAC, MILC, openQCD or DDalphaAMG file
    file: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    gauge_flags: GaugeFlags,
}

pub fn run(args: &Args, world: World, terminal: &Terminal) -> Result<Exit> {
    let (_, info) = open_gauge(&args.file, &args.gauge_flags, world)?.read()?;
    info.warnings.iter().for_each(|warning| tracing::warn!("{}: {warning}", args.file.display()));
    if args.json {
        terminal.print(serde_json::to_string_pretty(&info)?)?;
        return Ok(Exit::Done);
    }
    let sums: Vec<String> = info.checksum.iter().map(|(name, sum)| format!("{name} {sum}")).collect();
    let rows = [
        ("format", format!("{}, {}-bit {}-endian", info.format, info.precision, info.endian)),
        ("size", format!("{}{}", info.dims, if info.open_boundary { ", open boundaries in time" } else { "" })),
        ("plaquette", format!("{:.12}", info.plaquette)),
        ("link trace", format!("{:.12}", info.link_trace)),
        (
            "SU(3) defect",
            format!("{:.1e}{}", info.su3_defect, if info.projected { ", projected away for a solve" } else { "" }),
        ),
        ("checksum", if sums.is_empty() { "none".into() } else { format!("{}, verified", sums.join(", ")) }),
        ("fingerprint", info.fingerprint),
    ];
    rows.iter().try_for_each(|(name, value)| terminal.print(format_args!("{name:14}{value}")))?;
    Ok(Exit::Done)
}
