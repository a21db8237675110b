//! What the methods allocate. One test, in a program of its own, because it replaces the allocator.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use krylov::{Options, Problem, Progress};

static HELD: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);
static CALLS: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every request goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PEAK.fetch_max(HELD.fetch_add(layout.size(), Relaxed) + layout.size(), Relaxed);
        CALLS.fetch_add(1, Relaxed);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        HELD.fetch_sub(layout.size(), Relaxed);
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn check() {
    const N: usize = 400_000;
    let a = krylov::from_fn(N, |x: &[f64], y: &mut [f64]| (0..N).for_each(|i| y[i] = (i + 1) as f64 * x[i]));
    let (b, mut options) = (vec![1.0; N], Options::default().with_basis(30, 10).with_cycles(3));
    (options.max_matvecs, options.check) = (Some(70), false);
    // The first call fills the threads' scratch space.
    krylov::lan_dr(&a, Problem::new(&b), &options).unwrap();

    let methods = [krylov::lan_dr, krylov::minres_dr, krylov::cg, krylov::minres, krylov::bicgstab];
    for (method, vectors) in methods.into_iter().zip([32, 32, 4, 6, 6]) {
        let mut calls = [0; 100];
        let note = |progress: &Progress<'_>| {
            calls[progress.matvecs] = CALLS.load(Relaxed);
            ControlFlow::Continue(())
        };
        let before = HELD.load(Relaxed);
        PEAK.store(before, Relaxed);
        method(&a, Problem::new(&b).watch(note), &options).unwrap();
        let held = (PEAK.load(Relaxed) - before) as f64 / (8 * N) as f64;
        assert_eq!(held.floor(), f64::from(vectors));
        assert_eq!(calls[34], calls[48], "an iteration allocated");
    }

    let workspace = krylov::Workspace::default();
    for vectors in [8.0, 0.0] {
        options.directions = 2;
        let before = HELD.load(Relaxed);
        PEAK.store(before, Relaxed);
        krylov::gcr(&a, Problem::new(&b).in_workspace(&workspace), &options).unwrap();
        assert_eq!(((PEAK.load(Relaxed) - before) as f64 / (8 * N) as f64).floor(), vectors);
    }
}

#[test]
fn storage_is_as_documented_and_iterations_allocate_nothing() {
    rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(check);
}
