//! A source on a gauge field: its columns b, with the action's boundary phases, and smeared unless they are volume noise.

use lattice::{Action, Complex64, Coords, Dims, Lattice, SpinorField};

use crate::files::StoredColumns;
use crate::quarks::boundary_phases::BoundaryPhases;
use crate::quarks::momentum::plane_wave;
use crate::source::{Source, field_key};
use crate::{Error, QuarkSmearing, Result};

/// A source that is ready to give its columns. They are made when asked for, so it takes no memory.
#[derive(Debug)]
pub struct PreparedSource<'a> {
    source: Source,
    action: Action,
    pub(crate) smearing: &'a QuarkSmearing<'a>,
    phases: BoundaryPhases,
    /// Stands for the gauge field, if the source is noise.
    key: u64,
}

impl Source {
    /// Collective: checks that the source fits the lattice.
    pub fn check(&self, lattice: &Lattice) -> Result<()> {
        let dims = lattice.dims();
        let inside = self.origin().into_iter().zip(dims.extents()).all(|(x, extent)| x < extent);
        Error::unless(inside, || format!("source {self} lies outside the {dims} lattice; coordinates count from 0"))?;
        match self {
            Self::RandomPoints(count, _) => {
                Error::unless(*count <= dims.volume(), || format!("source {self}: {dims} has fewer sites"))
            }
            Self::File(path) => StoredColumns::open(path, lattice).map(drop),
            Self::Distillation(_) => Err(only_a_label(self)),
            _ => Ok(()),
        }
    }

    /// Checks that the source lies between the open boundaries of `action`, if it has them. Random points
    /// need `room` for so many slices after them.
    pub(crate) fn check_boundary(&self, action: &Action, dims: Dims, room: usize) -> Result<()> {
        let slices = dims.extents()[3];
        Error::unless(!self.slice().is_some_and(|t| action.is_boundary_slice(t, slices)), || {
            format!(
                "source {self} lies on an open boundary, where quarks vanish; take a slice from 1 to {}",
                slices - 2
            )
        })?;
        let inside = dims.volume() / slices * slices.saturating_sub(2 + room);
        Error::unless(!matches!(self, Self::RandomPoints(count, _) if action.open && *count > inside), || {
            format!("source {self}: {dims} has fewer sites between its open boundaries")
        })
    }

    /// Collective: this source for quarks of `action`, on the gauge field of `smearing`. Random points must have been
    /// [placed](Self::place_all).
    pub fn prepare<'a>(&self, action: &Action, smearing: &'a QuarkSmearing<'a>) -> Result<PreparedSource<'a>> {
        self.check(smearing.gauge().lattice())?;
        let action = &action.on(smearing.gauge())?;
        self.check_boundary(action, smearing.gauge().lattice().dims(), 0)?;
        let key = if matches!(self, Self::Noise(_)) { field_key(smearing.gauge()) } else { 0 };
        Ok(PreparedSource {
            source: self.clone(),
            action: *action,
            smearing,
            phases: BoundaryPhases::new(action, self.origin()),
            key,
        })
    }
}

impl PreparedSource<'_> {
    /// The source.
    pub fn source(&self) -> &Source {
        &self.source
    }

    /// The action that it was prepared for.
    pub fn action(&self) -> &Action {
        &self.action
    }

    /// Where its columns live.
    pub fn lattice(&self) -> &Lattice {
        self.smearing.gauge().lattice()
    }

    /// Collective: the columns with these numbers.
    pub fn columns(&self, numbers: &[usize]) -> Result<Vec<SpinorField>> {
        let count = self.source.columns(self.lattice().dims());
        Error::unless(numbers.iter().all(|&number| number < count), || {
            format!("source {} has only {count} columns", self.source)
        })?;
        let mut fields = self.unsmeared(numbers)?;
        if self.action.open && matches!(self.source, Source::Noise(_)) {
            let slices = self.lattice().dims().extents()[3];
            let mask = |x: Coords| f64::from(!self.action.is_boundary_slice(x[3], slices)).into();
            fields.iter_mut().for_each(|field| field.multiply(mask));
        }
        // A file holds ψ already.
        if !matches!(self.source, Source::File(_)) {
            fields.iter_mut().for_each(|field| self.phases.apply(field));
        }
        if self.source.takes_smearing() {
            self.smearing.apply(&mut fields, self.phases);
        }
        Ok(fields)
    }

    /// Collective: one column.
    pub fn column(&self, number: usize) -> Result<SpinorField> {
        Ok(self.columns(&[number])?.remove(0))
    }

    /// The source as version 0.1.0 made it, without regard to boundary phases.
    pub(crate) fn without_boundary_phases(self) -> Self {
        Self { phases: BoundaryPhases::NONE, ..self }
    }

    fn unsmeared(&self, numbers: &[usize]) -> Result<Vec<SpinorField>> {
        let lattice = self.lattice();
        let numbers = numbers.iter().copied();
        Ok(match &self.source {
            Source::Point(site) => numbers.map(|n| self.on_slice(n, |x| f64::from(x == *site).into())).collect(),
            Source::Wall(_) => numbers.map(|n| self.on_slice(n, |_| Complex64::ONE)).collect(),
            Source::Momentum(_, p) => {
                numbers.map(|n| self.on_slice(n, |x| plane_wave(*p, x, lattice.dims()))).collect()
            }
            Source::Noise(noise) => numbers.map(|n| noise.column(n, lattice, self.key)).collect(),
            Source::File(path) => {
                let stored = StoredColumns::open(path, lattice)?;
                numbers.map(|n| stored.column(n)).collect::<Result<_>>()?
            }
            Source::Distillation(_) => return Err(only_a_label(&self.source)),
            Source::RandomPoints(..) => {
                return Err(Error::Parameter(format!("source {} is several sources; place them first", self.source)));
            }
        })
    }

    /// `profile` on the source's time slice, in the spin and colour of this column.
    fn on_slice(&self, column: usize, profile: impl Fn(Coords) -> Complex64 + Sync) -> SpinorField {
        let region = self.lattice().region();
        let volume = region.slice_volume();
        let mut field = SpinorField::zeros(self.lattice());
        let slices = field.sites_mut().chunks_mut(volume).zip((0..).step_by(volume));
        for (sites, first) in slices.filter(|&(_, first)| region.coords(first)[3] == self.source.origin()[3]) {
            for (index, spinor) in (first..).zip(sites) {
                spinor[column / 3][column % 3] = profile(region.coords(index));
            }
        }
        field
    }
}

fn only_a_label(source: &Source) -> Error {
    Error::Parameter(format!("source {source} only labels results; ask for them with --distillation"))
}
