//! Large allocations on huge pages.
//!
//! Faulting in a gigabyte 4 KiB at a time costs more than planning a model of that size.

use std::ops::{Deref, DerefMut, Range};

use bytemuck::Zeroable;

/// A zeroed vector. Its pages are untouched, so each lands on the node of its first writer.
pub fn zeroed<T: Zeroable>(len: usize) -> Vec<T> {
    let vector = bytemuck::zeroed_vec(len);
    advise_huge(&vector);
    vector
}

/// The same, from the start of a cache line, so that no whole vector in it straddles two. An
/// aligned type would do that too, but the allocator then writes its zeros at once.
pub struct Aligned<T> {
    padded: Vec<T>,
    used: Range<usize>,
}

impl<T: Zeroable> Aligned<T> {
    pub fn zeroed(len: usize) -> Self {
        const LINE: usize = 64;
        let padded: Vec<T> = zeroed(len + LINE / size_of::<T>());
        let first = (padded.as_ptr() as usize).wrapping_neg() % LINE / size_of::<T>();
        Self { padded, used: first..first + len }
    }
}

impl<T> Deref for Aligned<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.padded[self.used.clone()]
    }
}

impl<T> DerefMut for Aligned<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.padded[self.used.clone()]
    }
}

/// An empty vector with room for `capacity` elements.
pub fn with_capacity<T>(capacity: usize) -> Vec<T> {
    let vector = Vec::with_capacity(capacity);
    advise_huge(&vector);
    vector
}

#[cfg(target_os = "linux")]
fn advise_huge<T>(vector: &Vec<T>) {
    const HUGE_PAGE: usize = 2 << 20;
    let start = vector.as_ptr() as usize;
    let end = (start + vector.capacity() * size_of::<T>()) / HUGE_PAGE * HUGE_PAGE;
    let start = start.next_multiple_of(HUGE_PAGE);
    if start < end {
        // SAFETY: the range lies within the vector's allocation, and the advice changes no byte.
        unsafe { libc::madvise(start as *mut libc::c_void, end - start, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise_huge<T>(_: &Vec<T>) {}
