//! Algorithm 2 as a move: every variable once, a color at a time.

use std::sync::Arc;

use crossbeam_utils::CachePadded;
use fearless_simd::{Level, dispatch};

use super::compile::layout::Layout;
use super::compile::order::Order;
use super::compile::plan::{Plan, SumLayout};
use super::compile::{coloring, crews};
use super::kernel::Kernel;
use super::shard::{ShardState, ShardTurn};
use crate::chain::{
    ByTemperature, Chain, Conditionals, Move, Positions, Profile, SiteSums, Tempered, Ticks, Turn,
};
use crate::error::Result;
use crate::io::archive::Archive;
use crate::lanes::random::ChainSeed;
use crate::lanes::{Streams, simd};
use crate::machine::{Barrier, Crews, Workers};

pub struct Chromatic {
    pub(super) layout: Arc<Layout>,
    pub(super) plans: ByTemperature<Plan>,
    sum_layout: Arc<SumLayout>,
    /// By shard: the block of the layout that each of its tasks is.
    blocks: Vec<Vec<usize>>,
    /// Chain after chain, one for each shard.
    shard_states: Vec<CachePadded<ShardState>>,
    pub(super) crews: Crews,
    pub(super) workers: Arc<Workers>,
    pub(super) level: Level,
    classes: String,
    pub bytes_per_sweep: usize,
}

impl Chromatic {
    /// Plans for a chain with each seed. Colors the graph unless `colors` is given and proper.
    pub fn new(
        target: &Tempered,
        colors: Option<&[u32]>,
        seeds: &[ChainSeed],
        workers: &Arc<Workers>,
    ) -> Result<Self> {
        let choose = |layout: &Layout| crews::choose(layout, seeds.len(), workers.cores());
        Self::with_crews(target, colors, seeds, workers, choose)
    }

    pub(super) fn with_crews(
        target: &Tempered,
        colors: Option<&[u32]>,
        seeds: &[ChainSeed],
        workers: &Arc<Workers>,
        choose_crews: impl Fn(&Layout) -> Crews,
    ) -> Result<Self> {
        let graph = &target.graph;
        let order = Order::new(graph);
        let compile = |colors: &[u32]| -> Result<(Plan, Crews)> {
            let layout = Layout::new(graph, colors, &order)?;
            let crews = choose_crews(&layout);
            Ok((Plan::new(graph, layout.into(), &order, workers, crews.size)?, crews))
        };
        let (plan, crews) = match colors.map(compile) {
            Some(Ok(planned)) => planned,
            _ => compile(&coloring::color(graph, &order))?,
        };

        let mut blocks: Vec<Vec<usize>> = Vec::new();
        for shard in &plan.shards {
            blocks.push(shard.tasks.iter().map(|task| task.block).collect());
        }
        let mut shard_states = Vec::new();
        for &seed in seeds {
            let streams = Streams::of_chain(seed, plan.layout.blocks.len());
            for blocks in &blocks {
                let own = blocks.iter().map(|&block| streams[block]).collect();
                shard_states.push(ShardState::new(own).into());
            }
        }
        Ok(Self {
            layout: plan.layout.clone(),
            sum_layout: plan.sum_layout().into(),
            blocks,
            shard_states,
            crews,
            workers: workers.clone(),
            level: simd::level(),
            classes: Vec::from_iter(plan.classes()).join("+"),
            bytes_per_sweep: plan.bytes_per_sweep(),
            plans: ByTemperature::new(target.beta, plan),
        })
    }

    pub fn layout(&self) -> &Arc<Layout> {
        &self.layout
    }

    /// Where this move needs its chains to keep their states.
    pub fn positions(&self) -> &Positions {
        &self.layout.positions
    }

    /// Empty sums, arranged for the kernels.
    pub fn conditionals(&self) -> Conditionals {
        let (index, chains) = (self.sum_layout.clone(), self.shard_states.len() / self.crews.size);
        Conditionals::Sites(SiteSums::new(index, &self.sum_layout.lengths, self.crews, chains))
    }

    /// Makes sure of a plan for each chain's temperature.
    pub(super) fn prepare(&mut self, chains: &[Chain]) {
        self.plans.prepare(chains.iter().map(Chain::target), |Tempered { graph, .. }| {
            Plan::new(
                graph,
                self.layout.clone(),
                &Order::new(graph),
                &self.workers,
                self.crews.size,
            )
            .expect("a coloring is proper at every temperature")
        });
    }

    /// Lends out every shard of every chain, chain after chain. `work` makes `sweeps` sweeps with
    /// them, and the chains then learn what that did to their log-weights.
    pub(super) fn with_shards(
        &mut self,
        chains: &mut [Chain],
        conditionals: Option<&mut Conditionals>,
        sweeps: f64,
        work: impl FnOnce(&Workers, Vec<ShardTurn<'_>>),
    ) {
        assert_eq!(chains.len() * self.crews.size, self.shard_states.len());
        let mut sums = conditionals.into_iter().flat_map(|all| &mut all.by_site().shards);
        let mut turns = Vec::with_capacity(self.shard_states.len());
        for (chain, owns) in chains.iter().zip(self.shard_states.chunks_mut(self.crews.size)) {
            let beta = chain.target().beta;
            let (plan, states) = (self.plans.at(beta), chain.states_at(&self.layout.positions));
            for (shard, own) in plan.shards.iter().zip(owns) {
                let sums = sums.next().map(Vec::as_mut_slice);
                turns.push(ShardTurn { beta, plan, shard, states, own, sums });
            }
        }
        work(&self.workers, turns);

        for (chain, owns) in chains.iter_mut().zip(self.shard_states.chunks_mut(self.crews.size)) {
            let mut change = Ticks::default();
            for own in owns {
                change += std::mem::take(&mut own.change);
            }
            chain.shift_log_weight(change, sweeps);
        }
    }
}

/// Runs `work` on each shard, on its own worker. It is given the worker's place in its crew, and
/// the crew's barrier.
pub(super) fn in_crews<'a>(
    workers: &Workers,
    crews: Crews,
    turns: Vec<ShardTurn<'a>>,
    work: impl Fn(ShardTurn<'a>, usize, &Barrier) + Sync,
) {
    let barriers: Vec<Barrier> = (0..crews.count).map(|_| Barrier::new(crews.size)).collect();
    workers.assign(crews.divide(turns), |worker, turns| {
        let barrier = &barriers[worker / crews.size];
        barrier.attend(|| {
            for turn in turns {
                work(turn, worker % crews.size, barrier);
            }
        });
    });
}

impl Move for Chromatic {
    fn apply(&mut self, chains: &mut [Chain], Turn { sweeps, conditionals, .. }: Turn<'_>) -> u64 {
        self.prepare(chains);
        let (crews, level) = (self.crews, self.level);
        self.with_shards(chains, conditionals, sweeps as f64, |workers, turns| {
            in_crews(workers, crews, turns, |mut turn, member, barrier| {
                let ShardTurn { plan, shard, states, .. } = turn;
                dispatch!(level, simd => {
                    // SAFETY: the chains are borrowed mutably, so only this crew has this one, and
                    // the barrier keeps the crew on one color.
                    let kernel = unsafe { Kernel::new(simd, plan, shard, states) };
                    for _ in 0..sweeps {
                        for color in &shard.phases {
                            turn.update(kernel, color.clone());
                            barrier.wait(member);
                        }
                    }
                });
            });
        });
        chains.iter().map(|chain| sweeps * chain.target().graph.variable_count() as u64).sum()
    }

    fn profile(&self) -> Profile {
        let classes = if self.classes.is_empty() { "unary" } else { &self.classes };
        let kernel = format!("{classes} ({})", simd::name(self.level));
        let colors = Some(self.layout.colors.len());
        Profile {
            colors,
            is_single_site: true,
            ..Profile::new("chromatic", kernel, self.layout.cost())
        }
    }

    /// Each chain's streams, in the order of the blocks.
    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        for owns in self.shard_states.chunks_mut(self.crews.size) {
            let mut by_block: Vec<(&usize, &mut Streams)> = Vec::new();
            for (blocks, own) in self.blocks.iter().zip(owns) {
                by_block.extend(blocks.iter().zip(&mut own.streams));
            }
            by_block.sort_unstable_by_key(|entry| entry.0);
            let mut stored: Vec<_> = by_block.iter().map(|entry| entry.1.0).collect();
            archive.vector(&mut stored)?;
            // A release that lays the model out in more blocks goes on with the unused streams of
            // the rest.
            for ((_, streams), words) in by_block.into_iter().zip(stored) {
                streams.0 = words;
            }
        }
        Ok(())
    }
}
