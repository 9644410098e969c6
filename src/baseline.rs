//! The plain scans that the papers compare against, a variable at a time and a chain to a worker.

use rand::RngExt;
use rayon::prelude::*;

use crate::chromatic::{Order, coloring};
use crate::error::Result;
use crate::estimate::{Tallies, Tally};
use crate::io::archive::Archive;
use crate::lanes::random::{self, ChainSeed, Purpose, Stream};
use crate::model::{Graph, normalize_logs};
use crate::sampler::{Leg, Profile, Sampler};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ScanOrder {
    Sequential,
    Random,
    /// Every variable at once, from the old state. This has the wrong joint distribution.
    Synchronous,
    /// The synchronous chain on a two-colored graph, as the two ergodic chains that it interleaves
    /// (Theorem 3.2 of the Chromatic paper). Holds each variable's color.
    Split(Vec<u32>),
}

impl ScanOrder {
    pub fn synchronous(graph: &Graph) -> Self {
        let colors = coloring::color(graph, &Order::new(graph));
        if coloring::count(&colors) <= 2 { Self::Split(colors) } else { Self::Synchronous }
    }
}

pub struct Baseline {
    graph: Graph,
    scan: ScanOrder,
    /// Where each variable's states start in a chain's tallies, and at last their number.
    entries: Vec<usize>,
    chains: Vec<Chain>,
    sweeps: u64,
}

struct Chain {
    state: Vec<u32>,
    /// The state that a synchronous step reads.
    before: Vec<u32>,
    rng: Stream,
    tallies: Tallies,
    conditional: Vec<f64>,
}

impl Baseline {
    pub fn new(
        graph: &Graph,
        scan: ScanOrder,
        starts: impl Iterator<Item = (ChainSeed, Vec<u32>)>,
    ) -> Self {
        let entries = graph.state_starts();
        let chain = |(seed, state): (ChainSeed, Vec<u32>)| Chain {
            state,
            before: Vec::new(),
            rng: seed.stream(Purpose::Scan),
            tallies: Tallies::new(graph.state_count()),
            conditional: Vec::new(),
        };
        graph.incidence();
        Self { graph: graph.clone(), scan, entries, chains: starts.map(chain).collect(), sweeps: 0 }
    }
}

impl Chain {
    /// Draws a variable given `self.before`, or else the current state, and tallies it at `entry`.
    fn update(&mut self, graph: &Graph, variable: u32, entry: Option<usize>) {
        let seen = if self.before.is_empty() { &self.state } else { &self.before };
        graph.conditional(variable, |other| seen[other as usize], &mut self.conditional);
        // Only the unsplit synchronous chain reaches states that leave a variable no choice.
        if self.conditional.iter().all(|log| log.is_infinite()) {
            self.conditional[self.state[variable as usize] as usize] = 0.0;
        }
        normalize_logs(&mut self.conditional);
        self.state[variable as usize] =
            random::pick(&self.conditional, random::unit(&mut self.rng)) as u32;
        if let Some(entry) = entry {
            self.tallies.pending[entry..]
                .iter_mut()
                .zip(&self.conditional)
                .for_each(|(sum, &p)| *sum += p as f32);
        }
    }
}

/// One sweep of each chain of a crew: a single one, or the two halves of a split chain.
fn sweep(graph: &Graph, scan: &ScanOrder, entries: Option<&[usize]>, crew: &mut [Chain]) {
    let entry = |variable: u32| entries.map(|entries| entries[variable as usize]);
    let chain = &mut crew[0];
    match scan {
        ScanOrder::Sequential => {
            graph.variables().for_each(|variable| chain.update(graph, variable, entry(variable)))
        }
        ScanOrder::Random => {
            for _ in graph.variables() {
                let variable = chain.rng.random_range(graph.variables());
                chain.update(graph, variable, None);
            }
            for (first, &state) in entries.into_iter().flatten().zip(&chain.state) {
                chain.tallies.pending[first + state as usize] += 1.0;
            }
        }
        ScanOrder::Synchronous => {
            chain.before.clone_from(&chain.state);
            graph.variables().for_each(|variable| chain.update(graph, variable, entry(variable)));
        }
        // Two synchronous steps. In each, the halves update opposite colors, and neither reads what
        // the other wrote. With an odd number of chains, the last has no other half.
        ScanOrder::Split(colors) => {
            for (step, variable) in
                (0..2).flat_map(|step| graph.variables().map(move |variable| (step, variable)))
            {
                if let Some(half) = crew.get_mut((colors[variable as usize] ^ step) as usize) {
                    half.update(graph, variable, entry(variable));
                }
            }
        }
    }
}

impl Sampler for Baseline {
    fn advance(&mut self, leg: Leg) {
        let Self { graph, scan, entries, chains, sweeps } = self;
        chains.par_chunks_mut(if matches!(scan, ScanOrder::Split(_)) { 2 } else { 1 }).for_each(
            |crew| {
                (0..leg.sweeps).for_each(|_| sweep(graph, scan, leg.kept.then_some(entries), crew));
                if let Some(settle) = &leg.settle {
                    crew.iter_mut().for_each(|chain| chain.tallies.settle(settle));
                }
            },
        );
        *sweeps += leg.sweeps;
    }

    fn tally(&self, chain: usize, variable: u32, state: u32) -> Tally {
        self.chains[chain].tallies.get(self.entries[variable as usize] + state as usize)
    }

    fn state(&self, chain: usize, variable: u32) -> u32 {
        self.chains[chain].state[variable as usize]
    }

    fn log_weight(&mut self, chain: usize) -> f64 {
        self.graph.log_weight(|variable| self.state(chain, variable))
    }

    fn updates(&self) -> u64 {
        self.sweeps * (self.chains.len() * self.graph.variable_count()) as u64
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.value(&mut self.sweeps)?;
        for chain in &mut self.chains {
            self.graph
                .variables()
                .zip(&mut chain.state)
                .try_for_each(|(v, state)| archive.state(state, self.graph.cardinality(v)))?;
            archive.json(&mut chain.rng)?;
            chain.tallies.persist_all(archive)?;
        }
        Ok(())
    }

    fn profile(&self) -> Profile {
        let name = match self.scan {
            ScanOrder::Sequential => "sequential",
            ScanOrder::Random => "random",
            ScanOrder::Synchronous | ScanOrder::Split(_) => "synchronous",
        };
        let cost =
            30.0 * self.graph.state_count() as f64 + 15.0 * self.graph.arrays().scopes.len() as f64;
        Profile {
            biased: self.scan == ScanOrder::Synchronous,
            ..Profile::new(name, "scalar".into(), cost)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::generate::{self, Grid};
    use crate::testing::*;

    /// The joint test on the first of some chains, or on the second.
    fn error(graph: &Graph, scan: ScanOrder, second: bool) -> f64 {
        let mut sampler = Baseline::new(graph, scan, (0..2).map(|seed| seeded_start(graph, seed)));
        joint_error_of(&mut sampler, second.into(), std::slice::from_ref(graph), 50_000)
    }

    #[test]
    fn serial_scans_draw_from_the_joint_distribution() {
        for scan in [ScanOrder::Sequential, ScanOrder::Random] {
            assert!(error(&Recipe { zeros: true, ..MIXED }.graph(0), scan, false) < Z_LIMIT);
        }
    }

    #[test]
    fn the_synchronous_chain_is_wrong_and_its_two_halves_are_right() {
        let square = generate::ising(Grid::square(2, false).unwrap(), Some(0.4), Some(0.1), 0)
            .unwrap()
            .graph;
        assert!(error(&square, ScanOrder::Synchronous, false) > Z_LIMIT);
        assert!([false, true].into_iter().all(|second| error(
            &square,
            ScanOrder::synchronous(&square),
            second
        ) < Z_LIMIT));
    }
}
