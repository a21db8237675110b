//! Right-hand sides. A source is a list of columns; twelve of them, one for each spin and colour, give a propagator.

mod noise;
mod syntax;

use std::f64::consts::TAU;
use std::path::PathBuf;

use lattice::internal::keyed_rng;
use lattice::{Complex64, Coords, Dims, GaugeField, Lattice, SpinorField};
use rand::RngExt;
use serde::{Deserialize, Serialize};

pub use self::noise::Noise;
use crate::files::StoredColumns;
use crate::periodic::Twist;
use crate::{Error, Momentum, Result};

/// A source, written as on the command line in text and in JSON.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[non_exhaustive]
pub enum Source {
    /// `point:X,Y,Z,T`: 1 at that site.
    Point(Coords),
    /// `wall:T`: 1 on that time slice.
    Wall(usize),
    /// `momentum:T,PX,PY,PZ`: exp(2πi Σ p_k x_k / L_k) on that time slice.
    Momentum(usize, Momentum),
    /// `z2:…` or `z4:…`.
    Noise(Noise),
    /// `random-points:COUNT[,seed=N]`: so many distinct point sources, placed by the seed and the gauge field.
    RandomPoints(usize, u64),
    /// `file:PATH`: twelve columns from a `.npy` or SciDAC file. Time counts from slice 0.
    File(PathBuf),
}

impl Source {
    /// The number of solves that it takes.
    pub fn columns(&self, dims: Dims) -> usize {
        match self {
            Self::Noise(noise) => noise.columns(dims),
            Self::RandomPoints(count, _) => 12 * count,
            _ => 12,
        }
    }

    /// Whether its columns make propagators, rather than stochastic estimates alone.
    pub(crate) fn makes_propagators(&self) -> bool {
        !matches!(self, Self::Noise(noise) if !noise.is_propagator())
    }

    /// The site from which correlators count.
    pub(crate) fn origin(&self) -> Coords {
        match self {
            Self::Point(x) => *x,
            Self::Wall(t) | Self::Momentum(t, _) | Self::Noise(Noise { slice: Some(t), .. }) => [0, 0, 0, *t],
            _ => [0; 4],
        }
    }

    /// Collective: checks that the source fits the lattice.
    pub(crate) fn check(&self, lattice: &Lattice) -> Result<()> {
        let dims = lattice.dims();
        let inside = self.origin().into_iter().zip(dims.extents()).all(|(x, extent)| x < extent);
        Error::unless(inside, || format!("source {self} lies outside the {dims} lattice; coordinates count from 0"))?;
        match self {
            Self::RandomPoints(count, _) => {
                Error::unless(*count <= dims.volume(), || format!("source {self}: {dims} has fewer sites"))
            }
            Self::File(path) => StoredColumns::open(path, lattice).map(drop),
            _ => Ok(()),
        }
    }

    /// The sources with each random point in its place on the field that `key` stands for, and none twice.
    pub(crate) fn place_all(sources: &[Self], dims: Dims, key: u64) -> Vec<Self> {
        let mut placed = Vec::new();
        for source in sources {
            let &Self::RandomPoints(count, seed) = source else {
                placed.push(source.clone());
                continue;
            };
            let mut rng = keyed_rng(&[seed, key]);
            let draws = std::iter::repeat_with(|| {
                Self::Point(dims.extents().map(|extent| rng.random_range(0..extent as u64) as usize))
            });
            let end = placed.len() + count;
            // The bound ends the search on a lattice that is already full of sources.
            for point in draws.take(100 * (count + dims.volume())) {
                if !placed.contains(&point) && !sources.contains(&point) {
                    placed.push(point);
                }
                if placed.len() == end {
                    break;
                }
            }
        }
        placed
    }

    /// Collective: these columns, before any smearing. `key` stands for the gauge field.
    pub(crate) fn fields(
        &self,
        columns: &[usize],
        lattice: &Lattice,
        key: u64,
        twist: Twist,
    ) -> Result<Vec<SpinorField>> {
        let mut fields = self.profiles(columns, lattice, key)?;
        // A file holds ψ already.
        if !matches!(self, Self::File(_)) {
            fields.iter_mut().for_each(|field| twist.apply(field));
        }
        Ok(fields)
    }

    fn profiles(&self, columns: &[usize], lattice: &Lattice, key: u64) -> Result<Vec<SpinorField>> {
        let (region, origin, columns) = (lattice.region(), self.origin(), columns.iter().copied());
        let with_profile = |profile: &(dyn Fn(Coords) -> Complex64 + Sync)| {
            let field = |index: usize| {
                SpinorField::from_fn(lattice, |site| {
                    let (x, mut spinor) = (region.coords(site), [[Complex64::ZERO; 3]; 4]);
                    if x[3] == origin[3] {
                        spinor[index / 3][index % 3] = profile(x);
                    }
                    spinor
                })
            };
            Ok(columns.clone().map(field).collect())
        };
        match self {
            Self::Point(_) => with_profile(&|x| f64::from(x == origin).into()),
            Self::Wall(_) => with_profile(&|_| Complex64::ONE),
            Self::Momentum(_, p) => with_profile(&|x| plane_wave(*p, x, lattice.dims())),
            Self::Noise(noise) => Ok(columns.map(|index| noise.column(index, lattice, key)).collect()),
            Self::File(path) => {
                let stored = StoredColumns::open(path, lattice)?;
                columns.map(|index| stored.column(index)).collect()
            }
            Self::RandomPoints(..) => {
                Err(Error::Parameter(format!("source {self} is several sources; run it in a job")))
            }
        }
    }
}

/// exp(2πi Σ p_k x_k / L_k).
pub(crate) fn plane_wave(p: Momentum, x: Coords, dims: Dims) -> Complex64 {
    Complex64::cis(TAU * (0..3).map(|k| f64::from(p[k]) * x[k] as f64 / dims.extents()[k] as f64).sum::<f64>())
}

/// Collective: a number that stands for the links, so that each configuration gets its own random sources.
pub(crate) fn field_key(gauge: &GaugeField) -> u64 {
    u64::from_str_radix(&gauge.fingerprint(), 16).unwrap_or_default()
}
