//! A slice that workers write at once, each in parts that no other touches.

use std::cell::UnsafeCell;
use std::ops::Range;

pub struct Disjoint<'a, T>(&'a [UnsafeCell<T>]);

// SAFETY: an item is reached only through `part`, whose caller promises that there is no race.
unsafe impl<T: Send> Sync for Disjoint<'_, T> {}

impl<'a, T> Disjoint<'a, T> {
    pub fn new(items: &'a mut [T]) -> Self {
        // SAFETY: a cell has the layout of its content, and the borrow is exclusive.
        Self(unsafe { std::slice::from_raw_parts(items.as_mut_ptr().cast(), items.len()) })
    }

    /// # Safety
    /// While the result lasts, nothing else reaches these items.
    #[inline(always)]
    pub unsafe fn part(&self, range: Range<usize>) -> &'a mut [T] {
        let cells = &self.0[range];
        // SAFETY: the caller's promise.
        unsafe { std::slice::from_raw_parts_mut(UnsafeCell::raw_get(cells.as_ptr()), cells.len()) }
    }

    /// # Safety
    /// As for [`Disjoint::part`].
    #[inline(always)]
    pub unsafe fn item(&self, index: usize) -> &'a mut T {
        // SAFETY: the caller's promise.
        unsafe { &mut *self.0[index].get() }
    }
}
