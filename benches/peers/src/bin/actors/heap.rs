//! The system allocator, with counters that can be switched on.
//!
//! Switched off, it adds one relaxed load to each call. The counting allocators on crates.io
//! either count all the time or add a header to each block, and both would tax the timed rows of
//! whoever allocates most.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64};

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Alone on its cache line, so that no write nearby makes the load miss.
#[repr(align(128))]
struct Switch(AtomicBool);

static COUNTING: Switch = Switch(AtomicBool::new(false));
static ALLOCATIONS: AtomicU64 = AtomicU64::new(0);
static BYTES: AtomicI64 = AtomicI64::new(0);

/// What all threads did to the heap between [`start`] and [`stop`].
pub struct Usage {
    /// Blocks allocated or resized.
    pub allocations: u64,
    /// Bytes requested less bytes freed, without the allocator's own overhead.
    pub bytes: i64,
}

pub fn start() {
    ALLOCATIONS.store(0, SeqCst);
    BYTES.store(0, SeqCst);
    COUNTING.0.store(true, SeqCst);
}

pub fn stop() -> Usage {
    COUNTING.0.store(false, SeqCst);
    Usage { allocations: ALLOCATIONS.load(SeqCst), bytes: BYTES.load(SeqCst) }
}

#[inline]
fn record(allocations: u64, taken: usize, freed: usize) {
    if COUNTING.0.load(Relaxed) {
        ALLOCATIONS.fetch_add(allocations, Relaxed);
        BYTES.fetch_add(taken as i64 - freed as i64, Relaxed);
    }
}

struct Counting;

// SAFETY: every method hands its arguments to `System` and returns the result unchanged, and
// `record` neither allocates nor unwinds.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        record(1, layout.size(), 0);
        // SAFETY: the caller keeps the contract of `alloc`.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        record(1, layout.size(), 0);
        // SAFETY: the caller keeps the contract of `alloc_zeroed`.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        record(1, new_size, layout.size());
        // SAFETY: `block` came from `System`, and the caller keeps the contract of `realloc`.
        unsafe { System.realloc(block, layout, new_size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        record(0, 0, layout.size());
        // SAFETY: `block` came from `System` with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}
