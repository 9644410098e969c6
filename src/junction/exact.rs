//! A graph that fits in one junction tree, solved once: exact marginals and independent draws.

use rayon::prelude::*;

use super::calibrate::{Calibration, Infeasible};
use super::cliques::Cliques;
use super::weights::Weights;
use crate::estimate::Tally;
use crate::io::archive::Archive;
use crate::lanes::random::{ChainSeed, Purpose, Stream};
use crate::model::{Graph, Lists};
use crate::sampler::{Leg, Profile, Sampler};

pub struct Exact {
    weights: Weights,
    cliques: Cliques,
    calibration: Calibration,
    /// By clique.
    marginals: Lists<f64>,
    chains: Vec<Chain>,
    draws: u64,
}

struct Chain {
    rng: Stream,
    /// By clique.
    draw: Vec<u32>,
    scratch: Vec<f64>,
}

impl Exact {
    /// Eliminates in reverse of `order`, which lists every variable.
    pub fn new(graph: &Graph, order: &[u32], seeds: &[ChainSeed]) -> Result<Self, Infeasible> {
        let (weights, cliques) = (Weights::new(graph), Cliques::eliminate(graph, order));
        let mut calibration = Calibration::default();
        calibration
            .collect(&weights, &cliques, |_| unreachable!("every variable is in the tree"))?;
        let mut marginals = Lists::default();
        calibration.distribute(&weights, |_, marginal| {
            let total: f64 = marginal.iter().sum();
            marginals.push(marginal.iter().map(|probability| probability / total));
        });
        calibration.shrink();

        let chain = |seed: &ChainSeed| Chain {
            rng: seed.stream(Purpose::Exact),
            draw: Vec::new(),
            scratch: Vec::new(),
        };
        let chains = seeds.iter().map(chain).collect();
        let mut exact = Self { weights, cliques, calibration, marginals, chains, draws: 0 };
        exact.draw();
        Ok(exact)
    }

    fn draw(&mut self) {
        let few = if self.cliques.len() < 256 { usize::MAX } else { 1 };
        self.chains.par_iter_mut().with_min_len(few).for_each(|Chain { rng, draw, scratch }| {
            self.calibration.sample(&self.weights, &self.cliques, rng, draw, scratch);
        });
    }

    fn clique(&self, variable: u32) -> usize {
        self.cliques.place(variable).expect("every variable is in the tree") as usize
    }
}

impl Sampler for Exact {
    /// Draws are independent, so those that nobody would see are not made.
    fn advance(&mut self, leg: Leg) {
        if leg.sweeps > 0 {
            self.draw();
            self.draws += 1;
        }
    }

    fn exact_marginal(&self, variable: u32) -> Option<&[f64]> {
        Some(&self.marginals[self.clique(variable)])
    }

    fn tally(&self, _: usize, _: u32, _: u32) -> Tally {
        Tally::default()
    }

    fn state(&self, chain: usize, variable: u32) -> u32 {
        self.chains[chain].draw[self.clique(variable)]
    }

    fn log_weight(&mut self, chain: usize) -> f64 {
        self.weights.graph.log_weight(|variable| self.state(chain, variable))
    }

    fn updates(&self) -> u64 {
        self.draws * (self.chains.len() * self.cliques.len()) as u64
    }

    /// The draws themselves are not kept, since the next one owes nothing to them.
    fn persist(&mut self, archive: &mut Archive<'_>) -> crate::error::Result<()> {
        archive.value(&mut self.draws)?;
        self.chains.iter_mut().try_for_each(|chain| archive.json(&mut chain.rng))
    }

    fn profile(&self) -> Profile {
        let width =
            (0..self.cliques.len()).map(|clique| self.cliques.separator(clique).len()).max();
        let kernel = format!("junction tree of width {}", width.unwrap_or(0));
        Profile { exact: true, ..Profile::new("exact", kernel, 0.0) }
    }
}
