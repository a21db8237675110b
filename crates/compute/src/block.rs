//! Raw memory under a [`Buffer`](crate::Buffer): huge pages for large blocks, and their reuse.
//!
//! Fresh pages cost a fault and a clearing each, which is a twentieth of a solve that frees and allocates its vectors
//! in every round. So a [`Pool`] keeps the blocks that it gave out when they are freed, and while a [`Recycling`] lives,
//! all large blocks come from one. A block of a new size first gives back enough kept memory for the peak to stay what
//! it would have been, or within a chosen *slack* of that.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::ptr::NonNull;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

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
        assert!(bytes > 0);
        let layout = Layout::from_size_align(bytes, align).expect("buffer size overflows");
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
        // Or the few bytes at the end of a later block would take a whole huge page.
        #[cfg(target_os = "linux")]
        self.advise_if_huge(libc::MADV_NOHUGEPAGE);
        // SAFETY: the memory came from `alloc` with this layout.
        unsafe { alloc::dealloc(self.start.as_ptr(), self.layout) }
    }
}

/// Sizes are in bytes.
#[derive(Default)]
struct Stock {
    /// Oldest first.
    spares: Vec<Allocation>,
    lent: usize,
    most_lent: usize,
    slack: usize,
}

impl Stock {
    fn take_or_make_room(&mut self, bytes: usize, align: usize) -> Option<Allocation> {
        self.lent += bytes;
        self.most_lent = self.most_lent.max(self.lent);
        let fits = |spare: &Allocation| spare.layout.size() == bytes && spare.layout.align() == align;
        if let Some(index) = self.spares.iter().rposition(fits) {
            return Some(self.spares.remove(index));
        }
        while self.lent + self.spare_bytes() > self.most_lent + self.slack {
            self.spares.remove(0);
        }
        None
    }

    fn spare_bytes(&self) -> usize {
        self.spares.iter().map(|spare| spare.layout.size()).sum()
    }

    fn take_back(&mut self, allocation: Allocation) {
        self.lent -= allocation.layout.size();
        self.spares.push(allocation);
    }
}

type Spares = Mutex<Stock>;

fn lock<V>(mutex: &Mutex<V>) -> MutexGuard<'_, V> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Memory that buffers return to when they are dropped. It is freed with the last clone of the pool.
#[derive(Clone, Default)]
pub struct Pool(Arc<Spares>);

impl std::fmt::Debug for Pool {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Pool({} spare blocks)", lock(&self.0).spares.len())
    }
}

/// The pool of all large blocks, while there is one.
static SHARED_POOL: Mutex<Weak<Spares>> = Mutex::new(Weak::new());

/// While one of these lives, the memory of large buffers is reused. The last one to be dropped frees it.
#[derive(Debug)]
pub struct Recycling {
    pool: Pool,
    slack: usize,
}

impl Recycling {
    /// Starts it.
    pub fn start() -> Self {
        let mut shared = lock(&SHARED_POOL);
        let pool = Pool(shared.upgrade().unwrap_or_default());
        *shared = Arc::downgrade(&pool.0);
        Self { pool, slack: 0 }
    }

    /// Lets the peak grow by so many more bytes, which spares fresh pages when buffers of several sizes take turns.
    #[must_use]
    pub fn with_slack(mut self, bytes: usize) -> Self {
        lock(&self.pool.0).slack += bytes;
        self.slack += bytes;
        self
    }
}

impl Drop for Recycling {
    fn drop(&mut self) {
        lock(&self.pool.0).slack -= self.slack;
    }
}

/// An allocation that may be kept for reuse.
pub struct Block {
    /// `None` only while being dropped.
    allocation: Option<Allocation>,
    home: Weak<Spares>,
}

impl Block {
    /// `align` is [`CACHE_LINE`] or [`HUGE_PAGE`].
    pub fn new(bytes: usize, align: usize, pool: Option<&Pool>) -> Self {
        let bytes = bytes.max(1);
        let home = match pool {
            Some(pool) => Arc::downgrade(&pool.0),
            None if align == HUGE_PAGE => lock(&SHARED_POOL).clone(),
            None => Weak::new(),
        };
        let spare = home.upgrade().and_then(|spares| lock(&spares).take_or_make_room(bytes, align));
        let allocation = spare.unwrap_or_else(|| {
            let fresh = Allocation::new(bytes, align);
            #[cfg(target_os = "linux")]
            fresh.advise_if_huge(libc::MADV_HUGEPAGE);
            fresh
        });
        Self { allocation: Some(allocation), home }
    }

    pub fn start(&self) -> NonNull<u8> {
        self.allocation.as_ref().map_or(NonNull::dangling(), |allocation| allocation.start)
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        if let Some((spares, allocation)) = self.home.upgrade().zip(self.allocation.take()) {
            lock(&spares).take_back(allocation);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pool_holds_no_more_than_was_ever_in_use_at_once_plus_its_slack() {
        for (slack, kept) in [(0, 3000), (1999, 4000), (2000, 5000)] {
            let pool = Pool::default();
            lock(&pool.0).slack = slack;
            drop([1000, 1000].map(|bytes| Block::new(bytes, CACHE_LINE, Some(&pool))));
            drop(Block::new(3000, CACHE_LINE, Some(&pool)));
            assert_eq!(lock(&pool.0).spare_bytes(), kept);
        }
    }
}
