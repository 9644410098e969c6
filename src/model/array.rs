//! An immutable array that lives on the heap or in a mapped file.

use std::any::Any;
use std::ops::{Deref, Range};
use std::ptr::NonNull;
use std::sync::Arc;

use bytemuck::Pod;

use super::mapping::Mapping;

/// Cheap to clone, and as cheap to index as a slice.
#[derive(Clone)]
pub struct Array<T: Pod> {
    items: NonNull<[T]>,
    /// Keeps `items` alive. Nothing ever borrows it mutably.
    owner: Arc<dyn Any + Send + Sync>,
}

// SAFETY: an `Array` is a shared reference to plain data, with an owner that is `Send + Sync`.
unsafe impl<T: Pod + Sync> Send for Array<T> {}
// SAFETY: as above.
unsafe impl<T: Pod + Sync> Sync for Array<T> {}

impl<T: Pod> Array<T> {
    /// Views part of a mapping. `None` if the bytes are out of range, misaligned or ragged.
    pub fn mapped(map: &Arc<Mapping>, bytes: Range<usize>) -> Option<Self> {
        let items: &[T] = bytemuck::try_cast_slice(map.get(bytes)?).ok()?;
        Some(Self { items: items.into(), owner: map.clone() })
    }

    pub fn mapping(&self) -> Option<&Mapping> {
        self.owner.downcast_ref()
    }
}

impl<T: Pod + Send + Sync> From<Vec<T>> for Array<T> {
    fn from(vector: Vec<T>) -> Self {
        let owner = Arc::new(vector);
        Self { items: owner.as_slice().into(), owner }
    }
}

impl<T: Pod> Deref for Array<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: `items` was borrowed from `owner`, which is alive, immutable and never moves.
        unsafe { self.items.as_ref() }
    }
}
