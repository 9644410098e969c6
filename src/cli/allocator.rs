//! The allocator of a process that runs the command.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;

/// The system's allocator, but where that fails the process ends with a message and status 1, and
/// does not abort. Large jobs are refused by estimate first, and this catches those it misses.
pub struct ExitWhenFull;

#[inline]
fn checked(memory: *mut u8) -> *mut u8 {
    if memory.is_null() {
        let message = b"error: out of memory: this input needs more than the job's limit\n";
        let _ = std::io::stderr().write_all(message);
        std::process::exit(1);
    }
    memory
}

// SAFETY: every call is passed on to the system's allocator, and none unwinds.
unsafe impl GlobalAlloc for ExitWhenFull {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are those that the system's allocator needs.
        checked(unsafe { System.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as for `alloc`.
        checked(unsafe { System.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as for `alloc`.
        checked(unsafe { System.realloc(memory, layout, size) })
    }

    #[inline]
    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: as for `alloc`.
        unsafe { System.dealloc(memory, layout) }
    }
}
