//! Runs the kernel over a rank's sites: packs the faces, computes the interior while they travel, then the rest.

use std::array::from_fn;
use std::sync::{Mutex, PoisonError};

use arrayvec::ArrayVec;
use bytemuck::cast;
use compute::threads::{self, Disjoint};
use compute::{Buffer, Isa, Real};

use super::crossing::PackFace;
use super::edges::{Edge, HALF_SPINOR, Halos, faces};
use super::formula::{Formula, MAX_BLOCK};
use super::frame::Frame;
use super::layout::{HOPS, Layout, SPATIAL_HOPS};
use super::pass::{LINKS, Pass, SPINOR, Stencil};
use crate::{Action, GaugeField, Parity, Su3};

const SITES_PER_TASK: usize = 32;
const MAX_SITES_PER_TASK: usize = 256;
/// Links of up to this many bytes for each thread stay in cache. Arithmetic is then dearer than memory, so their
/// third rows are stored too.
const IN_CACHE: usize = 1 << 20;
/// An output of more than this many bytes for each thread is gone from the cache by the next pass.
const BEYOND_CACHE: usize = 2 << 20;

/// `f32` or `f64`, the precisions of a [`Dirac`](crate::Dirac) operator.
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
pub(crate) struct Hopping<T> {
    pub isa: Isa,
    pub layout: Layout,
    links: [Buffer<T>; 2],
    third_rows: [Buffer<T>; 2],
    edges: [Edge<T>; HOPS],
    spatial_weight: f64,
    halos: Mutex<Halos<T>>,
}

impl<T: Precision> Hopping<T> {
    pub fn new(gauge: &GaugeField, frame: &Frame, action: &Action, isa: Isa) -> Self {
        let layout = Layout::new(gauge.lattice(), isa.lanes::<T>());
        let link = frame.links(gauge);
        let links_at = |index| -> [Su3; SPATIAL_HOPS] { from_fn(|hop| link(index, hop)) };
        let links =
            Parity::BOTH.map(|to| layout.pack::<T, LINKS>(to, |index| cast(links_at(index).map(|u| [u.0[0], u.0[1]]))));
        let third_rows = Parity::BOTH.map(|to| match size_of_val(&links[0][..]) <= IN_CACHE * threads::count() {
            true => layout.pack::<T, { LINKS / 2 }>(to, |index| cast(links_at(index).map(|u| u.0[2]))),
            false => Buffer::zeros(0),
        });
        let edges = from_fn(|hop| Edge::new(&layout, action, hop, |index| link(index, hop)));
        Self {
            isa,
            layout,
            links,
            third_rows,
            edges,
            spatial_weight: action.hop_weight(0),
            halos: Mutex::new(Halos::new()),
        }
    }

    /// Real numbers in a spinor field of one parity.
    pub fn len(&self) -> usize {
        self.layout.sites() * SPINOR * self.layout.lanes
    }

    /// Collective: evaluates `formula` for each of `outputs`.
    pub fn run(&self, formula: Formula<'_, T>, outputs: &mut [&mut [T]]) {
        let vectors = outputs.len();
        assert!(vectors <= MAX_BLOCK, "a block of {vectors} vectors is more than {MAX_BLOCK}");
        for (_, inputs) in formula.hopped.iter().chain(&formula.local) {
            assert_eq!(inputs.len(), vectors, "a block needs as many inputs as outputs");
            assert!(inputs.iter().all(|input| input.len() == self.len()), "an input of the wrong length");
        }
        assert!(outputs.iter().all(|output| output.len() == self.len()), "an output of the wrong length");
        let outputs: ArrayVec<_, MAX_BLOCK> = outputs.iter_mut().map(|output| Disjoint::new(output)).collect();
        let inputs = formula.hopped.map(|(_, inputs)| inputs).filter(|_| self.layout.lattice.world().size() > 1);
        let stencil = Stencil {
            links: &self.links[formula.to as usize],
            third_rows: &self.third_rows[formula.to as usize],
            neighbours: &self.layout.neighbours[formula.to as usize],
            edges: &self.edges,
            spatial_weight: self.spatial_weight,
            crossing_hops: (0..HOPS).map(|hop| u8::from(!self.edges[hop].is_plain) << hop).sum(),
            remote_hops: inputs.map_or(0, |_| faces(&self.edges).map(|(hop, _)| 1 << hop).sum()),
        };
        let is_large = vectors * self.len() * size_of::<T>() > BEYOND_CACHE * threads::count();
        let sweep = |halos: Option<&[Buffer<T>; HOPS]>, drive_messages: Option<&mut dyn FnMut()>| {
            let sites = self.layout.sites();
            // Long tasks keep the prefetching going, and several for each thread even out the load.
            let share = sites.div_ceil(threads::count());
            let size = (share / 16).max(share.min(MAX_SITES_PER_TASK / 2)).clamp(SITES_PER_TASK, MAX_SITES_PER_TASK);
            // Passes alternate in parity, so each starts on what the last one wrote last.
            threads::for_each_toward(sites.div_ceil(size), formula.to == Parity::Odd, drive_messages, |task| {
                let sites = task * size..sites.min((task + 1) * size);
                T::run_pass(self.isa, Pass { stencil, formula, halos, sites, outputs: &outputs, is_large });
            });
        };
        let Some(inputs) = inputs else { return sweep(None, None) };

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
        halos.exchange(&self.layout, &self.edges, formula.to, vectors, |drive| sweep(None, Some(drive)));
        sweep(Some(&halos.receive), None);
    }
}
