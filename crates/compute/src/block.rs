//! Raw memory under a [`Buffer`](crate::Buffer): huge pages for large blocks, and their reuse.
//!
//! Fresh pages cost a fault and a clearing each, which is a twentieth of a solve that frees and allocates its vectors
//! in every round. So while a [`Recycling`] lives, large blocks are kept when freed. A block of a new size first gives
//! back as much kept memory, so the peak stays what it would have been.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::ptr::NonNull;
use std::sync::{Mutex, MutexGuard, PoisonError};

pub const CACHE_LINE: usize = 64;
pub const HUGE_PAGE: usize = 2 << 20;

/// Owned memory of arbitrary content.
struct Allocation {
    start: NonNull<u8>,
    layout: Layout,
}

// SAFETY: an allocation is only an address and a size, which any thread may free.
unsafe impl Send for Allocation {}

impl Allocation {
    fn new(bytes: usize, align: usize) -> Self {
        let layout = Layout::from_size_align(bytes.max(1), align).expect("buffer size overflows");
        // SAFETY: the layout's size is not zero.
        let start = NonNull::new(unsafe { alloc::alloc(layout) }).unwrap_or_else(|| alloc::handle_alloc_error(layout));
        Self { start, layout }
    }

    /// `advice` must be harmless to memory whose content does not matter. A refusal is harmless too.
    #[cfg(target_os = "linux")]
    fn advise_if_huge(&self, advice: libc::c_int) {
        if self.layout.align() == HUGE_PAGE {
            // SAFETY: the range is whole pages of our own allocation, and no one will read what it now holds.
            unsafe { libc::madvise(self.start.as_ptr().cast(), self.layout.size() / HUGE_PAGE * HUGE_PAGE, advice) };
        }
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        // The C library would otherwise keep the pages, in holes that aligned requests rarely fit.
        #[cfg(target_os = "linux")]
        self.advise_if_huge(libc::MADV_DONTNEED);
        // SAFETY: the memory came from `alloc` with this layout.
        unsafe { alloc::dealloc(self.start.as_ptr(), self.layout) }
    }
}

struct Spares {
    recyclers: usize,
    allocations: Vec<Allocation>,
}

fn spares() -> MutexGuard<'static, Spares> {
    static SPARES: Mutex<Spares> = Mutex::new(Spares { recyclers: 0, allocations: Vec::new() });
    SPARES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// While one of these lives, the memory of large buffers is reused. The last one to be dropped frees it.
#[derive(Debug)]
pub struct Recycling(());

impl Recycling {
    /// Starts it.
    pub fn start() -> Self {
        spares().recyclers += 1;
        Self(())
    }
}

impl Drop for Recycling {
    fn drop(&mut self) {
        let mut spares = spares();
        spares.recyclers -= 1;
        if spares.recyclers == 0 {
            spares.allocations.clear();
        }
    }
}

/// An allocation that may be kept for reuse. It is `None` only while being dropped.
pub struct Block(Option<Allocation>);

impl Block {
    pub fn small(bytes: usize) -> Self {
        Self(Some(Allocation::new(bytes, CACHE_LINE)))
    }

    pub fn huge(bytes: usize) -> Self {
        let kept = &mut spares().allocations;
        if let Some(index) = kept.iter().rposition(|spare| spare.layout.size() == bytes) {
            return Self(Some(kept.remove(index)));
        }
        let mut freed = 0;
        while freed < bytes && !kept.is_empty() {
            freed += kept.remove(0).layout.size();
        }
        let allocation = Allocation::new(bytes, HUGE_PAGE);
        #[cfg(target_os = "linux")]
        allocation.advise_if_huge(libc::MADV_HUGEPAGE);
        Self(Some(allocation))
    }

    pub fn start(&self) -> NonNull<u8> {
        self.0.as_ref().map_or(NonNull::dangling(), |allocation| allocation.start)
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        if let Some(allocation) = self.0.take().filter(|allocation| allocation.layout.align() == HUGE_PAGE) {
            let mut spares = spares();
            if spares.recyclers > 0 {
                spares.allocations.push(allocation);
            }
        }
    }
}
