//! Greedy orders of elimination, which keep a junction tree small.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::{RngExt, SeedableRng};
use rustc_hash::FxHashMap;

use super::filled::Filled;
use super::size::{Budget, Ordering};
use crate::lanes::random::Stream;
use crate::model::{Graph, Lists};

/// The Markov network of one connected component, numbered from 0.
pub struct MarkovNetwork {
    variables: Vec<u32>,
    pub(super) states: Vec<f64>,
    pub(super) neighbors: Lists<u32>,
}

impl MarkovNetwork {
    /// `component` is in increasing order, and holds every neighbor of its variables.
    pub fn new(graph: &Graph, component: &[u32]) -> Self {
        let (mut neighbors, mut blanket) = (Lists::default(), Vec::new());
        for &variable in component {
            graph.blanket(variable, &mut blanket);
            neighbors
                .push(blanket.iter().map(|other| component.partition_point(|v| v < other) as u32));
        }
        let states = component.iter().map(|&variable| graph.cardinality(variable) as f64).collect();
        Self { variables: component.to_vec(), states, neighbors }
    }

    /// The network among some variables, given the rest. Each has as many states as `states` says,
    /// and they are connected.
    pub fn among(graph: &Graph, variables: &[u32], states: Vec<f64>) -> Self {
        let places: FxHashMap<u32, u32> = variables.iter().copied().zip(0..).collect();
        let (mut neighbors, mut own) = (Lists::default(), Vec::new());
        for &variable in variables {
            own.extend(graph.neighbors(variable).filter_map(|other| places.get(&other)));
            own.sort_unstable();
            own.dedup();
            neighbors.push(own.drain(..));
        }
        Self { variables: variables.to_vec(), states, neighbors }
    }

    /// The cheaper of min-fill and a sweep, within the budget.
    pub fn quick_order(&self, budget: &Budget) -> Option<Ordering> {
        let swept = self.sweep(budget);
        let work = swept.as_ref().map_or(budget.work, |swept| swept.work);
        let filled = self.min_fill(&Budget { work, ..*budget }, None, |_, _| None);
        filled.or(swept).map(|best| self.in_graph(best))
    }

    /// A random block of most of the variables, in which no table has over `table` entries. The
    /// rest are a cutset to condition on, which favors variables of high degree, and takes one that
    /// `is_spared` only for want of another.
    pub fn block(&self, table: f64, seed: u64, is_spared: impl Fn(u32) -> bool) -> Ordering {
        let mut rng = Stream::seed_from_u64(!seed);
        // The wide spread lets even the most connected variables into some of the blocks.
        let tilt = |&variable: &u32| {
            rng.random_range(0.0..1.5f64).exp() * if is_spared(variable) { 1e-6 } else { 1.0 }
        };
        let tilts: Vec<f64> = self.variables.iter().map(tilt).collect();
        let cut = |filled: &Filled<'_>, next: u32| {
            let claim = |v: &&u32| (filled.bits[**v as usize] * tilts[**v as usize]).to_bits();
            let is_too_large =
                filled.bits[next as usize] + filled.own_bits[next as usize] > table.log2();
            if !is_too_large {
                return None;
            }
            filled.neighbors[next as usize].iter().max_by_key(claim).copied()
        };
        self.in_graph(self.min_fill(&Budget::UNBOUNDED, Some(seed), cut).unwrap_or_default())
    }

    pub(super) fn in_graph(&self, mut ordering: Ordering) -> Ordering {
        ordering.order.reverse();
        for index in &mut ordering.order {
            *index = self.variables[*index as usize];
        }
        ordering
    }

    /// Always eliminates the variable whose neighbors lack the fewest edges among them, unless
    /// `cut` names another to leave out first.
    pub(super) fn min_fill(
        &self,
        budget: &Budget,
        noise: Option<u64>,
        cut: impl Fn(&Filled<'_>, u32) -> Option<u32>,
    ) -> Option<Ordering> {
        let mut rng = Stream::seed_from_u64(noise.unwrap_or(0));
        let (jitter, size_weight) = match noise {
            None => (0.0, 1e-3),
            Some(_) => (rng.random_range(0.0..0.5), rng.random_range(0.0..2.0)),
        };
        let tilts: Vec<f64> =
            self.states.iter().map(|_| 1.0 + jitter * rng.random::<f64>()).collect();
        let mut filled = Filled::new(&self.states, &self.neighbors);
        // Scores are not negative, so they order as their bits do.
        let score = |filled: &Filled<'_>, v: u32| {
            let bits = filled.bits[v as usize].max(0.0);
            let fill = filled.fill[v as usize] as f64;
            (((fill + size_weight * bits * fill.min(1.0)) * tilts[v as usize]) as f32).to_bits()
        };
        let mut scores: Vec<u32> = (0..tilts.len() as u32).map(|v| score(&filled, v)).collect();
        let mut heap: BinaryHeap<Reverse<(u32, u32)>> =
            scores.iter().copied().zip(0..).map(Reverse).collect();
        let mut ordering = Ordering::default();
        while let Some(Reverse((stale, variable))) = heap.pop() {
            if stale != scores[variable as usize] {
                continue;
            }
            if let Some(held) = cut(&filled, variable) {
                scores[held as usize] = u32::MAX;
                filled.remove(held);
                heap.push(Reverse((stale, variable)));
            } else {
                scores[variable as usize] = u32::MAX;
                filled.eliminate(variable, &mut ordering, budget)?;
            }
            for index in 0..filled.changed.len() {
                let other = filled.changed[index];
                let (old, new) = (scores[other as usize], score(&filled, other));
                if old != new && old != u32::MAX {
                    scores[other as usize] = new;
                    heap.push(Reverse((new, other)));
                }
            }
        }
        Some(ordering)
    }

    /// Eliminates breadth-first from a far end. On a grid this beats min-fill by a third in width.
    pub(super) fn sweep(&self, budget: &Budget) -> Option<Ordering> {
        let search = |root: u32| {
            let (mut visited, mut seen) = (vec![root], vec![false; self.states.len()]);
            seen[root as usize] = true;
            for next in 0..self.states.len() {
                let neighbors = self.neighbors[visited[next] as usize].iter();
                visited.extend(
                    neighbors.filter(|&&v| !std::mem::replace(&mut seen[v as usize], true)),
                );
            }
            visited
        };
        self.follow(search(*search(0).last()?).into_iter(), budget)
    }

    /// Eliminates in this order, unless that breaks the budget.
    pub(super) fn follow(
        &self,
        order: impl Iterator<Item = u32>,
        budget: &Budget,
    ) -> Option<Ordering> {
        let (mut filled, mut ordering) =
            (Filled::new(&self.states, &self.neighbors), Ordering::default());
        for variable in order {
            filled.eliminate(variable, &mut ordering, budget)?;
        }
        Some(ordering)
    }
}
