//! Runs the kernel over a rank's sites: packs the faces, computes the interior while they travel, then the rest.

use std::array::from_fn;
use std::sync::{Arc, Mutex, PoisonError};

use arrayvec::ArrayVec;
use compute::simd::storage::{Storage, shared_or_rounded};
use compute::simd::{Element, MAX_BYTES, Pair};
use compute::threads::{self, Disjoint};
use compute::{Buffer, Isa, Real};

use super::crossing::PackFace;
use super::edges::{Edge, HALF_SPINOR, Halos, faces};
use super::fixed_point::packed_coefficients;
use super::formula::{Formula, MAX_BLOCK};
use super::frame::Frame;
use super::layout::{HOPS, Layout, SPATIAL_HOPS};
use super::pass::{LINKS, Pass, SPINOR, Stencil};
use super::site::ThirdRows;
use crate::coarse::CoarseKernels;
use crate::fields::wide::GROUP;
use crate::{Action, GaugeField, Lattice, Parity, Su3};

const SITES_PER_TASK: usize = 32;
const MAX_SITES_PER_TASK: usize = 256;
/// Links of up to this many bytes for each thread stay in cache. Arithmetic is then dearer than memory, so their
/// third rows are stored too.
const IN_CACHE: usize = 1 << 20;
/// An output of more than this many bytes for each thread is gone from the cache by the next pass.
const BEYOND_CACHE: usize = 2 << 20;

/// `f32` or `f64`, the precisions of a [`Dirac`](crate::Dirac) operator.
pub trait Precision: Real + CoarseKernels + Compiled<Self> + Compiled<<Self as Real>::Half> {}

impl<T: CoarseKernels + Compiled<T> + Compiled<T::Half>> Precision for T {}

/// Entry points that are not generic, so that the kernel is compiled once, here, and not again in every crate.
pub trait Compiled<S>: Sized {
    #[doc(hidden)]
    fn run_pass(isa: Isa, pass: Pass<'_, Self, S>);
    #[doc(hidden)]
    fn pack_face(isa: Isa, pack: PackFace<'_, Self, S>);
}

macro_rules! compile {
    ($($real:ty: $stored:ty),*) => {$(
        impl Compiled<$stored> for $real {
            #[inline(never)]
            fn run_pass(isa: Isa, pass: Pass<'_, Self, $stored>) {
                Self::dispatch(isa, pass);
            }

            #[inline(never)]
            fn pack_face(isa: Isa, pack: PackFace<'_, Self, $stored>) {
                Self::dispatch(isa, pack);
            }
        }
    )*};
}
compile!(f64: f64, f32: f32, f32: compute::f16, Pair: Pair);

/// The links in SIMD layout, and all else that a hop needs.
pub(crate) struct Hopping<T, S> {
    pub isa: Isa,
    pub layout: Arc<Layout>,
    links: [Arc<Buffer<S>>; 2],
    third_rows: [Buffer<T>; 2],
    edges: Arc<[Edge<T>; HOPS]>,
    /// The links in the frame that leave the box in time: forward from its last slice, and backward from its first.
    time_links: Arc<[Vec<Su3>; 2]>,
    pub action: Action,
    halos: Mutex<Halos<T>>,
}

impl<T: Precision> Hopping<T, T> {
    /// Collective.
    pub fn new(gauge: &GaugeField, frame: &Frame, action: &Action, isa: Isa) -> Self {
        let links = frame.links(gauge);
        let region = gauge.lattice().region();
        let slice = region.volume() / region.local[3];
        let time_links = [(region.volume() - slice, 6), (0, 7)].map(|(first, hop)| {
            let groups = (first..first + slice).step_by(GROUP).map(|first| links.around(from_fn(|i| first + i))(hop));
            groups.flat_map(|group| (0..GROUP).map(move |lane| group.lane(lane))).collect()
        });
        Self::of_links(gauge.lattice(), action, isa, Arc::new(time_links), |layout, to| {
            let mut fields = layout.pack_groups::<T, LINKS, 1>(to, 1, |indices, [stored]| {
                let link = links.around(indices);
                for (hop, stored) in stored.chunks_mut(LINKS / SPATIAL_HOPS).enumerate() {
                    stored.copy_from_slice(link(hop).0[..2].as_flattened().as_flattened());
                }
            });
            fields.remove(0)
        })
    }

    /// `other` in this precision.
    pub fn converted<U: Real>(other: &Hopping<U, U>) -> Self {
        let stored = |layout: &Layout, to| layout.repack::<T, U, LINKS>(to, &other.layout, &other.links[to as usize]);
        Self::of_links(&other.layout.lattice, &other.action, other.isa, Arc::clone(&other.time_links), stored)
    }

    /// `stored` gives the numbers that are kept of the spatial links on one parity.
    fn of_links(
        lattice: &Lattice,
        action: &Action,
        isa: Isa,
        time_links: Arc<[Vec<Su3>; 2]>,
        stored: impl Fn(&Layout, Parity) -> Buffer<T>,
    ) -> Self {
        let layout = Arc::new(Layout::new(lattice, isa.lanes::<T>()));
        let links = Parity::BOTH.map(|to| Arc::new(stored(&layout, to)));
        let [forward, backward] = &*time_links;
        let time_link = |hop: usize, index: usize| match hop % 2 {
            0 => {
                (index + forward.len()).checked_sub(lattice.region().volume()).map_or(Su3::ONE, |place| forward[place])
            }
            _ => backward.get(index).copied().unwrap_or(Su3::ONE),
        };
        let edges = Arc::new(from_fn(|hop| Edge::new(&layout, action, hop, |index| time_link(hop, index))));
        let third_rows = third_rows_if_in_cache(isa, &links);
        Self { isa, layout, links, third_rows, edges, time_links, action: *action, halos: Mutex::new(Halos::new()) }
    }

    /// This hopping term with its links stored as `S`.
    pub fn stored_as<S: Storage<T>>(&self) -> Hopping<T, S> {
        let links = self.links.each_ref().map(|links| shared_or_rounded(self.isa, 1.0, links));
        Hopping {
            isa: self.isa,
            layout: Arc::clone(&self.layout),
            third_rows: third_rows_if_in_cache(self.isa, &links),
            links,
            edges: Arc::clone(&self.edges),
            time_links: Arc::clone(&self.time_links),
            action: self.action,
            halos: Mutex::new(Halos::new()),
        }
    }
}

impl Hopping<f32, f32> {
    /// This hopping term for pairs of vectors in fixed point.
    pub fn in_fixed_point(&self) -> Hopping<Pair, Pair> {
        Hopping {
            isa: self.isa,
            layout: Arc::clone(&self.layout),
            links: self.links.each_ref().map(|links| Arc::new(packed_coefficients(links, self.layout.lanes, 1.0))),
            third_rows: from_fn(|_| Buffer::zeros(0)),
            edges: Arc::new(self.edges.each_ref().map(Edge::in_fixed_point)),
            time_links: Arc::clone(&self.time_links),
            action: self.action,
            halos: Mutex::new(Halos::new()),
        }
    }
}

fn third_rows_if_in_cache<T: Real, S: Storage<T>>(isa: Isa, links: &[Arc<Buffer<S>>; 2]) -> [Buffer<T>; 2] {
    links.each_ref().map(|links| {
        let is_in_cache = links.len() * size_of::<T>() <= IN_CACHE * threads::count();
        let mut rows = Buffer::zeros(if is_in_cache { links.len() / 2 } else { 0 });
        if is_in_cache {
            T::dispatch(isa, ThirdRows::<T, S> { links, rows: &mut rows });
        }
        rows
    })
}

impl<T: Element + Compiled<S>, S: Storage<T>> Hopping<T, S> {
    /// Real numbers in a spinor field of one parity.
    pub fn len(&self) -> usize {
        self.layout.sites() * SPINOR * self.layout.lanes
    }

    /// Makes a vector zero on the slices of an open boundary.
    pub fn clear_boundary(&self, vector: &mut [S]) {
        let layout = &*self.layout;
        let slices = layout.lattice.dims().extents()[3];
        for (cell_slice, numbers) in vector.chunks_mut(layout.slice_sites() * SPINOR * layout.lanes).enumerate() {
            let is_boundary = |time: Option<usize>| time.is_some_and(|t| self.action.is_boundary_slice(t, slices));
            let lanes: ArrayVec<usize, MAX_BYTES> = layout
                .times(cell_slice)
                .enumerate()
                .filter(|&(_, time)| is_boundary(time))
                .map(|(lane, _)| lane)
                .collect();
            if lanes.len() == layout.lanes {
                threads::for_each_chunk(numbers, SITES_PER_TASK * SPINOR * layout.lanes, |_, numbers| {
                    numbers.fill(S::zeroed())
                });
            } else if !lanes.is_empty() {
                numbers
                    .chunks_mut(layout.lanes)
                    .for_each(|numbers| lanes.iter().for_each(|&lane| numbers[lane] = S::zeroed()));
            }
        }
    }

    /// Collective: evaluates `formula` for each of `outputs`. With open boundaries, inputs and outputs vanish on them.
    pub fn run(&self, formula: Formula<'_, S>, outputs: &mut [&mut [S]]) {
        self.run_on_all_slices(formula, outputs);
        if self.action.open {
            outputs.iter_mut().for_each(|output| self.clear_boundary(output));
        }
    }

    fn run_on_all_slices(&self, formula: Formula<'_, S>, outputs: &mut [&mut [S]]) {
        let vectors = outputs.len();
        assert!(vectors <= MAX_BLOCK, "a block of {vectors} vectors is more than {MAX_BLOCK}");
        for (_, inputs) in formula.hopped.iter().chain(&formula.local) {
            assert_eq!(inputs.len(), vectors, "a block needs as many inputs as outputs");
            assert!(inputs.iter().all(|input| input.len() == self.len()), "an input of the wrong length");
        }
        assert!(outputs.iter().all(|output| output.len() == self.len()), "an output of the wrong length");
        let outputs: ArrayVec<_, MAX_BLOCK> = outputs.iter_mut().map(|output| Disjoint::new(output)).collect();
        let inputs =
            if self.layout.lattice.world().size() > 1 { formula.hopped.map(|(_, inputs)| inputs) } else { None };
        let stencil = Stencil {
            links: &self.links[formula.to as usize],
            third_rows: &self.third_rows[formula.to as usize],
            neighbours: &self.layout.neighbours[formula.to as usize],
            edges: &self.edges,
            spatial_weight: self.action.hop_weight(0),
            crossing_hops: (0..HOPS).map(|hop| u8::from(!self.edges[hop].is_plain) << hop).sum(),
            remote_hops: inputs.map_or(0, |_| faces(&self.edges).map(|(hop, _)| 1 << hop).sum()),
        };
        let is_large = vectors * self.len() * size_of::<S>() > BEYOND_CACHE * threads::count();
        let sweep = |halos: Option<&[Buffer<T>; HOPS]>, drive_messages: Option<&mut dyn FnMut()>| {
            let sites = self.layout.sites();
            // Long tasks keep the prefetching going, and several for each thread even out the load.
            let share = sites.div_ceil(threads::count());
            let size = (share / 16).max(share.min(MAX_SITES_PER_TASK / 2)).clamp(SITES_PER_TASK, MAX_SITES_PER_TASK);
            // Passes alternate in parity, so each can start on what the last one wrote last. Beyond the cache it counts for
            // more that a task continues the prefetching of the one before.
            let backward = formula.to == Parity::Odd && !is_large;
            threads::for_each_toward(sites.div_ceil(size), backward, drive_messages, |task| {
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
