//! The sweep of chains in bits, as a move. Its chains stay at the temperature that it was made for.

use std::sync::Arc;

use crossbeam_utils::CachePadded;
use fearless_simd::{Level, dispatch};

use super::code::BitCode;
use super::kernel::{self, BitScratch};
use crate::chain::{Chain, Conditionals, LaneSums, Move, Positions, Profile, Ticks, Turn};
use crate::chromatic::compile::layout::Layout;
use crate::chromatic::compile::order::Order;
use crate::chromatic::compile::terms::{MAX_MAGNITUDE, Source};
use crate::chromatic::compile::{coloring, crews, tiles};
use crate::chromatic::deal::Deal;
use crate::chromatic::sweep::persist_streams;
use crate::error::Result;
use crate::io::archive::Archive;
use crate::lanes::random::ChainSeed;
use crate::lanes::{LANES, Streams, simd};
use crate::machine::{Disjoint, Workers};
use crate::model::{Graph, Pairwise};

/// Rough nanoseconds for a word: for itself, and for each bond.
const WORD_COST: [f64; 2] = [4.0, 0.4];
/// And for a color, of which a graph is expected to have this many for each of its mean degree.
const COLOR_COST: f64 = 100.0;
const COLORS_PER_DEGREE: f64 = 0.3;
/// The change in a block's log-weight must fit [`Ticks::of_few_bits`].
const LONGEST_REACH: f64 = 1e5;

pub struct BitSweep {
    layout: Arc<Layout>,
    /// Kept only once the weights have changed, since they may well change again.
    order: Option<Order>,
    /// By block.
    pub(super) codes: Vec<BitCode>,
    /// By word of chains, and by block.
    streams: Vec<Vec<Streams>>,
    /// By share of a turn.
    desks: Vec<CachePadded<BitDesk>>,
    deal: Deal,
    chains: usize,
    /// Rough nanoseconds to sweep one word of chains.
    cost: f64,
    workers: Arc<Workers>,
    pub(super) level: Level,
}

/// What goes with a share of the work.
struct BitDesk {
    scratch: BitScratch,
    /// By word and lane: the change in log-weight that the chain has yet to be told.
    changes: Vec<CachePadded<[Ticks; LANES]>>,
}

impl BitSweep {
    /// Rough nanoseconds for one update of one chain. `None` if this move is not for the model.
    pub fn update_cost(model: &Pairwise, chains: usize) -> Option<f64> {
        if model.states != 2 || model.pull > MAX_MAGNITUDE || model.reach > LONGEST_REACH {
            return None;
        }
        let colors = COLORS_PER_DEGREE * model.mean_degree() / model.variable_count() as f64;
        let of_word = WORD_COST[0] + WORD_COST[1] * model.mean_degree() + COLOR_COST * colors;
        Some(of_word * chains.div_ceil(LANES) as f64 / chains as f64)
    }

    /// Plans for a chain with each seed. Those of a word share the streams of the first, a lane
    /// each.
    pub fn new(graph: &Graph, seeds: &[ChainSeed], workers: &Arc<Workers>) -> Result<Self> {
        let graph = &graph.on_loan();
        let order = Order::new(graph);
        let layout = Arc::new(Layout::new(graph, &coloring::color(graph, &order), &order)?);
        Self::laid_out(graph, layout, &order, seeds, workers)
    }

    /// The sweep of a graph that differs only in its weights, on the same layout.
    pub fn reweighed(&self, graph: &Graph, seeds: &[ChainSeed]) -> Result<Self> {
        let order =
            self.order.as_ref().map_or_else(|| Order::new(graph), |own| own.reweighed(graph));
        let sweep = Self::laid_out(graph, self.layout.clone(), &order, seeds, &self.workers)?;
        Ok(Self { order: Some(order), ..sweep })
    }

    fn laid_out(
        graph: &Graph,
        layout: Arc<Layout>,
        order: &Order,
        seeds: &[ChainSeed],
        workers: &Arc<Workers>,
    ) -> Result<Self> {
        let words = seeds.len().div_ceil(LANES);
        let bond_ends = graph.scope_pairs() - graph.arrays().scopes.len() as f64;
        let cost = WORD_COST[0] * graph.variable_count() as f64 + WORD_COST[1] * bond_ends;
        let weight = cost / layout.cost();
        let crews = crews::choose(&layout, words, weight, workers.cores());
        let codes = compile(graph, &layout, order, workers, crews.size)?;

        let mut deal = Deal::new(&layout, crews, words, weight);
        // A word has the traffic of about this many chains with lanes across variables.
        deal.fuse_over(tiles::links(&layout, LANES / 4, |block, visit| {
            codes[block].visit_reads(visit)
        }));
        let streams = seeds.iter().step_by(LANES).map(|&seed| Streams::of_chain(seed, codes.len()));
        let desk =
            |_| BitDesk { scratch: Default::default(), changes: vec![Default::default(); words] };
        Ok(Self {
            streams: streams.collect(),
            desks: (0..workers.cores()).map(desk).map(CachePadded::new).collect(),
            deal,
            layout,
            order: None,
            codes,
            chains: seeds.len(),
            cost,
            workers: workers.clone(),
            level: simd::level(),
        })
    }

    /// Where this move needs its chains to keep their states, [in bits](Chain::in_bits).
    pub fn positions(&self) -> &Positions {
        &self.layout.positions
    }

    /// Empty sums, with a row for each position.
    pub fn conditionals(&self, graph: &Graph) -> Conditionals {
        let rows = graph.variables().map(|variable| self.layout.position(variable).0).collect();
        Conditionals::Lanes(LaneSums::in_vectors(rows, self.positions().end(), self.chains))
    }
}

/// By block. Each worker of a crew compiles its share, which then lies in the memory of its node.
fn compile(
    graph: &Graph,
    layout: &Layout,
    order: &Order,
    workers: &Workers,
    crew_size: usize,
) -> Result<Vec<BitCode>> {
    let shares = layout.shares(crew_size);
    let compile_share = |worker: usize| -> Result<Vec<(usize, BitCode)>> {
        let mut codes = Vec::new();
        for (color, shares) in shares.iter().enumerate() {
            let source = Source { graph, layout, order, own_bytes: layout.bytes_of(color) };
            for block in shares[worker].clone() {
                codes.push((block, BitCode::new(&source, layout.blocks[block].groups.clone())?));
            }
        }
        Ok(codes)
    };
    let mut codes = Vec::from_iter(layout.blocks.iter().map(|_| BitCode::default()));
    for share in workers.broadcast(crew_size, compile_share) {
        for (block, code) in share? {
            codes[block] = code;
        }
    }
    Ok(codes)
}

impl Move for BitSweep {
    fn apply(&mut self, chains: &mut [Chain], Turn { sweeps, conditionals, .. }: Turn<'_>) -> u64 {
        let (layout, codes, level) = (&self.layout, &self.codes, self.level);
        let words: Vec<_> =
            chains.iter().step_by(LANES).map(|first| first.bits_at(&layout.positions)).collect();
        let streams: Vec<_> = self.streams.iter_mut().map(|own| Disjoint::new(own)).collect();
        let shards = conditionals.into_iter().flat_map(|all| &mut all.by_lane().shards);
        let sums: Vec<_> = shards.map(|shard| Disjoint::new(shard.as_chunks_mut().0)).collect();
        self.deal.sweep(&self.workers, sweeps, &mut self.desks, |desk, blocks, word| {
            let BitDesk { scratch, changes } = &mut **desk;
            dispatch!(level, simd => {
                for block in blocks {
                    let groups = &layout.blocks[block].groups;
                    let rows = groups.start * LANES..groups.end * LANES;
                    // SAFETY: the chains are borrowed mutably, and the deal keeps their blocks
                    // apart. The stream and these sums are the block's own.
                    let change = unsafe {
                        let sums = sums.get(word).map(|sums| sums.part(rows)).unwrap_or_default();
                        let streams = streams[word].item(block);
                        kernel::update(simd, &codes[block], words[word], streams, sums, scratch)
                    };
                    for (total, bits) in changes[word].iter_mut().zip(change) {
                        *total += Ticks::of_few_bits(bits);
                    }
                }
            });
        });

        for (number, chain) in chains.iter_mut().enumerate() {
            let mut change = Ticks::default();
            for desk in &mut self.desks {
                change += std::mem::take(&mut desk.changes[number / LANES][number % LANES]);
            }
            chain.shift_log_weight(change, sweeps as f64);
        }
        sweeps * (chains.len() * chains[0].target().graph.variable_count()) as u64
    }

    fn retire(&mut self) {
        self.codes = Vec::new();
    }

    fn profile(&self) -> Profile {
        let kernel = format!("binary-pairwise, chains in bits ({})", simd::name(self.level));
        let cost = self.cost * self.streams.len() as f64 / self.chains as f64;
        Profile {
            colors: Some(self.layout.colors.len()),
            is_single_site: true,
            fused_sweeps: self.deal.fused_sweeps(),
            ..Profile::new("chromatic", kernel, cost)
        }
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        for streams in &mut self.streams {
            persist_streams(streams, archive)?;
        }
        Ok(())
    }
}
