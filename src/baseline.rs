//! The plain scans that the papers compare against, a variable at a time and a chain to a worker.

use std::ops::Range;
use std::sync::Arc;

use rand::RngExt;
use rayon::prelude::*;

use crate::chain::{Chain, Conditionals, Move, Profile, SiteSums, SumIndex, Turn, add_binary};
use crate::chromatic::{Order, coloring};
use crate::error::Result;
use crate::io::archive::Archive;
use crate::lanes::draw::draw_index;
use crate::lanes::random::{ChainSeed, Purpose, Stream};
use crate::machine::Crews;
use crate::model::{Graph, normalize_logs};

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
    order: ScanOrder,
    state_starts: Arc<StateStarts>,
    /// By chain.
    scanners: Vec<Scanner>,
}

/// Where each variable's states start in a chain's sums, and at last their number.
struct StateStarts(Vec<usize>);

impl SumIndex for StateStarts {
    fn locate(&self, variable: u32, state: u32) -> (usize, usize) {
        (0, self.0[variable as usize] + state as usize)
    }
}

/// One chain's random stream and buffers.
struct Scanner {
    rng: Stream,
    /// The state that a synchronous step reads.
    before: Vec<u32>,
    conditional: Vec<f64>,
}

/// A chain in the course of a turn.
struct ScanTurn<'a> {
    chain: &'a Chain,
    scanner: &'a mut Scanner,
    sums: Option<&'a mut [f32]>,
    state_starts: &'a [usize],
}

impl Baseline {
    pub fn new(graph: &Graph, order: ScanOrder, seeds: &[ChainSeed]) -> Self {
        let scanner = |seed: &ChainSeed| Scanner {
            rng: seed.stream(Purpose::Scan),
            before: Vec::new(),
            conditional: Vec::new(),
        };
        graph.incidence();
        Self {
            graph: graph.clone(),
            order,
            state_starts: StateStarts(graph.state_starts()).into(),
            scanners: seeds.iter().map(scanner).collect(),
        }
    }

    pub fn conditionals(&self, cores: usize) -> Conditionals {
        let (index, chains) = (self.state_starts.clone(), self.scanners.len());
        let crews = Crews::of_one(chains, cores);
        Conditionals::Sites(SiteSums::new(index, &[self.graph.state_count()], crews, chains))
    }
}

impl ScanTurn<'_> {
    /// Draws a variable given the state before a synchronous step, or else the current one.
    fn draw(&mut self, variable: u32) {
        let (chain, Scanner { rng, before, conditional }) = (self.chain, &mut *self.scanner);
        let graph = &chain.target().graph;
        if before.is_empty() {
            graph.conditional(variable, |other| chain.state(other), conditional);
        } else {
            graph.conditional(variable, |other| before[other as usize], conditional);
            // Only the unsplit synchronous chain reaches states that leave a variable no choice.
            if conditional.iter().all(|log| log.is_infinite()) {
                conditional[chain.state(variable) as usize] = 0.0;
            }
        }
        normalize_logs(conditional);
        chain.set_state(variable, draw_index(conditional, 1.0, rng) as u32);
    }

    fn draw_and_sum(&mut self, variable: u32) {
        self.draw(variable);
        self.sum_conditional(variable);
    }

    /// Sums a variable's conditional at the current state, and draws nothing.
    fn look(&mut self, variable: u32) {
        let (chain, conditional) = (self.chain, &mut self.scanner.conditional);
        chain.target().graph.conditional(variable, |other| chain.state(other), conditional);
        normalize_logs(conditional);
        self.sum_conditional(variable);
    }

    fn sum_conditional(&mut self, variable: u32) {
        let Some(sums) = &mut self.sums else { return };
        let own = &mut sums[self.state_starts[variable as usize]..];
        if let [zero, one] = self.scanner.conditional[..] {
            add_binary(&mut own[1], [zero as f32, one as f32]);
        } else {
            for (sum, &probability) in own.iter_mut().zip(&self.scanner.conditional) {
                *sum += probability as f32;
            }
        }
    }
}

/// One sweep of a single chain, or of the two halves of a split one.
fn sweep(variables: Range<u32>, order: &ScanOrder, halves: &mut [ScanTurn<'_>]) {
    let turn = &mut halves[0];
    match order {
        ScanOrder::Sequential => {
            for variable in variables {
                turn.draw_and_sum(variable);
            }
        }
        // A variable may be drawn twice in a sweep, or never. So the sums come from its end.
        ScanOrder::Random => {
            for _ in variables.clone() {
                let variable = turn.scanner.rng.random_range(variables.clone());
                turn.draw(variable);
            }
            if turn.sums.is_some() {
                for variable in variables {
                    turn.look(variable);
                }
            }
        }
        ScanOrder::Synchronous => {
            turn.scanner.before.clear();
            turn.scanner
                .before
                .extend(variables.clone().map(|variable| turn.chain.state(variable)));
            for variable in variables {
                turn.draw_and_sum(variable);
            }
        }
        // Two synchronous steps. In each, the halves update opposite colors, and neither reads what
        // the other wrote. With an odd number of chains, the last has no other half.
        ScanOrder::Split(colors) => {
            for step in 0..2 {
                for variable in variables.clone() {
                    if let Some(half) = halves.get_mut((colors[variable as usize] ^ step) as usize)
                    {
                        half.draw_and_sum(variable);
                    }
                }
            }
        }
    }
}

impl Move for Baseline {
    fn apply(&mut self, chains: &mut [Chain], Turn { sweeps, conditionals, .. }: Turn<'_>) -> u64 {
        let mut sums = conditionals.into_iter().flat_map(|all| &mut all.by_site().shards);
        let mut turns = Vec::with_capacity(chains.len());
        for (chain, scanner) in chains.iter_mut().zip(&mut self.scanners) {
            chain.forget_log_weight();
            let sums = sums.next().map(|own| &mut own[..]);
            turns.push(ScanTurn { chain, scanner, sums, state_starts: &self.state_starts.0 });
        }
        let together = if matches!(self.order, ScanOrder::Split(_)) { 2 } else { 1 };
        turns.par_chunks_mut(together).for_each(|halves| {
            for _ in 0..sweeps {
                sweep(self.graph.variables(), &self.order, halves);
            }
        });
        sweeps * (turns.len() * self.graph.variable_count()) as u64
    }

    fn profile(&self) -> Profile {
        let name = match self.order {
            ScanOrder::Sequential => "sequential",
            ScanOrder::Random => "random",
            ScanOrder::Synchronous | ScanOrder::Split(_) => "synchronous",
        };
        let cost =
            30.0 * self.graph.state_count() as f64 + 15.0 * self.graph.arrays().scopes.len() as f64;
        Profile {
            is_single_site: true,
            is_biased: self.order == ScanOrder::Synchronous,
            ..Profile::new(name, "scalar".into(), cost)
        }
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        for scanner in &mut self.scanners {
            archive.json(&mut scanner.rng)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chain::Positions;
    use crate::machine::Workers;
    use crate::model::generate::{self, Grid};
    use crate::testing::*;

    /// The joint test on the first of some chains, or on the second.
    fn error(graph: &Graph, scan: ScanOrder, second: bool) -> f64 {
        let (seeds, workers) = ([seeded(0), seeded(1)].concat(), Workers::new(1).unwrap());
        let scan = Baseline::new(graph, scan, &seeds);
        let chains = start_chains(graph, &Positions::in_order(graph), &seeds);
        let mut sampler = sampler_of(chains, scan.conditionals(1), vec![Box::new(scan)], &workers);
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
