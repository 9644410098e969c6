//! A mapped file that need not stay resident. Its pages come back from the page cache on use.

use std::ops::Deref;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use memmap2::{Mmap, MmapMut};

/// The bytes that passes over a large file may bring in from one release to the next.
const WINDOW: usize = 32 << 20;

pub struct Mapping {
    map: Mmap,
    is_of_file: bool,
    /// The bytes that have been passed over since the last release.
    passed: AtomicUsize,
}

impl Mapping {
    /// Nothing may write to the mapped file.
    pub fn new(map: Mmap) -> Self {
        // A file that is read from disk then comes in large pieces, which are quick to map again.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        Self { map, is_of_file: true, passed: AtomicUsize::new(0) }
    }

    /// A copy that is aligned as a file would be. It stays resident.
    pub fn of_bytes(bytes: &[u8]) -> std::io::Result<Self> {
        let mut map = MmapMut::map_anon(bytes.len())?;
        map.copy_from_slice(bytes);
        Ok(Self { map: map.make_read_only()?, is_of_file: false, passed: AtomicUsize::new(0) })
    }

    /// For a pass from end to end, which will not come back to the bytes that it has just read.
    pub fn pass_over(&self, bytes: usize) {
        if self.map.len() > 2 * WINDOW && self.passed.fetch_add(bytes, Relaxed) + bytes > WINDOW {
            self.release();
        }
    }

    pub fn release(&self) {
        self.passed.store(0, Relaxed);
        if !self.is_of_file {
            return;
        }
        #[cfg(unix)]
        // SAFETY: the mapping is read-only and backed by a file, so its bytes do not change.
        let _ = unsafe { self.map.unchecked_advise(memmap2::UncheckedAdvice::DontNeed) };
    }
}

impl Deref for Mapping {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.map
    }
}
