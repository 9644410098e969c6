//! The Splash sampler: section 4 of Gonzalez, Low, Gretton and Guestrin (2011).
//!
//! Each worker grows a block of bounded treewidth ([`growth`], [`tree`]) that touches no other
//! worker's ([`locks`]), draws it jointly, and goes on to the next without waiting for anyone.

mod blocks;
mod chain;
mod growth;
mod locks;
mod neighborhoods;
mod repair;
mod score;
mod settings;
#[cfg(test)]
mod tests;
mod tree;

use std::sync::atomic::Ordering::Relaxed;

use crossbeam::utils::{Backoff, CachePadded};
pub use growth::Growth;
use parking_lot::{Mutex, RwLock};
use rayon::prelude::*;
pub use repair::repair;
pub use settings::{SplashRequest, SplashSettings};

use self::blocks::Blocks;
use self::chain::{Chain, Kind};
use self::growth::{Grower, Seed};
use self::neighborhoods::Neighborhoods;
use crate::error::Result;
use crate::estimate::Tally;
use crate::io::archive::Archive;
use crate::junction::Calibration;
use crate::lanes::random::ChainSeed;
use crate::machine::{Crews, Workers};
use crate::model::Graph;
use crate::sampler::{Activity, Leg, Profile, Sampler};

/// With tables this large, a chain's workers share one tree instead of each growing its own.
const SHARED_TABLE: f64 = (1 << 18) as f64;

pub struct Splash<'a> {
    neighborhoods: Neighborhoods,
    settings: SplashSettings,
    blocks: Blocks,
    /// Where each variable's states start in a chain's tallies, and at last their number.
    entries: Vec<usize>,
    chains: Vec<Chain>,
    crews: Crews,
    workers: &'a Workers,
    benches: Vec<CachePadded<Mutex<Bench>>>,
    sweeps: u64,
    /// Kept sweeps that are not yet settled.
    pending: u64,
}

/// A worker's buffers, reused from Splash to Splash.
struct Bench {
    grower: Grower,
    calibration: Calibration,
    draws: Vec<u32>,
    conditional: Vec<f64>,
}

impl<'a> Splash<'a> {
    /// Prepares for `chains` chains, to be added with [`Splash::add_chain`].
    pub fn new(
        graph: &Graph,
        settings: SplashSettings,
        chains: usize,
        workers: &'a Workers,
    ) -> Result<Self> {
        // Whole chains side by side need no locks, and crowd no Splash.
        let count = workers.cores().min(chains);
        let room = (graph.variable_count() / settings.size.saturating_mul(2)).max(1);
        let size = if settings.largest_table >= SHARED_TABLE || settings.blocks > 0 {
            1
        } else {
            room.min(workers.cores() / count)
        };
        Self::with_crews(graph, settings, workers, Crews { count, size })
    }

    fn with_crews(
        graph: &Graph,
        settings: SplashSettings,
        workers: &'a Workers,
        crews: Crews,
    ) -> Result<Self> {
        let neighborhoods = Neighborhoods::new(graph, settings.growth)?;
        let bench = |_| Bench {
            grower: Grower::new(&neighborhoods, settings.bounds),
            calibration: Calibration::default(),
            draws: Vec::new(),
            conditional: Vec::new(),
        };
        let benches = (0..crews.workers()).map(|worker| Mutex::new(bench(worker)).into()).collect();
        let entries = graph.state_starts();
        let blocks = Blocks::new(graph, settings.blocks, settings.block_table);
        Ok(Self {
            neighborhoods,
            settings,
            blocks,
            entries,
            chains: Vec::new(),
            crews,
            workers,
            benches,
            sweeps: 0,
            pending: 0,
        })
    }

    /// Adds a chain at a state of positive weight.
    pub fn add_chain(&mut self, seed: ChainSeed, start: &[u32]) {
        self.chains.push(Chain::new(
            self.entries[start.len()],
            self.blocks.trees.len(),
            self.crews.size,
            seed,
            start,
        ));
    }

    /// Algorithm 3, for one worker: splashes until the chain has had the leg's updates.
    fn splash(&self, chain: &Chain, member: usize, bench: &mut Bench, leg: Leg) {
        let (neighborhoods, weights, settings) =
            (&self.neighborhoods, &self.neighborhoods.weights, &self.settings);
        let Bench { grower, calibration, draws, conditional } = bench;
        let sweep = neighborhoods.neighbors.len() as u64;
        let adapt_until = if leg.kept { 0 } else { settings.adapt.saturating_mul(sweep) };
        let mut dealer = chain.dealers[member].lock();
        let mut lock_blanket = locks::claimant(&chain.locks, member as u16);
        let backoff = Backoff::new();
        loop {
            let updates = chain.updates.load(Relaxed);

            if leg.sweeps == 0
                || leg.is_cut_short()
                || updates >= (self.sweeps + leg.sweeps) * sweep
            {
                return;
            }
            let kind = dealer.next_kind(neighborhoods.has_hubs, !self.blocks.trees.is_empty());
            let claim = |variable, neighbors: &[u32]| {
                chain.locks.is_empty() || lock_blanket(variable, neighbors)
            };
            let card = dealer.deal(kind);
            match kind {
                Kind::Grown => {
                    let growth =
                        if updates < adapt_until { Growth::Adaptive } else { settings.growth };
                    let seed = Seed { root: card, size: settings.size, growth };
                    grower.grow(neighborhoods, seed, &mut dealer.rng, claim, |variable| {
                        chain.state(variable)
                    });
                }
                Kind::Stars => {
                    grower.grow_stars(neighborhoods, card, settings.stars, &mut dealer.rng, claim)
                }
                // With blocks, a chain has one worker and no locks.
                Kind::Block => {}
            }
            let cliques = if kind == Kind::Block {
                &self.blocks.trees[card as usize]
            } else {
                &grower.tree.cliques
            };
            let variables = cliques.variables();
            if variables.is_empty() {
                backoff.snooze();
                continue;
            }
            backoff.reset();
            chain.updates.fetch_add(variables.len() as u64, Relaxed);
            dealer.updates[kind as usize] += variables.len() as u64;

            let outside = |variable| chain.state(variable);
            calibration
                .collect(weights, cliques, outside)
                .expect("the current state has positive weight");
            calibration.sample(weights, cliques, &mut dealer.rng, draws, conditional);
            if leg.kept {
                calibration.distribute(weights, |clique, marginal| {
                    chain.record(
                        variables[clique],
                        self.entries[variables[clique] as usize],
                        marginal,
                    );
                });
            }
            variables
                .iter()
                .zip(&*draws)
                .for_each(|(&variable, &state)| chain.set(variable, state));
            if !chain.locks.is_empty() {
                locks::release(&chain.locks, variables);
            }
        }
    }
}

impl Sampler for Splash<'_> {
    fn advance(&mut self, leg: Leg) {
        self.workers.broadcast(self.crews.workers(), |worker| {
            let (member, chains) = self.crews.duties(worker, &self.chains);
            let mut bench = self.benches[worker].lock();
            chains.for_each(|chain| self.splash(chain, member, &mut bench, leg));
        });
        self.sweeps += leg.sweeps;
        self.pending += if leg.kept { leg.sweeps } else { 0 };
        if let Some(settle) = &leg.settle {
            let (graph, sweeps) = (self.neighborhoods.graph(), std::mem::take(&mut self.pending));
            self.chains.par_iter_mut().for_each(|chain| chain.settle(graph, sweeps, settle));
        }
    }

    fn tally(&self, chain: usize, variable: u32, state: u32) -> Tally {
        self.chains[chain].tallies.get(self.entries[variable as usize] + state as usize)
    }

    fn state(&self, chain: usize, variable: u32) -> u32 {
        self.chains[chain].state(variable)
    }

    fn log_weight(&mut self, chain: usize) -> f64 {
        self.neighborhoods.graph().log_weight(|variable| self.state(chain, variable))
    }

    fn updates(&self) -> u64 {
        self.chains.iter().map(|chain| chain.updates.load(Relaxed)).sum()
    }

    fn profile(&self) -> Profile {
        let SplashSettings { bounds, stars, size, .. } = self.settings;
        let variables = self.neighborhoods.neighbors.len();
        let width = if self.neighborhoods.has_hubs { stars.treewidth } else { bounds.treewidth };
        let kernel = format!("junction trees of width up to {}", width.max(self.blocks.width));
        // Workers meet at the end of a leg, so each should have many Splashes in it.
        let grain =
            (16 * (self.crews.size - 1)).saturating_mul(size).div_ceil(variables).max(1) as u64;
        Profile {
            grain,
            ..Profile::new(
                "splash",
                kernel,
                self.settings.sweep_cost(variables) + 2.0 * self.blocks.work,
            )
        }
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.value(&mut self.sweeps)?;
        archive.value(&mut self.pending)?;
        self.chains
            .iter_mut()
            .try_for_each(|chain| chain.persist(self.neighborhoods.graph(), archive))
    }

    fn activity(&self) -> Option<Activity> {
        const SHOWN: u16 = 8;
        let (neighborhoods, chain, settings) =
            (&self.neighborhoods, &self.chains[0], &self.settings);
        let locks: Vec<RwLock<locks::Owner>> =
            neighborhoods.graph().variables().map(|_| RwLock::new(None)).collect();
        let growth = if settings.adapt > 0 { Growth::Adaptive } else { settings.growth };
        let (mut bench, mut dealer) = (self.benches[0].lock(), chain.dealers[0].lock());
        for splash in 0..SHOWN {
            let seed = Seed { root: dealer.deal(Kind::Grown), size: settings.size, growth };
            bench.grower.grow(
                neighborhoods,
                seed,
                &mut dealer.rng,
                locks::claimant(&locks, splash),
                |v| chain.state(v),
            );
        }
        let updates = neighborhoods
            .graph()
            .variables()
            .map(|variable| chain.update_count(variable))
            .collect();
        Some(Activity { splashes: locks.into_iter().map(RwLock::into_inner).collect(), updates })
    }
}
