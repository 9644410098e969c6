//! A chain's joint state, in bytes that all its workers share.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use crate::lanes::LANES;
use crate::machine::pages;

/// Where a variable's state lies: one byte, or four if it has over 256 states.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Position(pub u32);

impl Position {
    /// The top bit marks a four-byte state.
    pub const LIMIT: usize = 1 << 31;

    pub fn bytes_for(states: u32) -> usize {
        if states <= 256 { 1 } else { 4 }
    }

    pub fn new(group: usize, lane: usize, states: u32) -> Self {
        let bytes = Self::bytes_for(states);
        Self(((group * LANES + lane * bytes) | if bytes > 1 { Self::LIMIT } else { 0 }) as u32)
    }

    #[inline]
    pub fn is_wide(self) -> bool {
        self.0 as usize >= Self::LIMIT
    }

    #[inline]
    pub fn byte(self) -> usize {
        self.0 as usize % Self::LIMIT
    }

    pub fn group(self) -> usize {
        self.byte() / LANES
    }

    pub fn lane(self) -> usize {
        self.byte() % LANES / if self.is_wide() { 4 } else { 1 }
    }
}

/// Single states are read and written atomically. Whole groups are not, and rest on the plan:
/// during a color's phase, only a group's own worker touches that group's bytes.
pub struct States(Vec<AtomicU8>);

impl States {
    pub fn new(groups: usize) -> Self {
        Self(pages::zeroed(groups * LANES))
    }

    pub fn groups(&self) -> usize {
        self.0.len() / LANES
    }

    #[inline]
    pub fn get(&self, position: Position) -> u32 {
        let byte = |offset: usize| self.0[position.byte() + offset].load(Relaxed);
        if position.is_wide() { u32::from_le_bytes([0, 1, 2, 3].map(byte)) } else { byte(0).into() }
    }

    #[inline]
    pub fn set(&self, position: Position, state: u32) {
        let len = if position.is_wide() { 4 } else { 1 };
        for (cell, byte) in self.0[position.byte()..][..len].iter().zip(state.to_le_bytes()) {
            cell.store(byte, Relaxed);
        }
    }

    /// # Safety
    /// The byte is in range, and no other thread is writing it.
    #[inline(always)]
    pub unsafe fn load(&self, byte: usize) -> u8 {
        debug_assert!(byte < self.0.len());
        // SAFETY: the caller's promise.
        unsafe { self.0.as_ptr().add(byte).cast::<u8>().read() }
    }

    /// # Safety
    /// The bytes are in range, and no other thread is writing them.
    #[inline(always)]
    pub unsafe fn load_lanes(&self, first: usize) -> [u8; LANES] {
        debug_assert!(first + LANES <= self.0.len());
        // SAFETY: the caller's promise.
        unsafe { self.0.as_ptr().add(first).cast::<[u8; LANES]>().read() }
    }

    /// # Safety
    /// The bytes are in range, and no other thread is reading or writing them.
    #[inline(always)]
    pub unsafe fn store_lanes(&self, first: usize, lanes: [u8; LANES]) {
        debug_assert!(first + LANES <= self.0.len());
        // SAFETY: the caller's promise. Atomics may be written through a shared reference.
        unsafe { self.0.as_ptr().add(first).cast::<[u8; LANES]>().cast_mut().write(lanes) }
    }
}
