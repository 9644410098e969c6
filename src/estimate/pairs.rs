//! Joint marginals of pairs, from the chains' own states. So they come from any sampler.
//!
//! A few pairs are Rao-Blackwellized: a look adds their joint conditional given all else, which
//! resolves rare cells. Many are counted, which costs far less.
//!
//! The chains are looked at after every sweep at first, and later less often if looking is costly.
//! A settlement counts the mean of its looks once for each of its sweeps.

use rayon::prelude::*;

use super::batches::Settle;
use super::tallies::{Tallies, Tally};
use crate::chain::Chain;
use crate::error::{Result, ensure};
use crate::io::archive::Archive;
use crate::machine::limits;
use crate::model::{Graph, normalize_logs};

/// The sweeps between looks grow to this fraction of those so far, and to at most the second.
const SPARSEST: [u64; 2] = [256, 64];
/// Rough nanoseconds to count a pair in a chain, and to bring a variable of one up to date.
const COUNT_COST: f64 = 3.0;
const STOP_COST: f64 = 1.0;
/// Rough nanoseconds for a factor at one joint state of a pair, and the most that the conditionals
/// of all the pairs may take in one look at a chain.
const TERM_COST: f64 = 6.0;
const MOST_CONDITIONAL_COST: f64 = 20_000.0;
/// The pairs that are worth handing to another thread.
const GRAIN: usize = 1 << 12;

/// What is counted of two variables.
#[derive(Clone, Copy)]
pub enum Watched {
    /// Each joint state, the second variable changing fastest.
    Joint([u32; 2]),
    /// Only whether they are equal, which shows mixing that a symmetry hides from the marginals.
    Witness([u32; 2]),
}

pub struct PairCounts {
    pub watched: Vec<Watched>,
    /// Where each pair's cells start, and at last their number.
    starts: Vec<usize>,
    /// That of their conditionals, or `None` if they are counted.
    conditional_cost: Option<f64>,
    /// By chain: the counts since the last settlement, and the tallies.
    chains: Vec<(Vec<f32>, Tallies)>,
    /// The kept sweeps, the looks since the last settlement, and the most sweeps between looks.
    sweeps: u64,
    looks: u64,
    longest_gap: u64,
}

impl Watched {
    fn cells(self, graph: &Graph) -> usize {
        match self {
            Self::Joint([first, second]) => graph.cardinality(first) * graph.cardinality(second),
            Self::Witness(_) => 1,
        }
    }

    fn conditional_cost(self, graph: &Graph) -> f64 {
        let Self::Joint(pair) = self else { return 0.0 };
        let factors: usize = pair.map(|end| graph.incidence()[end as usize].len()).iter().sum();
        TERM_COST * (self.cells(graph) * (factors + 1)) as f64
    }

    /// Adds what a chain's state says of each cell. With `logs` to work in, that is a conditional.
    #[inline]
    fn add(self, chain: &Chain, cells: &mut [f32], logs: Option<&mut Vec<f64>>) {
        match (self, logs) {
            (Self::Joint(pair), Some(logs)) => {
                joint_conditional(chain, pair, logs);
                for (cell, &probability) in cells.iter_mut().zip(&*logs) {
                    *cell += probability as f32;
                }
            }
            (Self::Joint([first, second]), None) => {
                let width = chain.target().graph.cardinality(second);
                cells[chain.state(first) as usize * width + chain.state(second) as usize] += 1.0;
            }
            (Self::Witness([first, second]), _) => {
                cells[0] += f32::from(chain.state(first) == chain.state(second));
            }
        }
    }
}

/// Replaces `cells` with the distribution of two variables given all the others.
fn joint_conditional(chain: &Chain, [first, second]: [u32; 2], cells: &mut Vec<f64>) {
    let (graph, width) = (&chain.target().graph, chain.target().graph.cardinality(second));
    cells.clear();
    cells.resize(graph.cardinality(first) * width, 0.0);
    for (held, row) in (0..).zip(cells.chunks_mut(width)) {
        let state = |variable: u32| if variable == first { held } else { chain.state(variable) };
        let apart = graph.factors_of(first).filter(|factor| !factor.scope.contains(&second));
        row.fill(apart.map(|factor| factor.log_value(state)).sum());
        for factor in graph.factors_of(second) {
            factor.add_conditional(second, state, row);
        }
    }
    // Only a biased sampler reaches a state that leaves the two no choice.
    if cells.iter().all(|log| log.is_infinite()) {
        cells[chain.state(first) as usize * width + chain.state(second) as usize] = 0.0;
    }
    normalize_logs(cells);
}

impl PairCounts {
    pub fn new(graph: &Graph, watched: Vec<Watched>, chains: usize) -> Result<Self> {
        let mut starts = vec![0];
        for pair in &watched {
            starts.push(starts[starts.len() - 1] + pair.cells(graph));
        }
        let cells = starts[watched.len()];
        limits::reserve(24.0 * cells as f64 * chains as f64, "counting these pairs")?;
        let chains = (0..chains).map(|_| (vec![0.0; cells], Tallies::new(cells))).collect();
        let cost: f64 = watched.iter().map(|pair| pair.conditional_cost(graph)).sum();
        let conditional_cost = (cost <= MOST_CONDITIONAL_COST).then_some(cost);
        Ok(Self { watched, starts, conditional_cost, chains, sweeps: 0, looks: 0, longest_gap: 1 })
    }

    /// Lets looking take about a quarter of the time, where one chain's sweep costs this much.
    pub fn plan(&mut self, graph: &Graph, sweep_cost: f64) {
        let cost = COUNT_COST * self.watched.len() as f64
            + STOP_COST * graph.variable_count() as f64
            + self.conditional_cost.unwrap_or(0.0);
        self.longest_gap = ((3.0 * (cost + 100.0) / sweep_cost) as u64).clamp(1, SPARSEST[1]);
    }

    /// The kept sweeps until the next look.
    pub fn room(&self) -> u64 {
        let gap = 1 << (self.sweeps / SPARSEST[0]).clamp(1, self.longest_gap).ilog2();
        gap - self.sweeps % gap
    }

    /// The chains have made at most [`PairCounts::room`] more kept sweeps.
    pub fn watch(&mut self, chains: &[Chain], sweeps: u64) {
        let is_due = sweeps == self.room();
        self.sweeps += sweeps;
        if is_due {
            self.look(chains);
        }
    }

    fn look(&mut self, chains: &[Chain]) {
        self.looks += 1;
        let by_chain = self.chains.par_iter_mut().zip(chains);
        by_chain.with_min_len(GRAIN.div_ceil(self.watched.len())).for_each(
            |((counts, _), chain)| {
                let mut logs = self.conditional_cost.map(|_| Vec::new());
                for (pair, &start) in self.watched.iter().zip(&self.starts) {
                    pair.add(chain, &mut counts[start..], logs.as_mut());
                }
            },
        );
    }

    pub fn settle(&mut self, chains: &[Chain], settle: &Settle) {
        if self.looks == 0 {
            self.look(chains);
        }
        let weight = settle.sweeps as f32 / std::mem::take(&mut self.looks) as f32;
        self.chains.par_iter_mut().for_each(|(counts, tallies)| {
            for count in counts.iter_mut() {
                *count *= weight;
            }
            tallies.settle(0..counts.len(), counts, settle);
        });
    }

    /// For each cell of a pair, appends each chain's tally as it would be after `settle`.
    pub fn read(
        &self,
        chains: &[Chain],
        pair: usize,
        settle: Option<&Settle>,
        found: &mut Vec<Tally>,
    ) {
        let weight = settle.map_or(0.0, |settle| settle.sweeps as f32 / self.looks.max(1) as f32);
        let entries = self.starts[pair]..self.starts[pair + 1];
        // With no look since the last settlement, the present states stand in for one.
        let mut present = Vec::new();
        if self.looks == 0 {
            let mut logs = self.conditional_cost.map(|_| Vec::new());
            present.resize(chains.len() * entries.len(), 0.0);
            for (chain, cells) in chains.iter().zip(present.chunks_mut(entries.len())) {
                self.watched[pair].add(chain, cells, logs.as_mut());
            }
        }
        for (cell, entry) in entries.clone().enumerate() {
            for (chain, (counts, tallies)) in self.chains.iter().enumerate() {
                let count = present.get(chain * entries.len() + cell).unwrap_or(&counts[entry]);
                found.push(tallies.get(entry, count * weight, settle));
            }
        }
    }

    pub fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.value(&mut self.sweeps)?;
        archive.value(&mut self.looks)?;
        ensure!(self.looks <= self.sweeps && self.sweeps < 1 << 62, "a count is out of range");
        for (counts, tallies) in &mut self.chains {
            archive.slice(counts)?;
            for entry in 0..counts.len() {
                tallies.persist(entry, archive)?;
            }
        }
        Ok(())
    }
}
