//! The flags of `matrix`, and the methods that they name.

use std::path::PathBuf;

use krylov::Reorthogonalization;

#[derive(clap::Args)]
pub struct Args {
    /// A Hermitian matrix in Matrix Market format
    #[arg(value_name = "A.mtx")]
    pub matrix: PathBuf,
    /// Right-hand sides, as the columns of a Matrix Market matrix
    #[arg(long, value_name = "B.mtx")]
    pub rhs: Option<PathBuf>,
    /// The number of eigenpairs, copies of a degenerate one included [default: 10 without --rhs, else none]
    #[arg(long, value_name = "N")]
    pub count: Option<usize>,
    /// Which eigenpairs
    #[arg(long, default_value = "nearest-zero", ignore_case = true)]
    pub which: Part,
    /// The method for the right-hand sides; auto is minres-dr, then each of the others on a system that it misses
    #[arg(long, value_name = "NAME", default_value = "auto", ignore_case = true)]
    pub solver: Method,
    /// The residual |b - Ax|/|b| to reach
    #[arg(long, value_name = "T", default_value = "1e-10", allow_hyphen_values = true)]
    pub tol: f64,
    /// The residual |Ay - lambda y| to reach [default: 1e-12 |A|]
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    pub eigen_tol: Option<f64>,
    /// The size m of the Lanczos basis [default: keep + 60]
    #[arg(long, value_name = "M")]
    pub basis: Option<usize>,
    /// The number k of pairs kept at a restart [default: 40, or more for a large count]
    #[arg(long, value_name = "K")]
    pub keep: Option<usize>,
    /// full, restart-only, periodic[:STEPS], pro[:THRESHOLD], k-so, k-periodic[:STEPS] or k-pro[:THRESHOLD]
    #[arg(long, value_name = "NAME", default_value = "pro")]
    pub reorth: Reorthogonalization,
    /// Give a system or an eigenvalue run up after this many products [default: 20 n + 1000, at least 100000]
    #[arg(long, value_name = "N")]
    pub max_matvecs: Option<usize>,
    /// Store the solutions as the columns of a Matrix Market array
    #[arg(long, value_name = "X.mtx", requires = "rhs")]
    pub out: Option<PathBuf>,
    /// Store the eigenvectors likewise
    #[arg(long, value_name = "V.mtx")]
    pub vectors: Option<PathBuf>,
    /// Replace existing files
    #[arg(long)]
    pub overwrite: bool,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Part {
    NearestZero,
    Smallest,
    Largest,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Method {
    Auto,
    MinresDr,
    LanDr,
    Minres,
    Cg,
    Bicgstab,
    BlockCg,
}
