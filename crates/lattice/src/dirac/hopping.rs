//! Runs the kernel over a rank's sites: packs the faces, computes the interior while they travel, then the rest.

use std::array::from_fn;
use std::sync::{Mutex, PoisonError};

use arrayvec::ArrayVec;
use compute::threads::{self, Disjoint};
use compute::{Buffer, Isa, Real};

use super::edges::{Edge, HALF_SPINOR, Halos, faces};
use super::kernel::{Formula, LINKS, PackFace, Pass, SPINOR, Stencil};
use super::layout::{HOPS, Layout};
use super::{MAX_BLOCK, Parity};
use crate::{Action, GaugeField};

const SITES_PER_TASK: usize = 32;

/// `f32` or `f64`, the precisions of a [`Dirac`](super::Dirac) operator.
pub trait Precision: Real + Compiled {}

impl<T: Real + Compiled> Precision for T {}

/// Entry points that are not generic, so that the kernel is compiled once, here, and not again in every crate.
pub trait Compiled: Sized {
    fn run_pass(isa: Isa, pass: Pass<'_, Self>);
    fn pack_face(isa: Isa, pack: PackFace<'_, Self>);
}

macro_rules! compile {
    ($($real:ty),*) => {$(
        impl Compiled for $real {
            #[inline(never)]
            fn run_pass(isa: Isa, pass: Pass<'_, Self>) {
                Self::dispatch(isa, pass);
            }

            #[inline(never)]
            fn pack_face(isa: Isa, pack: PackFace<'_, Self>) {
                Self::dispatch(isa, pack);
            }
        }
    )*};
}
compile!(f32, f64);

/// The links in SIMD layout, and all else that a hop needs.
pub(super) struct Hopping<T> {
    pub isa: Isa,
    pub layout: Layout,
    links: [Buffer<T>; 2],
    edges: [Edge<T>; HOPS],
    spatial_weight: f64,
    halos: Mutex<Halos<T>>,
}

impl<T: Precision> Hopping<T> {
    pub fn new(gauge: &GaugeField, action: &Action, isa: Isa) -> Self {
        let layout = Layout::new(gauge.lattice(), isa.lanes::<T>());
        let padded = gauge.padded();
        let links = Parity::BOTH.map(|parity| {
            layout.pack::<T, LINKS>(parity, |index| {
                let u = padded.around(index);
                let links: [_; 4] = from_fn(|mu| [u[mu], u.down(mu)[mu].adjoint()].map(|link| [link.0[0], link.0[1]]));
                bytemuck::cast(links)
            })
        });
        let edges = Edge::all(&layout, action);
        Self { isa, layout, links, edges, spatial_weight: action.hop_weight(0), halos: Mutex::new(Halos::new()) }
    }

    /// Real numbers in a spinor field of one parity.
    pub fn len(&self) -> usize {
        self.layout.sites() * SPINOR * self.layout.lanes
    }

    /// Collective: evaluates `formula` for each of `outputs`.
    pub fn run(&self, formula: Formula<'_, T>, outputs: &mut [&mut [T]]) {
        let vectors = outputs.len();
        let outputs: ArrayVec<_, MAX_BLOCK> = outputs.iter_mut().map(|output| Disjoint::new(output)).collect();
        let inputs = formula.hopped.map(|(_, inputs)| inputs).filter(|_| self.layout.lattice.world().size() > 1);
        let stencil = Stencil {
            links: &self.links[formula.to as usize],
            neighbours: &self.layout.neighbours[formula.to as usize],
            edges: &self.edges,
            spatial_weight: self.spatial_weight,
            remote_hops: inputs.map_or(0, |_| faces(&self.edges).map(|(hop, _)| 1 << hop).sum()),
        };
        let sweep = |halos: Option<&[Buffer<T>; HOPS]>| {
            let sites = self.layout.sites();
            threads::for_each(sites.div_ceil(SITES_PER_TASK), |task| {
                let sites = task * SITES_PER_TASK..sites.min((task + 1) * SITES_PER_TASK);
                T::run_pass(self.isa, Pass { stencil, formula, halos, sites, outputs: &outputs });
            });
        };
        let Some(inputs) = inputs else { return sweep(None) };

        let mut halos = self.halos.lock().unwrap_or_else(PoisonError::into_inner);
        halos.reserve(&self.edges, formula.to, vectors);
        for (hop, face) in faces(&self.edges) {
            let sent = &face.sent[formula.to as usize];
            for (input, out) in inputs.iter().zip(halos.send[hop].chunks_mut(face.len(formula.to))) {
                threads::for_each_chunk(out, SITES_PER_TASK * HALF_SPINOR * face.lanes.len(), |task, out| {
                    T::pack_face(self.isa, PackFace { hop, face, sites: &sent[task * SITES_PER_TASK..], input, out });
                });
            }
        }
        halos.exchange(&self.layout, &self.edges, formula.to, vectors, || sweep(None));
        sweep(Some(&halos.receive));
    }
}
