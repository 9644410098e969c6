//! The kernels: one Gibbs update for each variable of a run of like groups.
//!
//! The vector kernels are written once, over `fearless_simd`, and compiled for each instruction
//! set. Each is a function of its own with a short loop, so that its values stay in registers.

mod binary;
mod categorical;
mod precise;

use fearless_simd::{f32x16, i32x16, prelude::*, u16x16, u32x16};

use super::LANES;
use super::code::{Fetch, Slot};
use super::plan::{Class, Plan, Run, Shard};
use super::states::States;
use crate::lanes::{Streams, Vector};

#[derive(Default)]
pub struct Scratch {
    /// Random words, a vector or two for each group of the run.
    random: Vec<Vector>,
    /// The binary kernel's log-odds by group, or the categorical kernel's scores by group and
    /// state.
    columns: Vec<Vector>,
    /// For each lane, the sum of its tables' rows.
    rows: Vec<f32>,
    precise: precise::Scratch,
}

/// A worker's access to a chain during one color's phase.
#[derive(Clone, Copy)]
pub struct Kernel<'a, S> {
    simd: S,
    plan: &'a Plan,
    shard: &'a Shard,
    vectors: &'a [Vector],
    states: &'a States,
}

impl<'a, S: Simd> Kernel<'a, S> {
    /// # Safety
    /// `shard` and `states` belong to `plan`. The kernel is given only runs of that shard. During
    /// each update, other threads touch `states` only by updating other runs of the same color.
    #[inline(always)]
    pub unsafe fn new(simd: S, plan: &'a Plan, shard: &'a Shard, states: &'a States) -> Self {
        Self { simd, plan, shard, vectors: &shard.code.vectors, states }
    }

    /// Updates a run, and adds its conditionals to the shard's tallies if they are given.
    /// Returns the change in the chain's base-2 log-weight.
    #[inline(always)]
    pub fn update(
        self,
        run: &Run,
        streams: &mut Streams,
        tallies: Option<&mut [f32]>,
        scratch: &mut Scratch,
    ) -> f64 {
        let words = run.groups.len() * if run.class == Class::Precise { 2 } else { 1 };
        scratch.random.resize(words.max(scratch.random.len()), Vector::ZERO);
        streams.fill(self.simd, &mut scratch.random[..words]);
        let tallies = tallies.map(|tallies| &mut tallies[run.entries.clone()]);

        macro_rules! by_states {
            ($states:expr, $product:literal, $($fixed:literal)*) => {
                match $states {
                    $($fixed => apart(self.simd, #[inline(always)] || {
                        self.categorical::<$fixed, $product>($fixed, run, tallies, scratch)
                    }),)*
                    states => apart(self.simd, #[inline(always)] || {
                        self.categorical::<0, $product>(states, run, tallies, scratch)
                    }),
                }
            };
        }
        match run.class {
            Class::Binary => apart(
                self.simd,
                #[inline(always)]
                || self.binary(run, tallies, scratch),
            ),
            Class::Counts(states) | Class::Products(states) => by_states!(states, true, 3 4 5 6),
            Class::Logs(states) => by_states!(states, false, 3 4),
            Class::Precise => self.precise(run, tallies, scratch),
        }
    }

    /// Takes one table off the front of `slots`, and finds the row that each lane reads.
    #[inline(always)]
    fn table_rows(self, slots: &mut &[Slot]) -> [u32; LANES] {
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
    fn neighbors(self, slot: Slot) -> i32x16<S> {
        let source = slot.source as usize;
        // SAFETY: a code's slots name bytes in range and of other colors, which nobody is writing.
        unsafe {
            match slot.fetch() {
                Fetch::Whole => self.widen(self.states.load_lanes(source)),
                Fetch::Shared => i32x16::splat(self.simd, self.states.load(source).into()),
                Fetch::Gather => {
                    let mut bytes = [0; LANES];
                    for (byte, &position) in bytes.iter_mut().zip(&self.vectors[source].0) {
                        *byte = self.states.load(position as usize);
                    }
                    self.widen(bytes)
                }
            }
        }
    }

    #[inline(always)]
    fn operand(self, slot: Slot) -> u32x16<S> {
        // SAFETY: a code's slots name its own vectors.
        u32x16::load_array_ref(self.simd, unsafe { &self.vectors.get_unchecked(slot.vector()).0 })
    }

    #[inline(always)]
    fn floats(self, slot: Slot) -> f32x16<S> {
        self.operand(slot).bitcast()
    }

    /// The states of a group of the run in hand.
    #[inline(always)]
    fn own(self, group: usize) -> i32x16<S> {
        // SAFETY: the run's groups are this kernel's alone, by the promise made to `new`.
        self.widen(unsafe { self.states.load_lanes(group * LANES) })
    }

    #[inline(always)]
    fn store(self, group: usize, new: i32x16<S>) {
        let (low, high) = new.split();
        let (low, high) = low.saturating_narrow(high).bitcast::<u16x16<S>>().split();
        // SAFETY: as in `own`.
        unsafe { self.states.store_lanes(group * LANES, low.relaxed_narrow(high).into()) };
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

/// Compiles `work` for the instruction set, as a function of its own.
#[inline(never)]
fn apart<S: Simd>(simd: S, work: impl FnOnce() -> f64) -> f64 {
    simd.vectorize(
        #[inline(always)]
        || {
            // An aligned local aligns the frame. Otherwise a spilled vector may straddle two
            // pages, which halves the speed of whichever thread's stack falls that way.
            std::hint::black_box(&std::mem::MaybeUninit::<Vector>::uninit());
            work()
        },
    )
}
