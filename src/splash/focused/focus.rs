//! Puts regions where some chains were seen to disagree.
//!
//! A region grows from a slow variable, nearest first, as far as a junction tree of a given size
//! can reach. Variables that never moved count as far away, so a region follows what is uncertain
//! and keeps a thin margin around it. A hub comes with all that hangs on it, which the tree sums
//! out.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::seq::SliceRandom;
use rand::{Rng, RngExt, SeedableRng};
use rayon::prelude::*;
use rustc_hash::FxHashSet;

use super::region::Region;
use super::tree::LARGEST_TABLE;
use crate::error::Result;
use crate::junction::{Budget, MarkovNetwork};
use crate::lanes::random::{Stream, pick, unit};
use crate::machine::CancelToken;
use crate::model::{Graph, Lists};

/// The distance of a step onto a variable that is slow, that moves, and that never moved.
const STEPS: [f64; 3] = [0.2, 0.5, 3.0];
/// A step is up to this much longer, at random, so that regions differ in shape.
const JITTER: f64 = 1.2;
/// A region goes this far beyond its slow variables.
const MARGIN: f64 = 10.0;
/// A variable moves if it is off its most common state for the first share of the time, and is
/// uncertain from the second.
const MOVING: f64 = 0.01;
const UNCERTAIN: f64 = 0.1;
/// A state is a further label if it has this share of the time.
const OFTEN: f64 = 0.02;
/// The share of a region's variables, nearest its root, that count as well inside it.
const CORE: f64 = 0.5;
/// A hub has more factors than this, and over twice as many as a neighbor that hangs on it.
const HUB: usize = 8;
/// A region of many entries has at most this many variables for the square root of each.
const LENGTH: f64 = 16.0;
/// Rough nanoseconds for each slow variable to be ordered, and for each entry to be drawn a few
/// times.
const ORDERING_COST: f64 = 10_000.0;
const DRAWS_COST: f64 = 40.0;
/// Regions are grown this many at a time.
const BATCH: usize = 4;

/// What some chains were seen to do.
#[derive(Default)]
pub struct Sightings {
    /// By variable and state: how often it came up.
    pub counts: Lists<u32>,
    /// By variable: whether the chains disagree about it.
    pub is_slow: Vec<bool>,
}

impl Sightings {
    pub fn slow_count(&self) -> usize {
        self.is_slow.iter().filter(|&&is_slow| is_slow).count()
    }

    /// The share of the time that a variable was off its most common state.
    fn uncertainty(&self, variable: usize) -> f64 {
        let counts = &self.counts[variable];
        let (total, most) = (counts.iter().sum::<u32>(), counts.iter().max().unwrap_or(&0));
        f64::from(total - most) / f64::from(total)
    }

    /// The same, with every uncertain variable counted as slow.
    pub fn with_the_uncertain(&self) -> Self {
        let is_slow = |(variable, &is_slow): (usize, &bool)| {
            is_slow || self.uncertainty(variable) > UNCERTAIN
        };
        Self {
            counts: self.counts.clone(),
            is_slow: self.is_slow.iter().enumerate().map(is_slow).collect(),
        }
    }
}

fn hangs_on(graph: &Graph, variable: u32, hub: u32) -> bool {
    let degree = |variable: u32| graph.incidence()[variable as usize].len();
    degree(hub) > HUB.max(2 * degree(variable))
}

/// Whether most variables hang on a hub.
pub fn has_hubs(graph: &Graph) -> bool {
    let hangs =
        |&variable: &u32| graph.neighbors(variable).any(|hub| hangs_on(graph, variable, hub));
    2 * graph.variables().filter(hangs).count() > graph.variable_count()
}

pub struct Focus<'a> {
    pub graph: &'a Graph,
    pub sightings: &'a Sightings,
    /// The most entries in all of a region's tables.
    pub entries: f64,
    pub cancel: &'a CancelToken,
}

/// A variable that a growing region has reached.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Reached {
    variable: u32,
    labels: [u16; 2],
    /// The bits of its distance from the last slow variable on the way.
    beyond: u64,
    /// Whether it comes with the hub before it.
    hangs: bool,
}

impl Focus<'_> {
    /// Rough nanoseconds to find the regions and to draw each a few times.
    pub fn cost(&self) -> f64 {
        let slow = self.sightings.slow_count() as f64;
        // On a grid, a region has about this many variables.
        let size = 0.6 * self.entries.log2().powi(2);
        slow * ORDERING_COST + (slow / size).ceil() * self.entries * DRAWS_COST
    }

    /// Regions that have every slow variable well inside one.
    pub fn regions(&self, rng: &mut impl Rng) -> Result<Vec<Region>> {
        let mut is_open = self.sightings.is_slow.clone();
        let mut roots: Vec<u32> = self.graph.variables().filter(|&v| is_open[v as usize]).collect();
        roots.shuffle(rng);
        // Hubs go first, since they take their neighbors with them.
        roots.sort_by_key(|&root| self.degree(root) <= HUB);
        let (mut roots, mut regions) = (roots.into_iter(), Vec::<Region>::new());
        let mut size = self.entries.sqrt().min(400.0) as usize;
        loop {
            self.cancel.check()?;
            let open = roots.by_ref().filter(|&root| is_open[root as usize]);
            // The first few regions may well cover everything, so batches start small.
            let batch: Vec<(u32, u64)> = open
                .take((regions.len() / 2).clamp(1, BATCH))
                .map(|root| (root, rng.random()))
                .collect();
            if batch.is_empty() {
                break;
            }
            let grow = |&(root, seed): &(u32, u64)| {
                let mut rng = Stream::seed_from_u64(seed);
                let reached = self.grow(root, &mut rng);
                // Two labels reach far, and more find more ways. Where they cost much, either may
                // be what is needed.
                let has_more_labels = !self.has_many_labels(&reached) || rng.random();
                self.largest_fit(reached, size, has_more_labels)
            };
            for (reached, region) in batch.par_iter().filter_map(grow).collect::<Vec<_>>() {
                let core = (reached.len() as f64 * CORE) as usize;
                for inner in &reached[..core.max(1)] {
                    is_open[inner.variable as usize] = false;
                }
                size = (3 * size + reached.len()).div_ceil(4);
                regions.push(region);
            }
        }
        Ok(regions)
    }

    fn degree(&self, variable: u32) -> usize {
        self.graph.incidence()[variable as usize].len()
    }

    /// The variables around a root, nearest first.
    pub(super) fn grow(&self, root: u32, rng: &mut Stream) -> Vec<Reached> {
        let labels = self.draw_labels(root, rng);
        let first = Reached { variable: root, labels, beyond: 0, hangs: false };
        // Distances are not negative, so they order as their bits do.
        let mut frontier = BinaryHeap::from([Reverse((0, first))]);
        let (mut reached, mut inside) = (Vec::new(), FxHashSet::default());
        let (mut edges, mut partners) = (0, Vec::new());
        while let Some(Reverse((distance, next))) = frontier.pop() {
            if !inside.insert(next.variable) {
                continue;
            }
            reached.push(next);
            partners.clear();
            partners.extend(self.graph.neighbors(next.variable).filter(|v| inside.contains(v)));
            partners.sort_unstable();
            partners.dedup();
            edges += partners.len();
            // A tree of width w has under w edges for each variable, and over 2^w entries.
            let is_too_dense = edges as f64 > reached.len() as f64 * self.entries.log2();
            if is_too_dense || reached.len() as f64 > self.entries.sqrt() * LENGTH {
                break;
            }
            for variable in self.graph.neighbors(next.variable) {
                let hangs = !next.hangs && hangs_on(self.graph, variable, next.variable);
                let step = if hangs {
                    0.0
                } else {
                    self.step_onto(variable) * rng.random_range(1.0..JITTER)
                };
                let is_slow = self.sightings.is_slow[variable as usize];
                let beyond = if is_slow { 0.0 } else { f64::from_bits(next.beyond) + step };
                if beyond <= MARGIN && !inside.contains(&variable) {
                    let labels = self.follow_labels(variable, next.labels, rng);
                    let further = Reached { variable, labels, beyond: beyond.to_bits(), hangs };
                    frontier.push(Reverse(((f64::from_bits(distance) + step).to_bits(), further)));
                }
            }
        }
        reached
    }

    fn step_onto(&self, variable: u32) -> f64 {
        if self.sightings.is_slow[variable as usize] {
            STEPS[0]
        } else if self.sightings.uncertainty(variable as usize) > MOVING {
            STEPS[1]
        } else {
            // A hub that never moved would bring in much, for nothing.
            STEPS[2] * (self.degree(variable) as f64 / HUB as f64).max(1.0)
        }
    }

    /// Two states, drawn mostly from those that were seen.
    fn draw_labels(&self, variable: u32, rng: &mut Stream) -> [u16; 2] {
        let counts = self.sightings.counts[variable as usize].iter();
        let mut weights: Vec<f64> = counts.map(|&count| f64::from(count).sqrt() + 1e-3).collect();
        [(); 2].map(|()| {
            let state = pick(&weights, unit(rng) * weights.iter().sum::<f64>());
            weights[state] = 0.0;
            state as u16
        })
    }

    /// A variable keeps its neighbor's labels if it is mostly at one of them, so that the two can
    /// change together.
    fn follow_labels(&self, variable: u32, labels: [u16; 2], rng: &mut Stream) -> [u16; 2] {
        let counts = &self.sightings.counts[variable as usize];
        if let [Some(a), Some(b)] = labels.map(|label| counts.get(usize::from(label)))
            && 4 * (a + b) >= counts.iter().sum()
        {
            return labels;
        }
        self.draw_labels(variable, rng)
    }

    /// A variable's two labels, and with `has_more` any other state that it is often in.
    fn labels(&self, reached: &Reached, has_more: bool) -> Vec<u16> {
        let counts = &self.sightings.counts[reached.variable as usize];
        let often = OFTEN * f64::from(counts.iter().sum::<u32>());
        let is_label = |&state: &usize| {
            reached.labels.contains(&(state as u16))
                || (has_more && f64::from(counts[state]) >= often)
        };
        (0..counts.len()).filter(is_label).map(|state| state as u16).collect()
    }

    /// Whether a good part of the variables are often in a third state.
    fn has_many_labels(&self, reached: &[Reached]) -> bool {
        4 * reached.iter().filter(|next| self.labels(next, true).len() > 2).count() > reached.len()
    }

    /// As many of the first variables as one tree holds, searched for from `guess`, and their
    /// region.
    fn largest_fit(
        &self,
        mut reached: Vec<Reached>,
        guess: usize,
        has_more_labels: bool,
    ) -> Option<(Vec<Reached>, Region)> {
        // A hub is of no use without what hangs on it.
        let whole = |len: usize| {
            let len = len.min(reached.len());
            len + reached[len..].iter().take_while(|next| next.hangs).count()
        };
        let mut len = guess.clamp(1, reached.len());
        let mut best = self.order(&reached[..whole(len)], has_more_labels);
        if best.is_some() {
            while whole(len) < reached.len() {
                len = whole(len) + whole(len) / 4 + 1;
                let Some(larger) = self.order(&reached[..whole(len)], has_more_labels) else {
                    break;
                };
                best = Some(larger);
            }
        }
        while best.is_none() && len > 1 {
            let failed = whole(len);
            while len > 1 && whole(len) == failed {
                len = len * 4 / 5;
            }
            best = self.order(&reached[..whole(len)], has_more_labels);
        }
        let region = best?;
        reached.truncate(region.variables.len());
        Some((reached, region))
    }

    /// `None` if no tree that was found is small enough.
    fn order(&self, reached: &[Reached], has_more_labels: bool) -> Option<Region> {
        let mut sorted = reached.to_vec();
        sorted.sort_unstable();
        let variables: Vec<u32> = sorted.iter().map(|next| next.variable).collect();
        let labels: Vec<Vec<u16>> =
            sorted.iter().map(|next| self.labels(next, has_more_labels)).collect();
        let options = labels.iter().map(|labels| labels.len() as f64).collect();
        let network = MarkovNetwork::among(self.graph, &variables, options);
        let budget = Budget { width: usize::MAX, work: self.entries, memory: f64::INFINITY };
        let found = network.quick_order(&budget)?;
        if found.largest > LARGEST_TABLE as f64 {
            return None;
        }
        let mut region =
            Region { variables: found.order.into_iter().rev().collect(), labels: Vec::new() };
        if variables
            .iter()
            .zip(&labels)
            .any(|(&own, labels)| labels.len() < self.graph.cardinality(own))
        {
            let place = |variable: &u32| variables.partition_point(|other| other < variable);
            region.labels = region.variables.iter().map(|own| labels[place(own)].clone()).collect();
        }
        Some(region)
    }
}
