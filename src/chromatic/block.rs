//! The update of some blocks of one chain.

use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use crossbeam_utils::CachePadded;
use fearless_simd::{Level, Simd, dispatch};

use super::compile::hubs::Hub;
use super::compile::layout::Layout;
use super::compile::plan::Plan;
use super::compile::shard::{HubPiece, Run};
use super::kernel::{Kernel, Scratch};
use crate::chain::{States, Ticks};
use crate::lanes::Streams;
use crate::lanes::random::ChainSeed;
use crate::machine::Disjoint;

/// What the move keeps for a chain, from turn to turn.
pub struct ChainState {
    /// By block.
    pub streams: Vec<Streams>,
    /// The sums of the hubs' pieces, and by hub how many of them this sweep has made.
    pieces: Vec<f64>,
    pieces_done: Vec<CachePadded<AtomicUsize>>,
}

/// All that the workers read and write to update a chain.
pub struct ChainTurn<'a> {
    pub beta: f64,
    plan: &'a Plan,
    level: Level,
    /// Laid out as the plan expects.
    states: &'a States,
    streams: Disjoint<'a, Streams>,
    pieces: Disjoint<'a, f64>,
    pieces_done: &'a [CachePadded<AtomicUsize>],
    /// By shard. Empty if nobody wants them.
    pub sums: Vec<Disjoint<'a, f32>>,
}

impl ChainState {
    pub fn new(seed: ChainSeed, layout: &Layout) -> Self {
        Self {
            streams: Streams::of_chain(seed, layout.blocks.len()),
            pieces: vec![0.0; Hub::all_sums(&layout.hubs)],
            pieces_done: layout.hubs.iter().map(|_| CachePadded::default()).collect(),
        }
    }

    pub fn turn<'a>(
        &'a mut self,
        beta: f64,
        plan: &'a Plan,
        level: Level,
        states: &'a States,
    ) -> ChainTurn<'a> {
        ChainTurn {
            beta,
            plan,
            level,
            states,
            streams: Disjoint::new(&mut self.streams),
            pieces: Disjoint::new(&mut self.pieces),
            pieces_done: &self.pieces_done,
            sums: Vec::new(),
        }
    }
}

impl<'a> ChainTurn<'a> {
    /// Returns the change in the chain's log-weight.
    ///
    /// # Safety
    /// Meanwhile no other thread has these blocks, or one that writes states which they read, or
    /// that reads states which they write. Blocks of one color are such a set.
    #[inline]
    pub unsafe fn update(&self, blocks: Range<usize>, scratch: &mut Scratch) -> Ticks {
        let (plan, mut change) = (self.plan, Ticks::default());
        dispatch!(self.level, simd => {
            for (block, task) in blocks.clone().zip(&plan.tasks[blocks]) {
                if task.piece.is_some() {
                    // SAFETY: the caller's promise.
                    change += unsafe { self.sum_piece(simd, block, scratch) };
                    continue;
                }
                for run in &plan.shards[task.shard].runs[task.runs.clone()] {
                    // SAFETY: the caller's promise.
                    change += unsafe { self.update_run(simd, (block, run, true), scratch) };
                }
            }
        });
        change
    }

    /// The same for runs, or parts of runs. Each comes with its block, and with whether it is
    /// summed.
    ///
    /// # Safety
    /// As for [`ChainTurn::update`].
    pub unsafe fn update_runs<'r>(
        &self,
        runs: impl Iterator<Item = (usize, &'r Run, bool)>,
        scratch: &mut Scratch,
    ) -> Ticks {
        let mut change = Ticks::default();
        dispatch!(self.level, simd => {
            for run in runs {
                // SAFETY: the caller's promise.
                change += unsafe { self.update_run(simd, run, scratch) };
            }
        });
        change
    }

    /// # Safety
    /// As for [`ChainTurn::update`].
    #[inline(always)]
    unsafe fn update_run<S: Simd>(
        &self,
        simd: S,
        (block, run, is_summed): (usize, &Run, bool),
        scratch: &mut Scratch,
    ) -> Ticks {
        let shard = self.plan.tasks[block].shard;
        // SAFETY: the caller's promise, and the stream and these sums are the block's own.
        unsafe {
            let kernel = Kernel::new(simd, self.plan, &self.plan.shards[shard], self.states);
            let sums = if is_summed { self.sums_of(shard, run) } else { None };
            Ticks::of_bits(kernel.update(run, self.streams.item(block), sums, scratch))
        }
    }

    /// # Safety
    /// Nobody else has the run.
    #[inline(always)]
    unsafe fn sums_of(&self, shard: usize, run: &Run) -> Option<&'a mut [f32]> {
        // SAFETY: the caller's promise.
        Some(unsafe { self.sums.get(shard)?.part(run.entries.clone()) })
    }

    /// Also draws the hub, if no other piece of it is left.
    ///
    /// # Safety
    /// As for [`ChainTurn::update`].
    #[inline(always)]
    unsafe fn sum_piece<S: Simd>(&self, simd: S, block: usize, scratch: &mut Scratch) -> Ticks {
        let (plan, task) = (self.plan, &self.plan.tasks[block]);
        let HubPiece { hub: number, site } = task.piece.expect("the block is a piece");
        let (hub, done) = (&plan.layout.hubs[number], &self.pieces_done[number]);
        let last = hub.blocks.end - 1;
        let states = plan.layout.groups[plan.layout.blocks[last].groups.start].states as usize;
        let first = hub.sums.start + (block - hub.blocks.start) * hub.stride;
        // SAFETY: the caller's promise, and these sums are the block's own.
        unsafe {
            let kernel = Kernel::new(simd, plan, &plan.shards[task.shard], self.states);
            kernel.sum_piece(site, self.pieces.part(first..first + states), scratch);
        }
        if done.fetch_add(1, AcqRel) + 1 < hub.blocks.len() {
            return Ticks::default();
        }
        done.store(0, Relaxed);
        let (home, shard) = (&plan.tasks[last], &plan.shards[plan.tasks[last].shard]);
        let run = &shard.runs[home.runs.start];
        // SAFETY: all the hub's blocks are done for this phase, so it is this thread's alone.
        unsafe {
            let kernel = Kernel::new(simd, plan, shard, self.states);
            let pieces = self.pieces.part(hub.sums.clone()).chunks(hub.stride);
            let (streams, sums) = (self.streams.item(last), self.sums_of(home.shard, run));
            Ticks::of_bits(kernel.update_hub(run, pieces, streams, sums, scratch))
        }
    }
}
