//! `quarkprop eigen`.

use std::path::PathBuf;

use lattice::World;
use propagator::{Bytes, EigenOptions, Eigenpairs};

use crate::arguments::{GaugeFlags, Operator, check_output, open_gauge};
use crate::exit::{self, Exit, Failure, Result};
use crate::terminal::Terminal;

#[derive(clap::Args)]
pub struct Args {
    /// The gauge file
    #[arg(long, value_name = "FILE")]
    gauge: PathBuf,
    /// The number of eigenpairs, copies of a degenerate one included
    #[arg(long, value_name = "N", default_value_t = 10)]
    count: usize,
    /// The residual |gamma5 M y - lambda y| to reach
    #[arg(long, value_name = "T", default_value = "1e-9", allow_hyphen_values = true)]
    tol: f64,
    /// The size of the Lanczos basis [default: by count and memory]
    #[arg(long, value_name = "M")]
    basis: Option<usize>,
    /// The memory for each process, such as 8G [default: the machine's or cgroup's]
    #[arg(long, value_name = "SIZE")]
    memory: Option<Bytes>,
    /// Store the eigenvectors as a NumPy array of shape (Lt, Lz, Ly, Lx, 4, 3, N)
    #[arg(long, value_name = "FILE.npy")]
    vectors: Option<PathBuf>,
    /// Replace an existing file
    #[arg(long)]
    overwrite: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    gauge_flags: GaugeFlags,
    #[command(flatten)]
    operator: Operator,
}

pub fn run(args: &Args, world: World, terminal: &Terminal) -> Result<Exit> {
    let [action] = args.operator.actions()?[..] else { return Err(Failure::usage("eigen takes one kappa or mass")) };
    let mut options = EigenOptions::default();
    options.count = args.count;
    options.tolerance = args.tol;
    options.basis = args.basis;
    options.memory = args.memory;
    let file = open_gauge(&args.gauge, &args.gauge_flags, world)?;
    options.sizes(&file.lattice()?)?;
    exit::agree(world, args.vectors.iter().try_for_each(|path| check_output(path, args.overwrite)))?;

    let pairs = Eigenpairs::find(&file.read_projected()?.0, &action, &options, |progress| {
        terminal.progress(progress);
        if let Some([cycle, good, all]) = progress.cycles {
            tracing::info!(target: "step", "cycle {cycle}: {good} of {all} pairs converged, {} matvecs", progress.matvecs);
        }
    })?;
    args.vectors.iter().try_for_each(|path| pairs.write_vectors(path))?;
    let Eigenpairs { values, residuals, converged, matvecs, .. } = pairs;
    if args.json {
        let json = serde_json::json!({ "eigenvalues": values, "twist": action.twist, "residuals": residuals, "converged": converged, "matvecs": matvecs });
        terminal.print(format_args!("{json:#}"))?;
    } else {
        print_pairs(&values, &residuals, terminal)?;
        if action.twist != 0.0 {
            terminal.print(format_args!("The twisted mass adds {}i to each eigenvalue.", action.twist))?;
        }
    }
    if !converged {
        tracing::warn!("some eigenpairs missed the tolerance {:e}", args.tol);
    }
    Ok(Exit::done_if(converged))
}

pub fn print_pairs(values: &[f64], residuals: &[f64], terminal: &Terminal) -> Result<()> {
    terminal.print("pair            eigenvalue  residual")?;
    (1..)
        .zip(values)
        .zip(residuals)
        .try_for_each(|((i, value), residual)| terminal.print(format_args!("{i:4} {value:21.13e} {residual:9.1e}")))
}
