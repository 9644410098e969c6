//! Algorithm 2 as a move: every variable once, a color at a time.

use std::sync::Arc;

use crossbeam_utils::CachePadded;
use fearless_simd::Level;

use super::block::{ChainState, ChainTurn};
use super::compile::layout::Layout;
use super::compile::order::Order;
use super::compile::plan::{Plan, SumLayout};
use super::compile::{coloring, crews};
use super::deal::Deal;
use super::kernel::Scratch;
use crate::chain::{
    ByTemperature, Chain, Conditionals, Move, Positions, Profile, SiteSums, Tempered, Ticks, Turn,
};
use crate::error::Result;
use crate::io::archive::Archive;
use crate::lanes::random::ChainSeed;
use crate::lanes::{Streams, simd};
use crate::machine::{Crews, Disjoint, Workers};

pub struct Chromatic {
    pub(super) layout: Arc<Layout>,
    /// Kept only once the weights have changed, since they may well change again.
    order: Option<Order>,
    pub(super) plans: ByTemperature<Plan>,
    sum_layout: Arc<SumLayout>,
    /// The temperature whose plan gave the links between the tiles.
    first_beta: f64,
    chain_states: Vec<ChainState>,
    /// By share of a turn.
    desks: Vec<CachePadded<Desk>>,
    pub(super) deal: Deal,
    pub(super) workers: Arc<Workers>,
    pub(super) level: Level,
    classes: String,
    pub bytes_per_sweep: usize,
}

/// What goes with a share of the work.
#[derive(Default)]
pub(super) struct Desk {
    pub scratch: Scratch,
    /// By chain: the change in log-weight that it has yet to be told.
    pub changes: Vec<CachePadded<Ticks>>,
}

impl Chromatic {
    /// Plans for a chain with each seed. Colors the graph unless `colors` is given and proper.
    pub fn new(
        target: &Tempered,
        colors: Option<&[u32]>,
        seeds: &[ChainSeed],
        workers: &Arc<Workers>,
    ) -> Result<Self> {
        let choose = |layout: &Layout| crews::choose(layout, seeds.len(), 1.0, workers.cores());
        Self::with_crews(target, colors, seeds, workers, choose)
    }

    pub(super) fn with_crews(
        target: &Tempered,
        colors: Option<&[u32]>,
        seeds: &[ChainSeed],
        workers: &Arc<Workers>,
        choose_crews: impl Fn(&Layout) -> Crews,
    ) -> Result<Self> {
        let graph = &target.graph.on_loan();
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
        Ok(Self::planned(plan, crews, target.beta, seeds, workers))
    }

    /// The sweep of a target that differs only in its weights, on the same layout.
    pub fn reweighed(&self, target: &Tempered, seeds: &[ChainSeed]) -> Result<Self> {
        let (graph, crews) = (&target.graph, self.deal.usual);
        let order =
            self.order.as_ref().map_or_else(|| Order::new(graph), |own| own.reweighed(graph));
        let plan = Plan::new(graph, self.layout.clone(), &order, &self.workers, crews.size)?;
        let sweep = Self::planned(plan, crews, target.beta, seeds, &self.workers);
        Ok(Self { order: Some(order), ..sweep })
    }

    fn planned(
        plan: Plan,
        crews: Crews,
        beta: f64,
        seeds: &[ChainSeed],
        workers: &Arc<Workers>,
    ) -> Self {
        let mut deal = Deal::new(&plan.layout, crews, seeds.len(), 1.0);
        deal.fuse_over(plan.tile_links());
        Self {
            layout: plan.layout.clone(),
            order: None,
            sum_layout: plan.sum_layout().into(),
            first_beta: beta,
            chain_states: seeds.iter().map(|&seed| ChainState::new(seed, &plan.layout)).collect(),
            desks: Vec::new(),
            deal,
            workers: workers.clone(),
            level: simd::level(),
            classes: Vec::from_iter(plan.classes()).join("+"),
            bytes_per_sweep: plan.bytes_per_sweep(),
            plans: ByTemperature::new(beta, plan),
        }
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
        let (index, chains) = (self.sum_layout.clone(), self.chain_states.len());
        Conditionals::Sites(SiteSums::new(index, &self.sum_layout.lengths, self.deal.usual, chains))
    }

    /// Makes sure of a plan for each chain's temperature.
    pub(super) fn prepare(&mut self, chains: &[Chain]) {
        self.plans.prepare(chains.iter().map(Chain::target), |Tempered { graph, .. }| {
            Plan::new(
                graph,
                self.layout.clone(),
                &Order::new(graph),
                &self.workers,
                self.deal.usual.size,
            )
            .expect("a coloring is proper at every temperature")
        });
        let is_tempered = chains.iter().any(|chain| chain.target().beta != self.first_beta);
        if is_tempered && self.deal.fused_sweeps() > 1 {
            self.deal.fuse_over(None);
        }
    }

    /// Lends out the chains, and a desk for each worker. `work` makes `sweeps` sweeps with them,
    /// and the chains then learn what that did to their log-weights.
    pub(super) fn with_chains(
        &mut self,
        chains: &mut [Chain],
        conditionals: Option<&mut Conditionals>,
        sweeps: f64,
        work: impl FnOnce(&Workers, &mut Deal, &[ChainTurn<'_>], &mut [CachePadded<Desk>]),
    ) {
        assert_eq!(chains.len(), self.chain_states.len());
        let desk = || Desk { changes: vec![Default::default(); chains.len()], ..Desk::default() };
        self.desks.resize_with(self.workers.cpus.len(), || desk().into());

        let shards = self.deal.usual.size;
        let mut sums = conditionals.into_iter().flat_map(|all| &mut all.by_site().shards);
        let mut turns = Vec::with_capacity(chains.len());
        for (chain, own) in chains.iter().zip(&mut self.chain_states) {
            let (beta, states) = (chain.target().beta, chain.states_at(&self.layout.positions));
            let mut turn = own.turn(beta, self.plans.at(beta), self.level, states);
            turn.sums.extend(sums.by_ref().take(shards).map(|shard| Disjoint::new(shard)));
            turns.push(turn);
        }
        work(&self.workers, &mut self.deal, &turns, &mut self.desks);

        for (number, chain) in chains.iter_mut().enumerate() {
            let mut change = Ticks::default();
            for desk in &mut self.desks {
                change += std::mem::take(&mut desk.changes[number]);
            }
            chain.shift_log_weight(change, sweeps);
        }
    }
}

impl Move for Chromatic {
    fn apply(&mut self, chains: &mut [Chain], Turn { sweeps, conditionals, .. }: Turn<'_>) -> u64 {
        self.prepare(chains);
        self.with_chains(chains, conditionals, sweeps as f64, |workers, deal, turns, desks| {
            deal.sweep(workers, sweeps, desks, |desk, blocks, chain| {
                // SAFETY: the chains are borrowed mutably, and the deal keeps their blocks apart.
                let change = unsafe { turns[chain].update(blocks, &mut desk.scratch) };
                *desk.changes[chain] += change;
            });
        });
        chains.iter().map(|chain| sweeps * chain.target().graph.variable_count() as u64).sum()
    }

    fn retire(&mut self) {
        self.plans = ByTemperature::default();
    }

    fn profile(&self) -> Profile {
        let classes = if self.classes.is_empty() { "unary" } else { &self.classes };
        let kernel = format!("{classes} ({})", simd::name(self.level));
        let colors = Some(self.layout.colors.len());
        Profile {
            colors,
            is_single_site: true,
            fused_sweeps: self.deal.fused_sweeps(),
            ..Profile::new("chromatic", kernel, self.layout.cost())
        }
    }

    /// Each chain's streams, in the order of the blocks.
    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        for own in &mut self.chain_states {
            persist_streams(&mut own.streams, archive)?;
        }
        Ok(())
    }
}

pub(super) fn persist_streams(streams: &mut [Streams], archive: &mut Archive<'_>) -> Result<()> {
    let mut stored: Vec<_> = streams.iter().map(|streams| streams.0).collect();
    archive.vector(&mut stored)?;
    // A release that lays the model out in more blocks goes on with the unused streams of the rest.
    for (streams, words) in streams.iter_mut().zip(stored) {
        streams.0 = words;
    }
    Ok(())
}
