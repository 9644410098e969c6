//! Elimination orders that keep a junction tree small.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use rustc_hash::FxHashSet;

use crate::model::{Graph, Lists};
use crate::random::Stream;

/// How large a tree may be.
#[derive(Debug, Clone, Copy)]
pub struct Budget {
    pub width: usize,
    /// Table entries in all, which is what time goes by.
    pub work: f64,
    /// Entries held at once: every message, and the largest table.
    pub memory: f64,
}

/// An order, with the last variable eliminated first, and the size of its tree.
#[derive(Debug, Clone, Default)]
pub struct Ordering {
    pub order: Vec<u32>,
    pub width: usize,
    pub work: f64,
    messages: f64,
    largest: f64,
}

impl Ordering {
    /// Distributing also holds a few separators of up to the largest table's size.
    pub fn memory(&self) -> f64 {
        self.messages + 2.0 * self.largest
    }

    /// Counts one more clique, and says whether the tree is still within the budget.
    fn add(
        &mut self,
        variable: u32,
        width: usize,
        [own, separator]: [f64; 2],
        budget: &Budget,
    ) -> bool {
        self.order.push(variable);
        self.width = self.width.max(width);
        self.work += own * separator;
        self.messages += separator;
        self.largest = self.largest.max(own * separator);
        // Offsets within a table are 32 bits.
        self.largest < 4e9
            && self.width <= budget.width
            && self.work <= budget.work
            && self.memory() <= budget.memory
    }
}

/// The Markov random field of one connected component, numbered from 0.
pub struct Field {
    variables: Vec<u32>,
    states: Vec<f64>,
    neighbors: Lists<u32>,
}

impl Field {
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

    /// The cheapest order found within the budget. Min-fill and a sweep come first. Then min-fill
    /// is repeated with noise, at most `retries` times, while that costs less than it could save.
    pub fn order(&self, mut budget: Budget, retries: usize) -> Option<Ordering> {
        const ROUND: usize = 8;
        /// The entries of a table that take as long as min-fill takes for one edge.
        const EDGE_COST: f64 = 300.0;
        let attempt_cost = EDGE_COST * (self.neighbors.items().len() + 1) as f64;
        let cheaper = |a: &Ordering, b: &Ordering| a.work.total_cmp(&b.work);
        let mut best = self.min_fill(&budget, None);
        if best.as_ref().is_none_or(|best| best.work > attempt_cost) {
            best = best.into_iter().chain(self.sweep(&budget)).min_by(cheaper);
        }
        for first in (0..retries).step_by(ROUND) {
            budget.work = best.as_ref().map_or(budget.work, |best| best.work);
            if best.is_some() && budget.work < attempt_cost * (first + ROUND) as f64 {
                break;
            }
            let seeds = (first..first + ROUND).into_par_iter();
            let found: Vec<Ordering> =
                seeds.filter_map(|seed| self.min_fill(&budget, Some(seed as u64))).collect();
            best = best.into_iter().chain(found).min_by(cheaper);
        }
        let mut best = best?;
        best.order.reverse();
        best.order.iter_mut().for_each(|index| *index = self.variables[*index as usize]);
        Some(best)
    }

    /// Always eliminates the variable whose neighbors lack the fewest edges among them.
    fn min_fill(&self, budget: &Budget, noise: Option<u64>) -> Option<Ordering> {
        let mut rng = Stream::seed_from_u64(noise.unwrap_or(0));
        let (jitter, size_weight) = match noise {
            None => (0.0, 1e-3),
            Some(_) => (rng.random_range(0.0..0.5), rng.random_range(0.0..2.0)),
        };
        let tilts: Vec<f64> =
            self.states.iter().map(|_| 1.0 + jitter * rng.random::<f64>()).collect();
        let mut field = Filled::new(self);
        // Scores are not negative, so they order as their bits do.
        let score = |field: &Filled<'_>, v: u32| {
            let bits = field.bits[v as usize].max(0.0);
            let fill = field.fill[v as usize] as f64;
            (((fill + size_weight * bits * fill.min(1.0)) * tilts[v as usize]) as f32).to_bits()
        };
        let mut scores: Vec<u32> = (0..tilts.len() as u32).map(|v| score(&field, v)).collect();
        let mut heap: BinaryHeap<Reverse<(u32, u32)>> =
            scores.iter().copied().zip(0..).map(Reverse).collect();
        let mut ordering = Ordering::default();
        while let Some(Reverse((stale, variable))) = heap.pop() {
            if stale != scores[variable as usize] {
                continue;
            }
            scores[variable as usize] = u32::MAX;
            field.eliminate(variable, &mut ordering, budget)?;
            for index in 0..field.changed.len() {
                let other = field.changed[index];
                let (old, new) = (scores[other as usize], score(&field, other));
                if old != new && old != u32::MAX {
                    scores[other as usize] = new;
                    heap.push(Reverse((new, other)));
                }
            }
        }
        Some(ordering)
    }

    /// Eliminates breadth-first from a far end. On a grid this beats min-fill by a third in width.
    fn sweep(&self, budget: &Budget) -> Option<Ordering> {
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
        let (mut field, mut ordering) = (Filled::new(self), Ordering::default());
        for variable in search(*search(0).last()?) {
            field.eliminate(variable, &mut ordering, budget)?;
        }
        Some(ordering)
    }
}

/// A field part way through elimination, with each variable's fill kept up to date.
struct Filled<'a> {
    states: &'a [f64],
    neighbors: Vec<FxHashSet<u32>>,
    /// By variable: the pairs of its neighbors that have no edge, and log₂ of their joint states.
    fill: Vec<usize>,
    bits: Vec<f64>,
    own_bits: Vec<f64>,
    /// The variables whose figures the last elimination changed, with repeats.
    changed: Vec<u32>,
}

impl<'a> Filled<'a> {
    fn new(field: &'a Field) -> Self {
        let count = field.states.len();
        let room =
            |list: &[u32]| FxHashSet::with_capacity_and_hasher(list.len(), Default::default());
        let mut filled = Self {
            states: &field.states,
            neighbors: field.neighbors.iter().map(room).collect(),
            fill: vec![0; count],
            bits: vec![0.0; count],
            own_bits: field.states.iter().map(|states| states.log2()).collect(),
            changed: Vec::new(),
        };
        for (a, neighbors) in (0..).zip(field.neighbors.iter()) {
            neighbors.iter().filter(|&&b| b < a).for_each(|&b| filled.join(a, b));
            filled.changed.clear();
        }
        filled
    }

    fn join(&mut self, a: u32, b: u32) {
        let before = self.changed.len();
        self.changed.extend(self.neighbors[a as usize].intersection(&self.neighbors[b as usize]));
        let common = &self.changed[before..];
        common.iter().for_each(|&other| self.fill[other as usize] -= 1);
        for (end, other) in [(a as usize, b), (b as usize, a)] {
            self.fill[end] += self.neighbors[end].len() - common.len();
            self.bits[end] += self.own_bits[other as usize];
            self.neighbors[end].insert(other);
        }
    }

    /// Adds the variable's clique to the ordering. `None` if that breaks the budget.
    fn eliminate(&mut self, variable: u32, ordering: &mut Ordering, budget: &Budget) -> Option<()> {
        let index = variable as usize;
        self.changed.clear();
        self.changed.extend(&self.neighbors[index]);
        let width = self.changed.len();
        let separator = self.changed.iter().map(|&other| self.states[other as usize]).product();
        ordering.add(variable, width, [self.states[index], separator], budget).then_some(())?;

        for i in 0..width {
            for j in 0..i {
                let (a, b) = (self.changed[i], self.changed[j]);
                if self.fill[index] > 0 && !self.neighbors[a as usize].contains(&b) {
                    self.join(a, b);
                }
            }
        }
        for &other in &self.changed[..width] {
            let neighbors = &mut self.neighbors[other as usize];
            self.fill[other as usize] -= neighbors.len() - width;
            self.bits[other as usize] -= self.own_bits[index];
            neighbors.remove(&variable);
        }
        Some(())
    }
}
