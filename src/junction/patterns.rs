//! The index patterns that have been worked out so far. Trees of one model need the same few.

use rustc_hash::FxHashMap;

use super::table::Pattern;

/// The offsets that are kept from one tree to the next: about what a core's cache holds.
const KEPT_OFFSETS: usize = 1 << 18;

#[derive(Default)]
pub struct Patterns {
    /// The list that every pattern indexes into.
    pub offsets: Vec<u32>,
    /// By the size and the stride of each axis, in the halves of a word.
    known: FxHashMap<Box<[u64]>, Pattern>,
    key: Vec<u64>,
}

impl Patterns {
    /// As [`Pattern::new`].
    #[inline(always)]
    pub fn get(&mut self, dims: &[usize], strides: &[usize]) -> Pattern {
        self.key.clear();
        for (&dim, &stride) in dims.iter().zip(strides) {
            self.key.push((dim as u64) << 32 | stride as u64);
        }
        match self.known.get(self.key.as_slice()) {
            Some(&pattern) => pattern,
            None => self.add(dims, strides),
        }
    }

    #[inline(never)]
    fn add(&mut self, dims: &[usize], strides: &[usize]) -> Pattern {
        let pattern = Pattern::new(dims, strides, &mut self.offsets);
        self.known.insert(self.key.as_slice().into(), pattern);
        pattern
    }

    /// Forgets them all if there are too many. Those given out so far are then void.
    pub fn trim(&mut self) {
        if self.offsets.len() > KEPT_OFFSETS {
            self.offsets.clear();
            self.known.clear();
        }
    }
}
