//! One chain, and the sweep that a worker runs over its part of it.

use std::f64::consts::LN_2;

use crossbeam::utils::CachePadded;
use fearless_simd::prelude::*;
use parking_lot::Mutex;
use rayon::prelude::*;

use super::plan::{Plan, Shard, Step};
use super::states::States;
use super::streams::Streams;
use super::{LANES, lanes, precise};
use crate::diagnostics::Tallies;
use crate::random::ChainSeed;

/// Changes in log-weight are summed as integers of this many to the bit, so that the sum does not
/// depend on how the blocks are shared out.
const TICKS: f64 = (1 << 20) as f64;
/// The running log-weight is replaced by the exact one before rounding can build up.
const ANCHOR_SWEEPS: u64 = 2048;
/// With this few factors it is always exact, so that equal states tie in the trace.
const ALWAYS_EXACT: usize = 512;

pub struct Chain {
    pub states: States,
    /// One for each shard. During a leg only that shard's worker locks it.
    pub parts: Vec<CachePadded<Mutex<Part>>>,
    /// The log-weight when it was last computed in full, and the sweeps since.
    anchor: f64,
    pub sweeps_adrift: u64,
}

/// What one worker writes.
pub struct Part {
    /// By task.
    pub streams: Vec<Streams>,
    pub tallies: Tallies,
    ticks: i64,
    lanes: lanes::Scratch,
    precise: precise::Scratch,
}

impl Chain {
    /// A chain at `start`, which must have positive weight.
    pub fn new(plan: &Plan, seed: ChainSeed, start: &[u32]) -> Self {
        let states = States::new(plan.layout.groups.len());
        start.par_iter().enumerate().with_min_len(1 << 14).for_each(|(variable, &state)| {
            states.set(plan.layout.position(variable as u32), state);
        });
        let streams = Streams::of_chain(seed, plan.layout.blocks.len());
        let part = |shard: &Shard| Part {
            streams: shard.tasks.iter().map(|task| streams[task.block]).collect(),
            tallies: Tallies::new(shard.entries),
            ticks: 0,
            lanes: lanes::Scratch::default(),
            precise: precise::Scratch::default(),
        };
        let parts = plan.shards.iter().map(|shard| Mutex::new(part(shard)).into()).collect();
        let anchor = plan.graph.log_weight(|variable| start[variable as usize]);
        Self { states, parts, anchor, sweeps_adrift: 0 }
    }

    pub fn log_weight(&mut self, plan: &Plan) -> f64 {
        if self.sweeps_adrift >= ANCHOR_SWEEPS || plan.graph.factor_count() <= ALWAYS_EXACT {
            self.anchor = plan.graph.log_weight(|v| self.states.get(plan.layout.position(v)));
            self.parts.iter_mut().for_each(|part| part.get_mut().ticks = 0);
            self.sweeps_adrift = 0;
        }
        let ticks =
            self.parts.iter_mut().fold(0, |sum: i64, part| sum.wrapping_add(part.get_mut().ticks));
        self.anchor + ticks as f64 / TICKS * LN_2
    }
}

impl Part {
    /// Updates some of a shard's tasks, all of one color: line 3 of Algorithm 2.
    ///
    /// # Safety
    /// `shard` and `states` belong to `plan`. Until this returns, other threads touch `states`
    /// only by running other tasks of the same color.
    #[inline(always)]
    pub unsafe fn run<S: Simd>(
        &mut self,
        simd: S,
        (plan, shard, states): (&Plan, &Shard, &States),
        tasks: std::ops::Range<usize>,
        kept: bool,
    ) {
        for (task, streams) in shard.tasks[tasks.clone()].iter().zip(&mut self.streams[tasks]) {
            // SAFETY: the caller's promise; and a task's groups belong to no other task.
            let mut kernel =
                unsafe { lanes::Kernel::new(simd, &shard.code, states, streams.resume(simd)) };
            let mut slots = &shard.code.slots[task.first_slot..];
            let mut pending = &mut self.tallies.pending[task.first_entry..];
            let mut change = 0.0;
            for (group, &step) in (task.first_group..).zip(&shard.steps[task.steps.clone()]) {
                let entries = match step {
                    Step::Lanes(shape) if shape.states == 2 => LANES,
                    _ => plan.layout.groups[group].entries(),
                };
                let tallies = pending.split_off_mut(..entries).filter(|_| kept);
                match step {
                    Step::Lanes(shape) => {
                        let own;
                        (own, slots) = slots.split_at(shape.slots as usize);
                        kernel.update(group, shape, own, tallies, &mut self.lanes);
                    }
                    Step::OneByOne { first_site } => {
                        let words = [kernel.random.next().into(), kernel.random.next().into()];
                        let precise = precise::Kernel { plan, shard, states };
                        change +=
                            precise.update(group, first_site, words, tallies, &mut self.precise);
                    }
                }
            }
            *streams = kernel.random.rest();
            change += f64::from(kernel.change.reduce_sum());
            self.ticks = self.ticks.wrapping_add((change * TICKS).round_ties_even() as i64);
        }
    }
}
