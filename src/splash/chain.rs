//! One chain, as the workers that splash it share it.
//!
//! A variable's cells are written only by the worker whose Splash holds it, and the blanket locks
//! order those writes. So they are plain loads and stores, atomic only to be shareable.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use crossbeam::utils::CachePadded;
use parking_lot::{Mutex, RwLock};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

use super::locks::Owner;
use crate::error::Result;
use crate::estimate::{Settle, Tallies};
use crate::io::archive::Archive;
use crate::lanes::random::{ChainSeed, Purpose, Stream};
use crate::machine::pages;
use crate::model::{Graph, normalize_logs};

pub struct Chain {
    pub states: Vec<AtomicU32>,
    /// Empty when one worker has the chain to itself.
    pub locks: Vec<RwLock<Owner>>,
    /// The marginals of the Splashes since the last settlement, as the bits of doubles.
    sums: Vec<AtomicU64>,
    /// By variable: its updates that are in `sums`, and all its updates.
    counts: Vec<[AtomicU32; 2]>,
    pub tallies: Tallies,
    pub updates: CachePadded<AtomicU64>,
    /// One for each worker of the crew.
    pub dealers: Vec<CachePadded<Mutex<Dealer>>>,
}

/// The ways in which a Splash is made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Grown,
    /// Where there are hubs, grown Splashes all run into the same few, and hold only part of each.
    Stars,
    Block,
}

/// A worker's random stream, and its hand of the roots.
pub struct Dealer {
    pub rng: Stream,
    /// By kind: its roots or blocks, and the updates that it has made.
    decks: [Deck; 3],
    pub updates: [u64; 3],
}

/// Deals every card once, and then shuffles.
struct Deck {
    cards: Vec<u32>,
    left: usize,
}

impl Dealer {
    /// The kinds in use share the updates equally.
    pub fn next_kind(&self, stars: bool, blocks: bool) -> Kind {
        let kinds = [(Kind::Block, blocks), (Kind::Grown, true), (Kind::Stars, stars)]
            .into_iter()
            .filter(|kind| kind.1);
        kinds
            .map(|kind| kind.0)
            .min_by_key(|&kind| self.updates[kind as usize])
            .unwrap_or(Kind::Grown)
    }

    pub fn deal(&mut self, kind: Kind) -> u32 {
        let Deck { cards, left } = &mut self.decks[kind as usize];
        if *left == 0 {
            cards.shuffle(&mut self.rng);
            *left = cards.len();
        }
        *left -= 1;
        cards[*left]
    }
}

impl Chain {
    /// `entries` is the number of states over all variables.
    pub fn new(entries: usize, blocks: usize, crew: usize, seed: ChainSeed, start: &[u32]) -> Self {
        let mut streams = seed.streams(Purpose::Splash);
        let mut roots: Vec<u32> = (0..start.len() as u32).collect();
        roots.shuffle(&mut streams.next().expect("the streams never end"));
        let hand = |cards: &[u32], worker| Deck {
            cards: cards.iter().copied().skip(worker).step_by(crew).collect(),
            left: 0,
        };
        let decks = |worker| {
            [
                hand(&roots, worker),
                hand(&roots, worker),
                hand(&Vec::from_iter(0..blocks as u32), worker),
            ]
        };
        let dealer = |(worker, rng)| Dealer { rng, decks: decks(worker), updates: [0; 3] };
        Self {
            states: start.iter().map(|&state| state.into()).collect(),
            locks: start.iter().filter(|_| crew > 1).map(|_| RwLock::new(None)).collect(),
            sums: pages::zeroed(entries),
            counts: pages::zeroed(start.len()),
            tallies: Tallies::new(entries),
            updates: CachePadded::default(),
            dealers: (0..crew).zip(streams).map(|pair| Mutex::new(dealer(pair)).into()).collect(),
        }
    }

    #[inline]
    pub fn state(&self, variable: u32) -> u32 {
        self.states[variable as usize].load(Relaxed)
    }

    #[inline]
    pub fn set(&self, variable: u32, state: u32) {
        self.states[variable as usize].store(state, Relaxed);
        increment(&self.counts[variable as usize][1]);
    }

    pub fn update_count(&self, variable: u32) -> u32 {
        self.counts[variable as usize][1].load(Relaxed)
    }

    /// Adds a variable's marginal within a Splash to its sums, which start at `entry`.
    #[inline]
    pub fn record(&self, variable: u32, entry: usize, marginal: &[f64]) {
        for (sum, probability) in self.sums[entry..].iter().zip(marginal) {
            sum.store((f64::from_bits(sum.load(Relaxed)) + probability).to_bits(), Relaxed);
        }
        increment(&self.counts[variable as usize][0]);
    }

    /// The crew may differ when the chain resumes, so its streams are seeded anew from one number.
    pub fn persist(&mut self, graph: &Graph, archive: &mut Archive<'_>) -> Result<()> {
        for (variable, state) in graph.variables().zip(&mut self.states) {
            archive.state(state.get_mut(), graph.cardinality(variable))?;
        }
        self.sums.iter_mut().try_for_each(|sum| archive.value(sum.get_mut()))?;
        self.counts.iter_mut().flatten().try_for_each(|count| archive.value(count.get_mut()))?;
        self.tallies.persist_all(archive)?;
        archive.value(self.updates.get_mut())?;
        let mut seed = self.dealers[0].get_mut().rng.clone().next_u64();
        archive.value(&mut seed)?;
        for (worker, dealer) in (0..).zip(&mut self.dealers).filter(|_| archive.is_reading()) {
            dealer.get_mut().rng = Stream::seed_from_u64(seed);
            dealer.get_mut().rng.jump_ce(worker, 128);
        }
        Ok(())
    }

    /// Counts the mean of each variable's marginals once for each of `sweeps` sweeps. Which
    /// variables a Splash takes does not depend on the state, so that mean is unbiased.
    pub fn settle(&mut self, graph: &Graph, sweeps: u64, settle: &Settle) {
        let (mut entry, mut marginal) = (0, Vec::new());
        for variable in graph.variables() {
            let entries = entry..entry + graph.cardinality(variable);
            entry = entries.end;
            let count = std::mem::take(self.counts[variable as usize][0].get_mut());
            if count == 0 {
                graph.conditional(variable, |other| self.state(other), &mut marginal);
                normalize_logs(&mut marginal);
            } else {
                let mean = |sum: &mut AtomicU64| {
                    f64::from_bits(std::mem::take(sum.get_mut())) / f64::from(count)
                };
                marginal.clear();
                marginal.extend(self.sums[entries.clone()].iter_mut().map(mean));
            }
            for (pending, probability) in self.tallies.pending[entries].iter_mut().zip(&marginal) {
                *pending = (probability * sweeps as f64) as f32;
            }
        }
        self.tallies.settle(settle);
    }
}

#[inline]
fn increment(count: &AtomicU32) {
    count.store(count.load(Relaxed).saturating_add(1), Relaxed);
}
