//! A chain's joint state, in bytes that all its workers share.

use std::ops::Range;
use std::sync::atomic::{AtomicU8, AtomicU16, Ordering::Relaxed};

use crate::lanes::LANES;
use crate::machine::pages;
use crate::model::{Array, Graph};

/// Where a variable's state lies: one byte, or four if it has over 256 states.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Position(pub u32);

impl Position {
    /// The top bit marks a four-byte state.
    pub const LIMIT: usize = 1 << 31;

    pub fn bytes_for(states: u32) -> usize {
        if states <= 256 { 1 } else { 4 }
    }

    fn at(byte: usize, states: u32) -> Self {
        let mark = if Self::bytes_for(states) > 1 { Self::LIMIT } else { 0 };
        Self((byte | mark) as u32)
    }

    pub fn new(group: usize, lane: usize, states: u32) -> Self {
        Self::at(group * LANES + lane * Self::bytes_for(states), states)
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

/// The position of every variable. Cheap to clone.
///
/// A move with vector kernels chooses the positions. Any other finds its variables through them,
/// so moves take turns on one copy of the state.
#[derive(Clone)]
pub struct Positions {
    by_variable: Array<u32>,
    bytes: usize,
}

impl Positions {
    /// From the positions of the variables, in this many groups of lanes.
    pub fn in_groups(by_variable: Vec<u32>, groups: usize) -> Self {
        Self { by_variable: by_variable.into(), bytes: groups * LANES }
    }

    /// One variable after another.
    pub fn in_order(graph: &Graph) -> Self {
        let mut by_variable = pages::with_capacity(graph.variable_count());
        let mut bytes = 0;
        for &states in graph.cardinalities() {
            by_variable.push(Position::at(bytes, states).0);
            bytes += Position::bytes_for(states);
        }
        Self { by_variable: by_variable.into(), bytes }
    }

    #[inline]
    pub fn of(&self, variable: u32) -> Position {
        Position(self.by_variable[variable as usize])
    }

    pub fn by_variable(&self) -> &[u32] {
        &self.by_variable
    }

    /// One past the last.
    pub fn end(&self) -> usize {
        self.bytes
    }

    /// Whether one is a clone of the other.
    pub fn is_same(&self, other: &Self) -> bool {
        std::ptr::eq(&*self.by_variable, &*other.by_variable) && self.bytes == other.bytes
    }
}

/// Single bytes are read and written atomically. Whole groups are not, and rest on the Chromatic
/// plan: during a color's phase, only a group's own worker touches that group's bytes.
pub struct States(Vec<AtomicU8>);

impl States {
    pub fn new(positions: &Positions) -> Self {
        assert!(positions.bytes <= Position::LIMIT);
        Self(pages::zeroed(positions.bytes))
    }

    /// The mark of a wide position puts it out of range, so one test finds both.
    #[inline(always)]
    pub fn get(&self, position: Position) -> u32 {
        match self.0.get(position.0 as usize) {
            Some(byte) => byte.load(Relaxed).into(),
            None => self.get_wide(position),
        }
    }

    #[inline(always)]
    pub fn set(&self, position: Position, state: u32) {
        match self.0.get(position.0 as usize) {
            Some(byte) => byte.store(state as u8, Relaxed),
            None => self.set_wide(position, state),
        }
    }

    #[cold]
    fn get_wide(&self, position: Position) -> u32 {
        u32::from_le_bytes(
            [0, 1, 2, 3].map(|offset| self.0[position.byte() + offset].load(Relaxed)),
        )
    }

    #[cold]
    fn set_wide(&self, position: Position, state: u32) {
        for (cell, byte) in self.0[position.byte()..][..4].iter().zip(state.to_le_bytes()) {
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

/// The states of sixteen chains on binary variables: a word for each position, with a bit for each
/// chain. Whole words rest on the Chromatic plan, as whole groups of [`States`] do.
pub struct BitStates(Vec<AtomicU16>);

impl BitStates {
    /// From the word of each variable.
    pub fn new(positions: &Positions, by_variable: &[u16]) -> Self {
        let mut words: Vec<AtomicU16> = pages::zeroed(positions.bytes);
        for (&position, &word) in positions.by_variable.iter().zip(by_variable) {
            *words[position as usize].get_mut() = word;
        }
        Self(words)
    }

    #[inline(always)]
    pub fn get(&self, position: Position, lane: usize) -> u32 {
        u32::from(self.0[position.0 as usize].load(Relaxed)) >> lane & 1
    }

    pub fn set(&self, position: Position, lane: usize, state: u32) {
        if self.get(position, lane) != state {
            self.0[position.0 as usize].fetch_xor(1 << lane, Relaxed);
        }
    }

    #[inline(always)]
    pub fn shared(&self) -> &[AtomicU16] {
        &self.0
    }

    /// # Safety
    /// While the result lasts, nothing else reaches these words.
    #[inline(always)]
    #[expect(clippy::mut_from_ref, reason = "atomics may be written through a shared reference")]
    pub unsafe fn words(&self, range: Range<usize>) -> &mut [u16] {
        let words = &self.0[range];
        // SAFETY: the caller's promise.
        unsafe { std::slice::from_raw_parts_mut(words.as_ptr().cast_mut().cast(), words.len()) }
    }
}
