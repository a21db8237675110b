//! The two-point functions of hadrons that are made of one or two propagators.

use std::ops::Range;

use bytemuck::Zeroable;
use compute::simd::{Kernel, Lanes};
use compute::{Buffer, Isa, Real, Recycling};
use lattice::internal::lane_of;
use lattice::{Complex64, Smearing, Spinor};

use super::baryon::Baryons;
use super::fourier::{Series, SpatialSums};
use super::meson::Mesons;
use super::sums::MESONS;
use super::wide::{BLOCKS, QuarkSites, gather, groups, rotate};
use crate::{Error, HadronKind, Momentum, Propagator, QuarkSmearing, Result};

/// Correlators by kind of hadron, momentum and gamma pair.
pub type ByKind = Vec<Vec<Vec<Series>>>;

/// Which two-point functions to contract, all in one pass over the propagators.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TwoPoints {
    /// The hadrons.
    pub kinds: Vec<HadronKind>,
    /// Their momenta.
    pub momenta: Vec<Momentum>,
    /// The n of Γ(n) at the sink and at the source of each meson. Default: the sixteen with the same Γ at both ends.
    pub gamma_pairs: Vec<[usize; 2]>,
    /// The twist angle ω in degrees. Each S with a twisted mass μ is taken as R S R with R = exp(±iωγ5/2) and the sign
    /// of μ, which leads to the physical basis. Default 0.
    pub twist_angle: f64,
}

impl TwoPoints {
    /// These hadrons at these momenta.
    pub fn new(kinds: &[HadronKind], momenta: &[Momentum]) -> Self {
        let gamma_pairs = (0..MESONS).map(|n| [n; 2]).collect();
        Self { kinds: kinds.into(), momenta: momenta.into(), gamma_pairs, twist_angle: 0.0 }
    }

    /// Collective: the correlators by kind, momentum, gamma pair and time from the source. A baryon has one series in
    /// place of the pairs. Both quarks must be from one source and gauge field, and may be the same.
    pub fn contract(&self, first: &Propagator, second: &Propagator) -> Result<Vec<Vec<Vec<Vec<Complex64>>>>> {
        let is_alike = second.lattice() == first.lattice() && second.source().origin() == first.source().origin();
        Error::unless(is_alike, || {
            "the quarks of a hadron must share their lattice and the origin of their source".into()
        })?;
        second.check_field(first.field.as_ref())?;
        Error::unless(self.gamma_pairs.iter().flatten().all(|&n| n < MESONS), || {
            "a gamma matrix has a number from 0 to 15".into()
        })?;
        Ok(self.of_quarks(&[first, second][..if std::ptr::eq(first, second) { 1 } else { 2 }]))
    }

    /// Collective: the contraction of one quark or two that are known to fit together.
    pub(super) fn of_quarks(&self, quarks: &[&Propagator]) -> ByKind {
        let mut sums = HadronSums::new(self, quarks);
        let sites = Vec::from_iter(quarks.iter().map(|&quark| quark.into()));
        sums.add_slices(0..quarks[0].lattice().region().extents()[3], &sites);
        sums.finish()
    }
}

/// Collective: the correlators of each request, which names one or two of the `quarks` by their places. Each quark is a
/// propagator with the smearing of its sink. A slice at a time is smeared, so the propagators stay as they are.
pub fn with_smeared_sinks(
    quarks: &[(&Propagator, QuarkSmearing<'_>)],
    requests: &[(TwoPoints, Vec<usize>)],
) -> Vec<ByKind> {
    let start = |(request, places): &(TwoPoints, Vec<usize>)| {
        HadronSums::new(request, &Vec::from_iter(places.iter().map(|&place| quarks[place].0)))
    };
    // Each slice takes the same few buffers.
    let _recycling = Recycling::start();
    let mut all_sums = Vec::from_iter(requests.iter().map(start));
    let region = quarks[0].0.lattice().region();
    let volume = region.slice_volume();
    let operators = Vec::from_iter(quarks.iter().map(|(quark, smearing)| smearing.operator(quark.boundary_phases())));
    let mut families = Family::all(quarks, &operators);
    for t in 0..region.extents()[3] {
        let mut slices = Vec::from_iter(quarks.iter().map(|&(quark, _)| QuarkSites::from(quark)));
        for Family { propagator, places, operators, smeared } in &mut families {
            smeared.resize_with(places.len(), || Buffer::zeros(12 * volume));
            Smearing::apply_all_to_slice(operators, t, propagator.columns(), smeared);
            for (&place, smeared) in places.iter().zip(&*smeared) {
                slices[place].columns = std::array::from_fn(|column| &smeared[column * volume..][..volume]);
                slices[place].first = t * volume;
            }
        }
        for (sums, (_, places)) in all_sums.iter_mut().zip(requests) {
            sums.add_slices(t..t + 1, &Vec::from_iter(places.iter().map(|&place| slices[place])));
        }
    }
    all_sums.into_iter().map(HadronSums::finish).collect()
}

/// The sinks of one propagator whose smearings share their steps.
struct Family<'a> {
    propagator: &'a Propagator,
    /// Among the quarks.
    places: Vec<usize>,
    operators: Vec<&'a Smearing<'a>>,
    /// For each sink, one slice of all columns.
    smeared: Vec<Buffer<Spinor>>,
}

impl<'a> Family<'a> {
    fn all(quarks: &[(&'a Propagator, QuarkSmearing<'_>)], operators: &'a [Option<Smearing<'a>>]) -> Vec<Self> {
        let mut families: Vec<Self> = Vec::new();
        for (place, (&(propagator, _), operator)) in quarks.iter().zip(operators).enumerate() {
            let Some(operator) = operator else { continue };
            let is_own = |family: &&mut Self| {
                std::ptr::eq(family.propagator, propagator) && family.operators[0].can_share_steps_with(operator)
            };
            match families.iter_mut().find(is_own) {
                Some(family) => {
                    family.places.push(place);
                    family.operators.push(operator);
                }
                None => families.push(Self {
                    propagator,
                    places: vec![place],
                    operators: vec![operator],
                    smeared: Vec::new(),
                }),
            }
        }
        families
    }
}

/// One request on its way through the time slices.
struct HadronSums {
    kinds: Vec<HadronKind>,
    /// The twist angle of each quark, in radians.
    angles: Vec<f64>,
    mesons: Mesons,
    baryons: Baryons,
    sums: SpatialSums,
}

impl HadronSums {
    fn new(TwoPoints { kinds, momenta, gamma_pairs, twist_angle }: &TwoPoints, quarks: &[&Propagator]) -> Self {
        let pairs = if kinds.contains(&HadronKind::Meson) { &gamma_pairs[..] } else { &[] };
        let angle = |quark: &&Propagator| match quark.action().twist {
            0.0 => 0.0,
            twist => twist.signum() * twist_angle.to_radians(),
        };
        Self {
            kinds: kinds.clone(),
            angles: quarks.iter().map(angle).collect(),
            mesons: Mesons::new(pairs),
            baryons: Baryons::new(kinds, quarks.len()),
            sums: SpatialSums::new(
                quarks[0].lattice(),
                quarks[0].source().origin(),
                momenta,
                kinds.len() + pairs.len(),
            ),
        }
    }

    fn add_slices(&mut self, times: Range<usize>, quarks: &[QuarkSites<'_>]) {
        let Self { angles, mesons, baryons, sums, .. } = self;
        sums.add_slices(times, |sites, out| {
            f64::dispatch(Isa::best(), Contraction { quarks, angles, mesons, baryons, sites, out });
        });
    }

    /// Collective.
    fn finish(self) -> ByKind {
        let Self { kinds, sums, .. } = self;
        let sums = sums.finish();
        let series = |place: usize, sums: &[Series]| match kinds[place] {
            HadronKind::Meson => sums[kinds.len()..].to_vec(),
            _ => vec![sums[place].clone()],
        };
        (0..kinds.len()).map(|place| sums.iter().map(|sums| series(place, sums)).collect()).collect()
    }
}

struct Contraction<'a> {
    quarks: &'a [QuarkSites<'a>],
    angles: &'a [f64],
    mesons: &'a Mesons,
    baryons: &'a Baryons,
    sites: Range<usize>,
    /// For each site its baryons, and then any mesons.
    out: &'a mut [Complex64],
}

impl Kernel<f64> for Contraction<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<f64>>(self, simd: L) {
        let channels = self.out.len() / self.sites.len();
        let mut blocks = vec![Zeroable::zeroed(); BLOCKS * self.quarks.len()];
        let mut values = vec![Zeroable::zeroed(); channels];
        for (group, out) in groups::<L>(self.sites).zip(self.out.chunks_mut(L::COUNT * channels)) {
            for ((quark, &angle), blocks) in self.quarks.iter().zip(self.angles).zip(blocks.chunks_mut(BLOCKS)) {
                gather(simd, quark, group.clone(), blocks);
                rotate(simd, angle, blocks);
            }
            let quarks = [&blocks[..BLOCKS], &blocks[blocks.len() - BLOCKS..]];
            let (baryons, mesons) = values.split_at_mut(channels - self.mesons.count());
            self.mesons.contract(simd, quarks, mesons);
            self.baryons.contract(simd, &mut blocks, baryons);
            for (lane, site) in out.chunks_mut(channels).enumerate() {
                site.iter_mut().zip(&values).for_each(|(z, wide)| *z = lane_of::<L>(wide, lane));
            }
        }
    }
}
