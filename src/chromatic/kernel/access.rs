//! How the kernels read a plan, and read and write a chain's states a vector at a time.

use fearless_simd::{f32x16, i32x16, mask8x16, mask32x16, prelude::*, u8x16, u16x16, u32x16};

use crate::chain::States;
use crate::chromatic::compile::code::{Fetch, Slot};
use crate::chromatic::compile::plan::Plan;
use crate::chromatic::compile::shard::Shard;
use crate::lanes::simd::is_avx512;
use crate::lanes::{LANES, Vector};

/// A worker's access to a chain during one color's phase.
#[derive(Clone, Copy)]
pub struct Kernel<'a, S> {
    pub(super) simd: S,
    pub(super) plan: &'a Plan,
    pub(super) shard: &'a Shard,
    pub(super) vectors: &'a [Vector],
    pub(super) states: &'a States,
}

impl<'a, S: Simd> Kernel<'a, S> {
    /// # Safety
    /// `shard` and `states` belong to `plan`. The kernel is given only runs of that shard. During
    /// each update, no other thread writes states that the run reads, or touches the run's own.
    #[inline(always)]
    pub unsafe fn new(simd: S, plan: &'a Plan, shard: &'a Shard, states: &'a States) -> Self {
        Self { simd, plan, shard, vectors: &shard.code.vectors, states }
    }

    /// Takes one table off the front of `slots`, and finds the row that each lane reads.
    #[inline(always)]
    pub(super) fn table_rows(self, slots: &mut &[Slot]) -> [u32; LANES] {
        let head = slots[0];
        let (digits, rest) = slots[1..].split_at(head.source as usize);
        *slots = rest;
        let mut rows = self.operand(head);
        for &digit in digits {
            rows += self.neighbors(digit).bitcast::<u32x16<S>>() * self.operand(digit);
        }
        rows.into()
    }

    #[inline(always)]
    pub(super) fn neighbors(self, slot: Slot) -> i32x16<S> {
        let source = slot.source as usize;
        // SAFETY: a code's slots name its own vectors, and bytes in range which nobody is writing.
        unsafe {
            if slot.is(Fetch::Whole) {
                self.widen(self.states.load_lanes(source))
            } else if slot.is(Fetch::Shared) {
                i32x16::splat(self.simd, self.states.load(source).into())
            } else {
                let mut bytes = [0; LANES];
                for (byte, &position) in bytes.iter_mut().zip(&self.vectors.get_unchecked(source).0)
                {
                    *byte = self.states.load(position as usize);
                }
                self.widen(bytes)
            }
        }
    }

    #[inline(always)]
    pub(super) fn operand(self, slot: Slot) -> u32x16<S> {
        // SAFETY: a code's slots name its own vectors.
        u32x16::load_array_ref(self.simd, unsafe { &self.vectors.get_unchecked(slot.vector()).0 })
    }

    #[inline(always)]
    pub(super) fn floats(self, slot: Slot) -> f32x16<S> {
        self.operand(slot).bitcast()
    }

    /// The states of a group of the run in hand.
    #[inline(always)]
    pub(super) fn own(self, group: usize) -> i32x16<S> {
        // SAFETY: the run's groups are this kernel's alone, by the promise made to `new`.
        self.widen(unsafe { self.states.load_lanes(group * LANES) })
    }

    #[inline(always)]
    pub(super) fn store(self, group: usize, new: i32x16<S>) {
        let (low, high) = new.split();
        let (low, high) = low.saturating_narrow(high).bitcast::<u16x16<S>>().split();
        // SAFETY: as in `own`.
        unsafe { self.states.store_lanes(group * LANES, low.relaxed_narrow(high).into()) };
    }

    /// The same for binary variables, from the lanes that are at state 1.
    #[inline(always)]
    pub(super) fn store_ones(self, group: usize, ones: mask32x16<S>) {
        if !is_avx512(self.simd.level()) {
            return self.store(group, -ones.to_vector());
        }
        let ones = mask8x16::from_bitmask(self.simd, ones.to_bitmask());
        let bytes = ones.select(u8x16::splat(self.simd, 1), u8x16::splat(self.simd, 0));
        // SAFETY: as in `own`.
        unsafe { self.states.store_lanes(group * LANES, bytes.into()) };
    }

    #[inline(always)]
    fn widen(self, bytes: [u8; LANES]) -> i32x16<S> {
        let mut wide = [0; LANES];
        for (wide, byte) in wide.iter_mut().zip(bytes) {
            *wide = byte.into();
        }
        wide.simd_into(self.simd)
    }
}
