//! One worker's part of a sweep of one chain.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::compile::plan::{Plan, Run, Shard};
use super::kernel::{Kernel, Scratch};
use crate::chain::{States, Ticks};
use crate::lanes::Streams;

/// What a worker keeps for its shard of a chain, from turn to turn.
pub struct ShardState {
    /// By task.
    pub streams: Vec<Streams>,
    /// The change in log-weight that the chain has yet to be told.
    pub change: Ticks,
    scratch: Scratch,
}

impl ShardState {
    pub fn new(streams: Vec<Streams>) -> Self {
        Self { streams, change: Ticks::default(), scratch: Scratch::default() }
    }
}

/// All that a worker reads and writes to update its shard of a chain.
pub struct ShardTurn<'a> {
    pub beta: f64,
    pub plan: &'a Plan,
    pub shard: &'a Shard,
    /// Laid out as the plan expects.
    pub states: &'a States,
    pub own: &'a mut ShardState,
    pub sums: Option<&'a mut [f32]>,
}

impl ShardTurn<'_> {
    /// Updates some of the shard's tasks, all of one color.
    #[inline(always)]
    pub fn update<S: Simd>(&mut self, kernel: Kernel<'_, S>, tasks: Range<usize>) {
        let shard = self.shard;
        for task in tasks {
            for run in &shard.runs[shard.tasks[task].runs.clone()] {
                self.update_run(kernel, task, run, true);
            }
        }
    }

    #[inline(always)]
    pub fn update_run<S: Simd>(
        &mut self,
        kernel: Kernel<'_, S>,
        task: usize,
        run: &Run,
        is_summed: bool,
    ) {
        let ShardState { streams, change, scratch } = self.own;
        let sums = if is_summed { self.sums.as_deref_mut() } else { None };
        *change += Ticks::of_bits(kernel.update(run, &mut streams[task], sums, scratch));
    }
}
