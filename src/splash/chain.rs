//! One chain, as the workers that splash it share it.
//!
//! A variable's cells are written only by the worker whose Splash holds it, and the blanket locks
//! order those writes. So they are plain loads and stores, atomic only to be shareable.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use crossbeam::utils::CachePadded;
use parking_lot::{Mutex, RwLock};
use rand::seq::SliceRandom;

use super::field::Field;
use super::locks::Owner;
use crate::diagnostics::{Settle, Tallies};
use crate::model::{Graph, normalize_logs};
use crate::pages;
use crate::random::{ChainSeed, Purpose, Stream};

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

/// A worker's random stream, and its hand of the roots.
pub struct Dealer {
    pub rng: Stream,
    roots: Deck,
    stars: Deck,
    /// Updates made by ordinary Splashes, less those made by stars.
    pub star_credit: i64,
}

/// Deals every card once, and then shuffles.
struct Deck {
    cards: Vec<u32>,
    left: usize,
}

impl Deck {
    fn deal(&mut self, rng: &mut Stream) -> Option<u32> {
        if self.left == 0 {
            self.cards.shuffle(rng);
            self.left = self.cards.len();
        }
        self.left = self.left.checked_sub(1)?;
        Some(self.cards[self.left])
    }
}

impl Dealer {
    /// The next root, and whether its star is due. Where there are hubs, stars get half of the
    /// updates: ordinary Splashes there all run into the same few hubs, and hold only part of each.
    pub fn next_root(&mut self) -> (u32, bool) {
        if self.star_credit > 0
            && let Some(center) = self.stars.deal(&mut self.rng)
        {
            return (center, true);
        }
        (self.roots.deal(&mut self.rng).expect("no crew is larger than the graph"), false)
    }
}

impl Chain {
    /// `entries` is the number of states over all variables.
    pub fn new(field: &Field, entries: usize, crew: usize, seed: ChainSeed, start: &[u32]) -> Self {
        let mut streams = seed.streams(Purpose::Splash);
        let mut roots: Vec<u32> = field.graph().variables().collect();
        roots.shuffle(&mut streams.next().expect("the streams never end"));
        let hand = |cards: &[u32], worker| Deck {
            cards: cards.iter().copied().skip(worker).step_by(crew).collect(),
            left: 0,
        };
        let dealer = |(worker, rng)| Dealer {
            rng,
            roots: hand(&roots, worker),
            stars: hand(if field.has_hubs { &roots } else { &[] }, worker),
            star_credit: 0,
        };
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
