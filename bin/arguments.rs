//! Flags and checks that several commands share.

use std::path::Path;
use std::str::FromStr;

use lattice::internal::{Expansion, MappedFile, foreign_kind};
use lattice::io::{Format, ReadOptions};
use lattice::{Action, CloverKind, Coords, Dims, Gauge, LinkSmearing, World};
use propagator::Bytes;

use crate::exit::{Failure, Result};

/// `N` numbers between separators.
pub fn numbers<T: FromStr, const N: usize>(text: &str) -> std::result::Result<[T; N], String> {
    let parsed: Option<Vec<T>> = text.split([',', 'x', 'X']).map(|part| part.trim().parse().ok()).collect();
    parsed.and_then(|numbers| numbers.try_into().ok()).ok_or(format!("expected {N} numbers"))
}

pub fn clover_kind(text: &str) -> std::result::Result<CloverKind, &'static str> {
    text.trim().parse().map_err(|_| "use standard, exponential or thin")
}

pub fn gauge_condition(text: &str) -> std::result::Result<Gauge, &'static str> {
    text.trim().parse().map_err(|_| "use coulomb or landau")
}

/// Numbers with commas between them. As one value, it can start with a minus sign.
#[derive(Clone)]
pub struct List(Vec<f64>);

impl FromStr for List {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let number = |part: &str| part.trim().parse().map_err(|_| format!("{part:?} is not a number"));
        text.split(',').map(number).collect::<std::result::Result<_, _>>().map(Self)
    }
}

/// A lattice size as typed. Its form is a matter of usage; whether it is even and within the limits, one of input.
#[derive(Clone, Copy)]
pub struct Size(Coords);

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        numbers(&text.replace('×', "x")).map(Self).map_err(|_| "write a size as in 16x16x16x32")
    }
}

impl Size {
    pub fn dims(self) -> Result<Dims> {
        Ok(Dims::new(self.0)?)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Reading the gauge field")]
pub struct GaugeFlags {
    /// The lattice size, for a file that does not state it
    #[arg(long, value_name = "XxYxZxT")]
    dims: Option<Size>,
    /// openqcd or ddalphaamg, for a file that reads equally well as both
    #[arg(long, value_name = "FORMAT")]
    gauge_format: Option<Format>,
    /// MPI ranks along each direction [default: the split with the least halo]
    #[arg(long, value_name = "XxYxZxT", value_parser = numbers::<usize, 4>)]
    ranks: Option<Coords>,
}

impl GaugeFlags {
    pub fn options(&self, world: World) -> Result<ReadOptions> {
        let mut options = ReadOptions::default();
        options.dims = self.dims.map(Size::dims).transpose()?;
        options.format = self.gauge_format;
        options.world = world;
        options.grid = self.ranks;
        Ok(options)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "The Dirac operator")]
pub struct Operator {
    /// The hopping parameter; this or --mass is needed, and `solve` takes several
    #[arg(long, value_name = "K[,K...]", allow_hyphen_values = true, conflicts_with = "mass")]
    kappa: Vec<List>,
    /// The bare mass m = 1/(2 kappa) - 4
    #[arg(long, value_name = "M[,M...]", allow_hyphen_values = true)]
    mass: Vec<List>,
    /// The clover coefficient of all planes [default: 0]
    #[arg(long, value_name = "C", allow_negative_numbers = true)]
    csw: Option<f64>,
    /// The clover coefficient of the spatial planes
    #[arg(long, value_name = "C", allow_negative_numbers = true)]
    csw_space: Option<f64>,
    /// The clover coefficient of the planes with t
    #[arg(long, value_name = "C", allow_negative_numbers = true)]
    csw_time: Option<f64>,
    /// The bare gauge anisotropy
    #[arg(long, value_name = "X", default_value_t = 1.0, allow_negative_numbers = true)]
    xi0: f64,
    /// The bare speed of light
    #[arg(long, value_name = "N", default_value_t = 1.0, allow_negative_numbers = true)]
    nu: f64,
    /// The boundary phases, in units of pi
    #[arg(long, value_name = "X,Y,Z,T", default_value = "0,0,0,1", allow_hyphen_values = true, value_parser = numbers::<f64, 4>)]
    boundary: [f64; 4],
    /// Smeared links in M: stout:RHO,STEPS, stout:RHO,STEPS,space or hex:STEPS
    #[arg(long, value_name = "KIND:...", default_value = "thin")]
    links: LinkSmearing,
    /// The clover term: standard, exponential, or thin, which takes it from the unsmeared links (SLiNC)
    #[arg(long, value_name = "KIND", default_value = "standard", value_parser = clover_kind)]
    clover: CloverKind,
    /// The twisted mass mu in M + i mu gamma5
    #[arg(long, value_name = "MU", default_value_t = 0.0, allow_hyphen_values = true)]
    twist: f64,
    /// Open boundaries in time on a periodic field; a file that has them needs no flag
    #[arg(long)]
    open: bool,
    /// The coefficient c_F next to open boundaries
    #[arg(long, value_name = "C", default_value_t = 1.0, allow_negative_numbers = true)]
    cf: f64,
}

impl Operator {
    /// One for each κ or mass, and at least one.
    pub fn actions(&self) -> Result<Vec<Action>> {
        let actions: Vec<Action> = self.bare_actions()?.into_iter().map(|action| self.complete(action)).collect();
        actions.iter().try_for_each(Action::validate)?;
        if actions.is_empty() { Err(Failure::usage("give the quark mass with --kappa or --mass")) } else { Ok(actions) }
    }

    /// Plain Wilson actions with each κ or mass.
    pub fn bare_actions(&self) -> Result<Vec<Action>> {
        let values = |lists: &[List]| lists.iter().flat_map(|list| list.0.clone()).collect::<Vec<_>>();
        let of_masses = values(&self.mass).into_iter().map(Action::from_mass).map(Ok);
        values(&self.kappa).into_iter().map(action_of_kappa).chain(of_masses).collect()
    }

    /// `action` with all that the flags say beside its mass.
    pub fn complete(&self, mut action: Action) -> Action {
        [action.csw_space, action.csw_time] =
            [self.csw_space, self.csw_time].map(|csw| csw.or(self.csw).unwrap_or(0.0));
        action.xi0 = self.xi0;
        action.nu = self.nu;
        action.boundary = self.boundary;
        action.links = self.links;
        action.clover = self.clover;
        action.twist = self.twist;
        action.open = self.open;
        action.cf = self.cf;
        action
    }
}

pub fn action_of_kappa(kappa: f64) -> Result<Action> {
    match kappa.is_finite() && kappa > 0.0 {
        true => Ok(Action::from_kappa(kappa)),
        false => Err(Failure::input(format!("kappa must be positive and finite, not {kappa}"))),
    }
}

/// Checks, before any work, that a new file can be put at `path` without losing one.
pub fn check_output(path: &Path, overwrite: bool) -> Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    match path.metadata() {
        Ok(existing) if !existing.is_file() => Err(Failure::in_file(path, "exists and is not a regular file")),
        Ok(existing) if existing.len() > 0 && !overwrite => {
            Err(Failure::in_file(path, "already exists; use --overwrite to replace it"))
        }
        _ => std::fs::create_dir_all(folder)
            .and_then(|()| tempfile::tempfile_in(folder))
            .map(drop)
            .map_err(|error| Failure::in_file(path, error)),
    }
}

/// Collective: checks that each rank has room for `bytes_per_site` on its share of the lattice.
pub fn check_memory(volume: usize, bytes_per_site: usize, world: World) -> propagator::Result<()> {
    Bytes(volume / world.size() * bytes_per_site).check_within(Bytes::available(world))
}

/// Opens a gauge file whose field fits in memory.
pub fn open_gauge(path: &Path, gauge_flags: &GaugeFlags, world: World) -> Result<lattice::io::GaugeFile> {
    let file = lattice::io::GaugeFile::open(path, &gauge_flags.options(world)?)?;
    check_memory(file.volume(), size_of::<[lattice::Su3; 4]>(), world)
        .map_err(|error| Failure::in_file(path, error))?;
    Ok(file)
}

/// The content of a text file, which may be compressed with gzip.
pub fn read_text(path: &Path) -> Result<String> {
    let mut file = MappedFile::open(path)?;
    if let Some(mut expansion) = Expansion::start(&file)? {
        // Real matrices shrink about tenfold. Text and entries take several times the file's size in memory.
        let limit = (100 * file.bytes().len()).max(256 << 20).min(Bytes::available(World::single()).0 / 4);
        expansion.advance(limit as u64)?;
        if !expansion.is_complete() {
            let problem = format!("it expands to more than the limit of {}; unpack it first", Bytes(limit));
            return Err(Failure::in_file(path, problem));
        }
        file = expansion.content()?;
    }
    if let Some(kind) = foreign_kind(file.bytes()) {
        return Err(Failure::in_file(path, kind));
    }
    crate::encoding::decode(file.bytes()).map_err(|problem| Failure::in_file(path, problem))
}
