//! The plan: each worker's share of every color, compiled for the kernels.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::layout::Layout;
use super::nearby::NearbyStrips;
use super::order::Order;
use super::shard::{Shard, ShardBuilder, Task};
use super::terms::Source;
use super::tiles;
use crate::chain::SumIndex;
use crate::error::Result;
use crate::lanes::LANES;
use crate::machine::Workers;
use crate::model::{Array, Graph, Lists};

pub struct Plan {
    /// The graph's.
    pub values: Array<f64>,
    pub layout: Arc<Layout>,
    /// One for each worker of a crew.
    pub shards: Vec<Shard>,
    /// By block.
    pub tasks: Vec<Task>,
}

/// Where the kernels add each variable's conditionals. The same for every plan on one layout.
pub struct SumLayout {
    layout: Arc<Layout>,
    /// By group: its shard, and its first entry in that shard's sums.
    homes: Vec<(usize, usize)>,
    /// By shard.
    pub lengths: Vec<usize>,
}

impl Plan {
    pub fn new(
        graph: &Graph,
        layout: Arc<Layout>,
        order: &Order,
        workers: &Workers,
        crew_size: usize,
    ) -> Result<Self> {
        if graph.is_binary()
            && let Some(nearby) = order.nearby_strips()
            && let Ok(plan) =
                Self::build(graph, layout.clone(), order, workers, crew_size, Some(nearby))
        {
            return Ok(plan);
        }
        // Each worker would otherwise build its own.
        graph.incidence();
        Self::build(graph, layout, order, workers, crew_size, None)
    }

    /// From `nearby` strips, this fails unless every group takes the short cut for spins.
    fn build(
        graph: &Graph,
        layout: Arc<Layout>,
        order: &Order,
        workers: &Workers,
        crew_size: usize,
        nearby: Option<&NearbyStrips>,
    ) -> Result<Self> {
        let shares = layout.shares(crew_size);
        let build = |worker: usize| -> Result<(Shard, Vec<(usize, Task)>)> {
            let mut blocks: Vec<(usize, usize)> = Vec::new();
            for (color, shares) in shares.iter().enumerate() {
                blocks.extend(shares[worker].clone().map(|block| (block, color)));
            }
            // A tile's colors have the same factors, so those are read from memory once.
            blocks.sort_by_key(|&(block, _)| layout.blocks[block].tile);
            let mut builder = ShardBuilder::new(&layout, blocks.iter().map(|own| own.0));
            let mut tasks = Vec::new();
            for (block, color) in blocks {
                let source =
                    Source { graph, layout: &layout, order, own_bytes: layout.bytes_of(color) };
                let task = match nearby {
                    Some(nearby) => builder.add_spins(&source, nearby, block)?,
                    None => builder.add(&source, block)?,
                };
                tasks.push((block, Task { shard: worker, ..task }));
            }
            tasks.sort_by_key(|&(block, _)| block);
            Ok((builder.finish(tasks.iter().map(|(_, task)| task)), tasks))
        };
        let (mut shards, mut tasks) = (Vec::new(), vec![Task::default(); layout.blocks.len()]);
        for built in workers.broadcast(crew_size, build) {
            let (shard, own) = built?;
            shards.push(shard);
            for (block, task) in own {
                tasks[block] = task;
            }
        }
        Ok(Self { values: graph.arrays().values.clone(), layout, shards, tasks })
    }

    /// As [`tiles::links`].
    pub fn tile_links(&self) -> Option<Lists<u32>> {
        tiles::links(&self.layout, 1, |block, visit| {
            let task = &self.tasks[block];
            let shard = &self.shards[task.shard];
            for run in &shard.runs[task.runs.clone()] {
                shard.visit_reads(&self.layout, run, &mut *visit);
            }
        })
    }

    pub fn sum_layout(&self) -> SumLayout {
        let mut homes = vec![(0, 0); self.layout.groups.len()];
        for (index, shard) in self.shards.iter().enumerate() {
            for run in &shard.runs {
                let mut entry = run.entries.start;
                for group in run.groups.clone() {
                    homes[group] = (index, entry);
                    entry += self.layout.groups[group].entries();
                }
            }
        }
        let lengths = self.shards.iter().map(|shard| shard.entries).collect();
        SumLayout { layout: self.layout.clone(), homes, lengths }
    }

    /// The bytes that a kept sweep of one chain reads or writes, each counted once for each.
    pub fn bytes_per_sweep(&self) -> usize {
        self.shards.iter().map(Shard::bytes).sum::<usize>() + 3 * LANES * self.layout.groups.len()
    }

    /// The kernel classes in use.
    pub fn classes(&self) -> BTreeSet<&'static str> {
        self.shards.iter().flat_map(|shard| shard.classes.iter().copied()).collect()
    }
}

impl SumIndex for SumLayout {
    fn locate(&self, variable: u32, state: u32) -> (usize, usize) {
        let position = self.layout.position(variable);
        let group = &self.layout.groups[position.group()];
        let (shard, first) = self.homes[position.group()];
        let row = if group.states == 2 { 0 } else { state as usize };
        (shard, first + row * group.width() + position.lane())
    }
}
