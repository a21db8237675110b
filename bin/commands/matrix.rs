//! `quarkprop matrix`.

use std::path::{Path, PathBuf};

use krylov::matrix_market::{self, Entries};
use krylov::{
    Buffer, Complex64, Operator, Options, Problem, Reorthogonalization, Scalar, Solution, SparseMatrix, Which,
};
use lattice::World;
use lattice::io::AtomicFile;
use propagator::Bytes;
use serde_json::json;

use super::eigen::print_pairs;
use crate::arguments::{check_output, read_text};
use crate::exit::{Exit, Failure, Result};
use crate::terminal::Terminal;

#[derive(clap::Args)]
pub struct Args {
    /// A Hermitian matrix in Matrix Market format
    #[arg(value_name = "A.mtx")]
    matrix: PathBuf,
    /// Right-hand sides, as the columns of a Matrix Market matrix
    #[arg(long, value_name = "B.mtx")]
    rhs: Option<PathBuf>,
    /// The number of eigenpairs, copies of a degenerate one included [default: 10 without --rhs, else none]
    #[arg(long, value_name = "N")]
    count: Option<usize>,
    /// Which eigenpairs
    #[arg(long, default_value = "nearest-zero", ignore_case = true)]
    which: Part,
    /// The method for the right-hand sides
    #[arg(long, value_name = "NAME", default_value = "minres-dr", ignore_case = true)]
    solver: Method,
    /// The residual |b - Ax|/|b| to reach
    #[arg(long, value_name = "T", default_value = "1e-10", allow_hyphen_values = true)]
    tol: f64,
    /// The residual |Ay - lambda y| to reach [default: 1e-12 |A|]
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    eigen_tol: Option<f64>,
    /// The size m of the Lanczos basis [default: keep + 60]
    #[arg(long, value_name = "M")]
    basis: Option<usize>,
    /// The number k of pairs kept at a restart [default: 40, or more for a large count]
    #[arg(long, value_name = "K")]
    keep: Option<usize>,
    /// full, restart-only, periodic[:STEPS], pro[:THRESHOLD], k-so, k-periodic[:STEPS] or k-pro[:THRESHOLD]
    #[arg(long, value_name = "NAME", default_value = "pro")]
    reorth: Reorthogonalization,
    /// Give a system or an eigenvalue run up after this many products [default: 20 n + 1000, at least 100000]
    #[arg(long, value_name = "N")]
    max_matvecs: Option<usize>,
    /// Store the solutions as the columns of a Matrix Market array
    #[arg(long, value_name = "X.mtx", requires = "rhs")]
    out: Option<PathBuf>,
    /// Store the eigenvectors likewise
    #[arg(long, value_name = "V.mtx")]
    vectors: Option<PathBuf>,
    /// Replace existing files
    #[arg(long)]
    overwrite: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Part {
    NearestZero,
    Smallest,
    Largest,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Method {
    #[value(alias = "auto")]
    MinresDr,
    LanDr,
    Minres,
    Cg,
    Bicgstab,
    BlockCg,
}

impl Method {
    /// What solves the first system, and what the others.
    fn names(self) -> [&'static str; 2] {
        match self {
            Self::MinresDr => ["minres-dr", "d-minres"],
            Self::LanDr => ["lan-dr", "d-cg"],
            Self::Minres => ["minres"; 2],
            Self::Cg => ["cg"; 2],
            Self::Bicgstab => ["bicgstab"; 2],
            Self::BlockCg => ["block-cg"; 2],
        }
    }

    fn solve<A: Operator>(
        self,
        a: &A,
        problem: Problem<'_, A::Scalar>,
        options: &Options,
    ) -> Result<Solution<A::Scalar>> {
        Ok(match self {
            Self::MinresDr => krylov::minres_dr(a, problem, options),
            Self::LanDr => krylov::lan_dr(a, problem, options),
            Self::Minres => krylov::minres(a, problem, options),
            Self::Cg => krylov::cg(a, problem, options),
            Self::Bicgstab => krylov::bicgstab(a, problem, options),
            Self::BlockCg => krylov::block_cg(a, problem, options),
        }?)
    }
}

fn read(path: &Path) -> Result<Entries> {
    matrix_market::parse(&read_text(path)?).map_err(|error| Failure::in_file(path, error))
}

pub fn run(args: &Args, terminal: &Terminal) -> Result<Exit> {
    let a = read(&args.matrix)?;
    a.check_hermitian().map_err(|error| Failure::in_file(&args.matrix, error))?;
    let b = args.rhs.as_deref().map(read).transpose()?;
    if let Some((b, path)) = b.as_ref().zip(args.rhs.as_ref()).filter(|(b, _)| b.rows != a.rows) {
        return Err(Failure::in_file(path, format!("it has {} rows, but the matrix has {}", b.rows, a.rows)));
    }
    let count = args.count.unwrap_or(if b.is_some() && args.vectors.is_none() { 0 } else { a.rows.min(10) });
    if count > a.rows {
        return Err(Failure::in_file(&args.matrix, format!("a matrix of order {} has no {count} eigenpairs", a.rows)));
    }
    let keep = args
        .keep
        .unwrap_or((count + count / 3).max(40).min(args.basis.map_or(usize::MAX, |basis| (basis / 2).max(count))));
    let mut options = Options::default().with_basis(args.basis.unwrap_or(keep.saturating_add(60)), keep);
    (options.tolerance, options.reorthogonalization) = (args.tol, args.reorth);
    options.max_matvecs = args.max_matvecs.or((a.rows < 5000).then_some(100_000));
    options.validate()?;

    let columns = b.as_ref().map_or(0, |b| b.columns);
    let vectors = options.basis.min(a.rows) + count + 6 * columns + 30;
    let bytes = a.rows.saturating_mul(vectors).saturating_mul(16).saturating_add(columns << 15);
    Bytes(bytes)
        .check_within(Bytes::available(World::single()))
        .map_err(|error| Failure::in_file(&args.matrix, error))?;
    args.out.iter().chain(&args.vectors).try_for_each(|path| check_output(path, args.overwrite))?;

    terminal.status(|| format!("working on a matrix of order {}", a.rows));
    let work = Work { args, a: &a, b: b.as_ref(), count, options };
    if a.is_real() && b.as_ref().is_none_or(Entries::is_real) {
        work.run(|z| z.re, terminal)
    } else {
        work.run(|z| z, terminal)
    }
}

struct Work<'a> {
    args: &'a Args,
    a: &'a Entries,
    b: Option<&'a Entries>,
    count: usize,
    options: Options,
}

impl Work<'_> {
    /// In the scalars that `narrow` gives.
    fn run<S>(&self, narrow: fn(Complex64) -> S, terminal: &Terminal) -> Result<Exit>
    where
        S: Scalar + Into<Complex64>,
        SparseMatrix<S>: Operator<Scalar = S>,
    {
        let (args, n) = (self.args, self.a.rows);
        let a = SparseMatrix::new(n, self.a.entries.iter().map(|&(row, column, z)| (row, column, narrow(z))))?;
        let mut sides = vec![vec![narrow(Complex64::ZERO); n]; self.b.map_or(0, |b| b.columns)];
        self.b.iter().flat_map(|b| &b.entries).for_each(|&(row, column, z)| sides[column][row] = narrow(z));

        let mut options = self.options.clone();
        // Eigenpairs are worth refining only for later systems.
        options.wanted = (sides.len() == 1).then_some(0);
        let solved = self.b.map(|_| args.solver.solve(&a, Problem::many(&sides), &options)).transpose()?;
        options = options
            .with_eigenpairs(self.count, args.eigen_tol.unwrap_or((1e-12 * self.a.norm()).max(f64::MIN_POSITIVE)));
        options.which = [Which::NearestZero, Which::Smallest, Which::Largest][args.which as usize];
        let found = (self.count > 0).then(|| krylov::eigenpairs(&a, Problem::none(), &options)).transpose()?;
        solved
            .iter()
            .chain(&found)
            .flat_map(|solution| &solution.warnings)
            .for_each(|warning| tracing::warn!("{warning}"));

        let (columns, no_pairs) = (solved.as_ref().map_or(&[][..], |solved| &solved.columns), Default::default());
        let pairs = found.as_ref().map_or(&no_pairs, |found| &found.deflation);
        write_columns(args.out.as_deref(), n, columns.iter().map(|column| &column.x))?;
        write_columns(args.vectors.as_deref(), n, pairs.vectors().iter())?;

        let method = |index: usize| args.solver.names()[index.min(1)];
        let converged = columns.iter().all(|column| column.outcome == krylov::Outcome::Converged)
            && found.as_ref().is_none_or(Solution::converged);
        if args.json {
            let solve = |(i, column): (usize, &krylov::Column<S>)| {
                let (outcome, converged) = (column.outcome.to_string(), column.outcome == krylov::Outcome::Converged);
                json!({ "method": method(i), "matvecs": column.matvecs, "residual": column.residual, "converged": converged, "outcome": outcome })
            };
            let json = json!({
                "eigenvalues": pairs.values(),
                "residuals": pairs.residuals(),
                "solves": columns.iter().enumerate().map(solve).collect::<Vec<_>>(),
                "matvecs": solved.iter().chain(&found).map(|solution| solution.matvecs).sum::<usize>(),
                "converged": converged,
            });
            terminal.print(format_args!("{json:#}"))?;
        } else {
            for (i, krylov::Column { matvecs, residual, outcome, .. }) in columns.iter().enumerate() {
                terminal.print(format_args!(
                    "column {}: {}, {matvecs} matvecs, residual {residual:.1e}, {outcome}",
                    i + 1,
                    method(i)
                ))?;
            }
            found.iter().try_for_each(|_| print_pairs(pairs.values(), pairs.residuals(), terminal))?;
        }
        if !converged {
            tracing::warn!("a system or an eigenpair missed its tolerance");
        }
        Ok(Exit::done_if(converged))
    }
}

fn write_columns<'a, S: Scalar + Into<Complex64>>(
    path: Option<&Path>,
    rows: usize,
    columns: impl Iterator<Item = &'a Buffer<S>>,
) -> Result<()> {
    let Some(path) = path else { return Ok(()) };
    let columns: Vec<Vec<Complex64>> =
        columns.map(|column| column.iter().map(|&entry| entry.into()).collect()).collect();
    Ok(AtomicFile::write(path, World::single(), matrix_market::format_columns(rows, &columns).as_bytes())?)
}
