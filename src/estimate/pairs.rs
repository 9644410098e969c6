//! Joint marginals of pairs, from the chains' own states. So they come from any sampler.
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
use crate::model::Graph;

/// The sweeps between looks grow to this fraction of those so far, and to at most the second.
const SPARSEST: [u64; 2] = [256, 64];
/// Rough nanoseconds to count a pair in a chain, and to bring a variable of one up to date.
const COUNT_COST: f64 = 3.0;
const STOP_COST: f64 = 1.0;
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

    /// The cell that a chain's state counts in, if any.
    #[inline]
    fn cell(self, chain: &Chain) -> Option<usize> {
        match self {
            Self::Joint([first, second]) => {
                let width = chain.target().graph.cardinality(second);
                Some(chain.state(first) as usize * width + chain.state(second) as usize)
            }
            Self::Witness([first, second]) => {
                (chain.state(first) == chain.state(second)).then_some(0)
            }
        }
    }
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
        Ok(Self { watched, starts, chains, sweeps: 0, looks: 0, longest_gap: 1 })
    }

    /// Lets looking take about a quarter of the time, where one chain's sweep costs this much.
    pub fn plan(&mut self, graph: &Graph, sweep_cost: f64) {
        let cost =
            COUNT_COST * self.watched.len() as f64 + STOP_COST * graph.variable_count() as f64;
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
                for (pair, start) in self.watched.iter().zip(&self.starts) {
                    if let Some(cell) = pair.cell(chain) {
                        counts[start + cell] += 1.0;
                    }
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
        for (cell, entry) in (self.starts[pair]..self.starts[pair + 1]).enumerate() {
            for ((counts, tallies), chain) in self.chains.iter().zip(chains) {
                let is_present = self.looks == 0 && self.watched[pair].cell(chain) == Some(cell);
                let count = counts[entry] + f32::from(is_present);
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
