//! The Chromatic sampler: Algorithm 2 of Gonzalez, Low, Gretton and Guestrin (2011).
//!
//! Variables of one color are independent given the rest, so a sweep is one parallel phase a
//! color. The graph becomes an [`order`], a [`coloring`], a [`layout`] of lane groups and then a
//! [`plan`], which a [`kernel`] for each class runs.

mod chain;
mod compile;
mod kernel;
mod partial;
mod states;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use fearless_simd::{Level, dispatch};

use self::chain::Chain;
pub use self::compile::coloring;
use self::compile::crews;
pub use self::compile::layout::Layout;
pub use self::compile::order::Order;
use self::compile::plan::Plan;
use self::kernel::Kernel;
pub use self::partial::Partial;
use crate::error::Result;
use crate::estimate::Tally;
use crate::io::archive::Archive;
use crate::lanes::random::ChainSeed;
use crate::lanes::{LANES, simd};
use crate::machine::{Barrier, Crews, Workers};
use crate::model::Graph;
use crate::sampler::{Leg, Profile, Sampler};

pub struct Chromatic<'a> {
    plan: Plan,
    chains: Vec<Chain>,
    crews: Crews,
    workers: &'a Workers,
    level: Level,
    sweeps: u64,
}

impl<'a> Chromatic<'a> {
    /// Plans for `chains` chains, to be added with [`Chromatic::add_chain`]. Colors the graph
    /// unless `colors` is given and proper.
    pub fn new(
        graph: &Graph,
        colors: Option<&[u32]>,
        chains: usize,
        workers: &'a Workers,
    ) -> Result<Self> {
        Self::with_crews(graph, colors, workers, |layout| {
            crews::choose(layout, chains, workers.cores())
        })
    }

    fn with_crews(
        graph: &Graph,
        colors: Option<&[u32]>,
        workers: &'a Workers,
        crews: impl Fn(&Layout) -> Crews,
    ) -> Result<Self> {
        let order = Order::new(graph);
        let plan = |colors: &[u32]| -> Result<(Plan, Crews)> {
            let layout = Layout::new(graph, colors, &order)?;
            let crews = crews(&layout);
            Ok((Plan::new(graph, layout, &order, workers, crews.size)?, crews))
        };
        let (plan, crews) = match colors.map(plan) {
            Some(Ok(planned)) => planned,
            _ => plan(&coloring::color(graph, &order))?,
        };
        Ok(Self { plan, chains: Vec::new(), crews, workers, level: simd::level(), sweeps: 0 })
    }

    /// Adds a chain at a state of positive weight.
    pub fn add_chain(&mut self, seed: ChainSeed, start: &[u32]) {
        self.chains.push(Chain::new(&self.plan, seed, start));
    }

    pub fn layout(&self) -> &Arc<Layout> {
        &self.plan.layout
    }

    /// The bytes that a kept sweep of one chain reads or writes, each counted once for each.
    pub fn bytes_per_sweep(&self) -> usize {
        self.plan.shards.iter().map(|shard| shard.bytes()).sum::<usize>()
            + 3 * LANES * self.plan.layout.groups.len()
    }

    /// Runs `work` on every worker for each chain of its crew, given the worker's shard.
    fn each_part(&self, work: impl Fn(&Chain, usize, &Barrier) + Sync) {
        let Crews { count, size } = self.crews;
        let barriers: Vec<Barrier> = (0..count).map(|_| Barrier::new(size)).collect();
        self.workers.broadcast(count * size, |worker| {
            let (shard, chains) = self.crews.duties(worker, &self.chains);
            let barrier = &barriers[worker / size];
            barrier.attend(|| chains.for_each(|chain| work(chain, shard, barrier)));
        });
    }
}

impl Sampler for Chromatic<'_> {
    fn advance(&mut self, Leg { sweeps, kept, settle, .. }: Leg) {
        let plan = &self.plan;
        self.each_part(|chain, index, barrier| {
            let (shard, mut part) = (&plan.shards[index], chain.parts[index].lock());
            assert_eq!(chain.states.groups(), plan.layout.groups.len());
            dispatch!(self.level, simd => {
                // SAFETY: `&mut self` keeps everyone but this crew from the chain, and the barrier
                // keeps the crew on one color.
                let kernel = unsafe { Kernel::new(simd, plan, shard, &chain.states) };
                for _ in 0..sweeps {
                    for tasks in &shard.phases {
                        part.update(kernel, shard, tasks.clone(), kept);
                        barrier.wait(index);
                    }
                }
            });
            if let Some(settle) = &settle {
                part.tallies.settle(settle);
            }
        });
        self.chains.iter_mut().for_each(|chain| chain.sweeps_adrift += sweeps as f64);
        self.sweeps += sweeps;
    }

    fn tally(&self, chain: usize, variable: u32, state: u32) -> Tally {
        let (shard, entry) = self.plan.entry(variable, state);
        let part = self.chains[chain].parts[shard].data_ptr();
        // SAFETY: parts are locked and written only by methods that take `&mut self`.
        unsafe { &*part }.tallies.get(entry)
    }

    fn state(&self, chain: usize, variable: u32) -> u32 {
        self.chains[chain].states.get(self.plan.layout.position(variable))
    }

    fn log_weight(&mut self, chain: usize) -> f64 {
        self.chains[chain].log_weight(&self.plan)
    }

    fn updates(&self) -> u64 {
        self.sweeps * (self.chains.len() * self.plan.graph.variable_count()) as u64
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.value(&mut self.sweeps)?;
        self.chains.iter_mut().try_for_each(|chain| chain.persist(&self.plan, archive))
    }

    fn profile(&self) -> Profile {
        let classes = Vec::from_iter(self.plan.classes()).join("+");
        let classes = if classes.is_empty() { "unary" } else { &classes };
        let kernel = format!("{classes} ({})", simd::name(self.level));
        let colors = Some(self.plan.layout.colors.len());
        Profile { colors, ..Profile::new("chromatic", kernel, self.plan.layout.cost()) }
    }
}
