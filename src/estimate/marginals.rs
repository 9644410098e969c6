//! Rao-Blackwell marginals: the mean of the conditionals that a move drew from.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::batches::Settle;
use super::tallies::{Tallies, Tally};
use crate::chain::{BlockSums, Chain, Conditionals, EMPTY_SUM, LaneSums, SiteSums, summed_states};
use crate::error::Result;
use crate::io::archive::Archive;
use crate::machine::Workers;
use crate::model::{Graph, normalize_logs};

pub struct RaoBlackwell {
    graph: Graph,
    /// The sums since the last settlement.
    pending: Conditionals,
    /// One for each shard of those sums, in the same order.
    tallies: Vec<Tallies>,
    restriction: Option<Restriction>,
    workers: Arc<Workers>,
}

/// The only variables that are estimated.
struct Restriction {
    /// In increasing order.
    variables: Arc<[u32]>,
    /// By shard of a chain: where their sums lie.
    entries: Vec<Vec<Range<usize>>>,
}

impl RaoBlackwell {
    /// `pending` is what the move to be watched has asked for.
    pub fn new(graph: &Graph, pending: Conditionals, workers: &Arc<Workers>) -> Self {
        let tallies = match &pending {
            Conditionals::Sites(SiteSums { shards, .. })
            | Conditionals::Lanes(LaneSums { shards, .. }) => {
                shards.iter().map(|shard| Tallies::new(shard.len())).collect()
            }
            Conditionals::Blocks(chains) => {
                let states = graph.state_count();
                chains.iter().map(|_| Tallies::new(states)).collect()
            }
        };
        Self { graph: graph.clone(), pending, tallies, restriction: None, workers: workers.clone() }
    }

    /// The sums to lend to the move, for a turn that is kept.
    pub fn conditionals(&mut self) -> &mut Conditionals {
        &mut self.pending
    }

    /// From now on only these variables are estimated, and the others cost nothing.
    pub fn restrict(&mut self, variables: Arc<[u32]>) {
        if variables.len() == self.graph.variable_count() {
            return;
        }
        let sums = self.pending.by_site();
        let mut located: Vec<(usize, usize)> = Vec::new();
        for &variable in variables.iter() {
            let states = summed_states(self.graph.cardinality(variable));
            located.extend(states.map(|state| sums.index.locate(variable, state)));
        }
        located.sort_unstable();
        let mut entries = vec![Vec::new(); sums.crews.size];
        for run in located.chunk_by(|a, b| (a.0, a.1 + 1) == *b) {
            let (shard, first) = run[0];
            entries[shard].push(first..first + run.len());
        }
        self.restriction = Some(Restriction { variables, entries });
    }

    pub fn estimates(&self, variable: u32) -> bool {
        self.restriction.as_ref().is_none_or(|only| only.variables.binary_search(&variable).is_ok())
    }

    /// Moves the pending sums into the tallies.
    pub fn settle(&mut self, chains: &[Chain], settle: &Settle) {
        match &mut self.pending {
            // Each worker settles the shards that it wrote, which lie in its cache and on its node.
            Conditionals::Sites(sums) => {
                let jobs = sums.crews.divide(sums.shards.iter_mut().zip(&mut self.tallies));
                self.workers.assign(jobs, |worker, shards| {
                    for (pending, tallies) in shards {
                        let Some(only) = &self.restriction else {
                            tallies.settle(0..pending.len(), pending, settle);
                            continue;
                        };
                        for entries in &only.entries[worker % sums.crews.size] {
                            tallies.settle(entries.clone(), pending, settle);
                        }
                    }
                });
            }
            Conditionals::Blocks(sums) => {
                let by_chain = sums.par_iter_mut().zip(&mut self.tallies).zip(chains);
                by_chain.for_each(|((sums, tallies), chain)| {
                    let mut pending = Vec::with_capacity(tallies.len());
                    for variable in self.graph.variables() {
                        append_sweep_sums(sums, chain, variable, settle.sweeps, &mut pending);
                    }
                    tallies.settle(0..pending.len(), &mut pending, settle);
                    sums.clear();
                });
            }
            Conditionals::Lanes(sums) => {
                sums.shards.par_iter_mut().zip(&mut self.tallies).for_each(|(pending, tallies)| {
                    tallies.settle_in_parallel(pending, settle);
                });
            }
        }
    }

    /// For each of a variable's [`summed_states`], appends each chain's tally as it would be after
    /// `settle`. Nothing is changed, so a run can be looked at and go on as if it had not been.
    pub fn read(
        &self,
        chains: &[Chain],
        variable: u32,
        settle: Option<&Settle>,
        found: &mut Vec<Tally>,
    ) {
        let states = summed_states(self.graph.cardinality(variable));
        match &self.pending {
            Conditionals::Sites(sums) => {
                for state in states {
                    let (shard, entry) = sums.index.locate(variable, state);
                    for shard in (shard..sums.shards.len()).step_by(sums.crews.size) {
                        found.push(self.tallies[shard].get(
                            entry,
                            sums.shards[shard][entry],
                            settle,
                        ));
                    }
                }
            }
            Conditionals::Blocks(sums) => {
                let (sweeps, mut pending) = (settle.map_or(0, |settle| settle.sweeps), Vec::new());
                for (sums, chain) in sums.iter().zip(chains) {
                    append_sweep_sums(sums, chain, variable, sweeps, &mut pending);
                }
                let entries = sums[0].entries(variable);
                for state in states.map(|state| state as usize) {
                    for (tallies, pending) in self.tallies.iter().zip(pending.chunks(entries.len()))
                    {
                        let get =
                            |state| tallies.get(entries.start + state, pending[state], settle);
                        let is_binary = entries.len() == 2;
                        found.push(if is_binary {
                            Tally::of_binary([0, 1].map(get))
                        } else {
                            get(state)
                        });
                    }
                }
            }
            Conditionals::Lanes(sums) => {
                for (shard, entry) in (0..states.len()).flat_map(|nth| sums.locate(variable, nth)) {
                    found.push(self.tallies[shard].get(entry, sums.shards[shard][entry], settle));
                }
            }
        }
    }

    /// Chain after chain, in the order of the variables and not of any move's layout.
    pub fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        match &mut self.pending {
            Conditionals::Sites(sums) => {
                let pending = sums.shards.chunks_mut(sums.crews.size);
                for (pending, tallies) in pending.zip(self.tallies.chunks_mut(sums.crews.size)) {
                    for variable in self.graph.variables() {
                        for state in summed_states(self.graph.cardinality(variable)) {
                            let (shard, entry) = sums.index.locate(variable, state);
                            tallies[shard].persist(entry, archive)?;
                            archive.value(&mut pending[shard][entry])?;
                        }
                    }
                }
            }
            Conditionals::Blocks(sums) => {
                for (pending, tallies) in sums.iter_mut().zip(&mut self.tallies) {
                    pending.persist(archive)?;
                    for entry in 0..tallies.len() {
                        tallies.persist(entry, archive)?;
                    }
                }
            }
            Conditionals::Lanes(sums) => {
                let mut places = Vec::new();
                for variable in self.graph.variables() {
                    let states = summed_states(self.graph.cardinality(variable)).len();
                    places.extend((0..states).flat_map(|nth| sums.locate(variable, nth)));
                    for (shard, entry) in places.drain(..) {
                        self.tallies[shard].persist(entry, archive)?;
                        archive.value(&mut sums.shards[shard][entry])?;
                    }
                }
            }
        }
        if archive.is_reading() {
            self.mark_sums_as_begun();
        }
        Ok(())
    }

    /// In checkpoints of versions 1 and 2 every binary sum is of state 1, and an empty one is zero.
    fn mark_sums_as_begun(&mut self) {
        let (Conditionals::Sites(SiteSums { shards, .. })
        | Conditionals::Lanes(LaneSums { shards, .. })) = &mut self.pending
        else {
            return;
        };
        let are_blank = shards.iter().flat_map(|shard| shard.iter()).all(|&sum| sum == 0.0);
        if are_blank && self.tallies.iter().all(Tallies::is_blank) {
            return;
        }
        for sum in shards.iter_mut().flat_map(|shard| shard.iter_mut()).filter(|sum| **sum == 0.0) {
            *sum = EMPTY_SUM;
        }
    }
}

/// Counts the mean of a variable's marginals once for each of `sweeps` sweeps. Which variables a
/// block takes does not depend on the state, so that mean is unbiased. A variable that no block
/// took counts with its conditional at the chain's present state.
fn append_sweep_sums(
    sums: &BlockSums,
    chain: &Chain,
    variable: u32,
    sweeps: u64,
    pending: &mut Vec<f32>,
) {
    let weigh = |probability: f64| (probability * sweeps as f64) as f32;
    if let Some(mean) = sums.mean(variable) {
        pending.extend(mean.map(weigh));
    } else {
        let mut conditional = Vec::new();
        chain.target().graph.conditional(variable, |other| chain.state(other), &mut conditional);
        normalize_logs(&mut conditional);
        pending.extend(conditional.into_iter().map(weigh));
    }
}
