//! One chain, and the sweep that a worker runs over its part of it.

use std::f64::consts::LN_2;
use std::ops::Range;

use crossbeam::utils::CachePadded;
use fearless_simd::prelude::*;
use parking_lot::Mutex;
use rayon::prelude::*;

use super::compile::plan::{Plan, Run, Shard};
use super::kernel::{Kernel, Scratch};
use super::states::States;
use crate::error::Result;
use crate::estimate::Tallies;
use crate::io::archive::Archive;
use crate::lanes::Streams;
use crate::lanes::random::ChainSeed;

/// Changes in log-weight are summed as integers of this many to the bit, so that the sum does not
/// depend on how the blocks are shared out.
const TICKS: f64 = (1 << 20) as f64;
/// The running log-weight is replaced by the exact one before rounding can build up.
const ANCHOR_SWEEPS: f64 = 2048.0;
/// With this few factors it is always exact, so that equal states tie in the trace.
const ALWAYS_EXACT: usize = 512;

pub struct Chain {
    pub states: States,
    /// One for each shard. During a leg only that shard's worker locks it.
    pub parts: Vec<CachePadded<Mutex<Part>>>,
    /// The log-weight when it was last computed in full, and the sweeps since.
    anchor: f64,
    pub sweeps_adrift: f64,
}

/// What one worker writes.
pub struct Part {
    /// By task.
    pub streams: Vec<Streams>,
    pub tallies: Tallies,
    ticks: i64,
    scratch: Scratch,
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
            scratch: Scratch::default(),
        };
        let parts = plan.shards.iter().map(|shard| Mutex::new(part(shard)).into()).collect();
        let anchor = plan.graph.log_weight(|variable| start[variable as usize]);
        Self { states, parts, anchor, sweeps_adrift: 0.0 }
    }

    pub fn log_weight(&mut self, plan: &Plan) -> f64 {
        if self.sweeps_adrift >= ANCHOR_SWEEPS || plan.graph.factor_count() <= ALWAYS_EXACT {
            self.anchor = plan.graph.log_weight(|v| self.states.get(plan.layout.position(v)));
            self.parts.iter_mut().for_each(|part| part.get_mut().ticks = 0);
            self.sweeps_adrift = 0.0;
        }
        self.anchor + *self.ticks() as f64 / TICKS * LN_2
    }

    /// Gathers the parts' ticks in the first.
    fn ticks(&mut self) -> &mut i64 {
        let sum = self
            .parts
            .iter_mut()
            .fold(0, |sum: i64, part| sum.wrapping_add(std::mem::take(&mut part.get_mut().ticks)));
        let first = &mut self.parts[0].get_mut().ticks;
        *first = sum;
        first
    }

    pub fn persist(&mut self, plan: &Plan, archive: &mut Archive<'_>) -> Result<()> {
        archive.value(&mut self.anchor)?;
        archive.value(&mut self.sweeps_adrift)?;
        archive.value(self.ticks())?;
        let mut parts: Vec<&mut Part> = self.parts.iter_mut().map(|part| part.get_mut()).collect();
        for variable in plan.graph.variables() {
            let (position, states) =
                (plan.layout.position(variable), plan.graph.cardinality(variable));
            let mut state = self.states.get(position);
            archive.state(&mut state, states)?;
            self.states.set(position, state);
            for state in u32::from(states == 2)..states as u32 {
                let (shard, entry) = plan.entry(variable, state);
                parts[shard].tallies.persist(entry, archive)?;
            }
        }

        let mut streams: Vec<(usize, &mut Streams)> = Vec::new();
        for (shard, part) in plan.shards.iter().zip(parts) {
            streams.extend(shard.tasks.iter().map(|task| task.block).zip(&mut part.streams));
        }
        streams.sort_unstable_by_key(|entry| entry.0);
        let mut words: Vec<_> = streams.iter().map(|entry| entry.1.0).collect();
        archive.vector(&mut words)?;
        // A release that lays the model out in more blocks goes on with the unused streams of the
        // rest.
        streams.into_iter().zip(words).for_each(|((_, streams), words)| streams.0 = words);
        Ok(())
    }
}

impl Part {
    /// Updates some of a shard's tasks, all of one color: line 3 of Algorithm 2.
    #[inline(always)]
    pub fn update<S: Simd>(
        &mut self,
        kernel: Kernel<'_, S>,
        shard: &Shard,
        tasks: Range<usize>,
        kept: bool,
    ) {
        for task in tasks {
            for run in &shard.runs[shard.tasks[task].runs.clone()] {
                self.update_run(kernel, task, run, kept);
            }
        }
    }

    #[inline(always)]
    pub fn update_run<S: Simd>(
        &mut self,
        kernel: Kernel<'_, S>,
        task: usize,
        run: &Run,
        kept: bool,
    ) {
        let tallies = kept.then_some(self.tallies.pending.as_mut_slice());
        let change = kernel.update(run, &mut self.streams[task], tallies, &mut self.scratch);
        self.ticks = self.ticks.wrapping_add((change * TICKS).round_ties_even() as i64);
    }
}
