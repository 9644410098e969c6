//! A Markov network part way through elimination.

use rustc_hash::{FxHashMap, FxHashSet};

use super::size::{Budget, Ordering};
use crate::model::Lists;

/// Each variable's fill is kept up to date.
pub struct Filled<'a> {
    states: &'a [f64],
    pub neighbors: Vec<FxHashSet<u32>>,
    /// By variable: the pairs of its neighbors that have no edge, and log₂ of their joint states.
    pub fill: Vec<usize>,
    pub bits: Vec<f64>,
    pub own_bits: Vec<f64>,
    /// The variables whose figures the last elimination changed, with repeats.
    pub changed: Vec<u32>,
}

impl<'a> Filled<'a> {
    pub fn new(states: &'a [f64], neighbors: &Lists<u32>) -> Self {
        let count = states.len();
        let room =
            |list: &[u32]| FxHashSet::with_capacity_and_hasher(list.len(), Default::default());
        let mut filled = Self {
            states,
            neighbors: neighbors.iter().map(room).collect(),
            fill: vec![0; count],
            bits: vec![0.0; count],
            own_bits: states.iter().map(|states| states.log2()).collect(),
            changed: Vec::new(),
        };
        for (a, list) in (0..).zip(neighbors.iter()) {
            for &b in list.iter().filter(|&&b| b < a) {
                filled.join(a, b);
            }
            filled.changed.clear();
        }
        filled
    }

    fn join(&mut self, a: u32, b: u32) {
        let before = self.changed.len();
        self.changed.extend(self.neighbors[a as usize].intersection(&self.neighbors[b as usize]));
        let common = &self.changed[before..];
        for &other in common {
            self.fill[other as usize] -= 1;
        }
        for (end, other) in [(a as usize, b), (b as usize, a)] {
            self.fill[end] += self.neighbors[end].len() - common.len();
            self.bits[end] += self.own_bits[other as usize];
            self.neighbors[end].insert(other);
        }
    }

    /// Cliques that between them hold every edge among the variables that are `left`. A clique
    /// lists places in `left`, in increasing order.
    pub fn clique_cover(&self, left: &[u32]) -> Vec<Vec<u32>> {
        let places: FxHashMap<u32, u32> = left.iter().copied().zip(0..).collect();
        let are_joined =
            |a: u32, b: u32| self.neighbors[left[a as usize] as usize].contains(&left[b as usize]);
        let (mut cliques, mut covered) = (Vec::new(), FxHashSet::default());
        for (first, &variable) in (0..).zip(left) {
            let mut others =
                Vec::from_iter(self.neighbors[variable as usize].iter().map(|own| places[own]));
            others.sort_unstable();
            for &second in &others {
                if covered.contains(&[first, second]) {
                    continue;
                }
                let mut clique = vec![first, second];
                for &other in &others {
                    if clique.iter().all(|&member| are_joined(member, other)) {
                        clique.push(other);
                    }
                }
                covered.extend(clique.iter().flat_map(|&a| clique.iter().map(move |&b| [a, b])));
                clique.sort_unstable();
                cliques.push(clique);
            }
        }
        cliques
    }

    /// Takes a variable out without joining its neighbors, as conditioning on it does.
    pub fn remove(&mut self, variable: u32) {
        let own = std::mem::take(&mut self.neighbors[variable as usize]);
        self.changed.clear();
        self.changed.extend(&own);
        for &other in &own {
            let neighbors = &mut self.neighbors[other as usize];
            neighbors.remove(&variable);
            self.fill[other as usize] -= neighbors.len() - neighbors.intersection(&own).count();
            self.bits[other as usize] -= self.own_bits[variable as usize];
        }
    }

    /// Adds the variable's clique to the ordering. `None` if that breaks the budget.
    pub fn eliminate(
        &mut self,
        variable: u32,
        ordering: &mut Ordering,
        budget: &Budget,
    ) -> Option<()> {
        let index = variable as usize;
        self.changed.clear();
        self.changed.extend(&self.neighbors[index]);
        let width = self.changed.len();
        let separator = self.changed.iter().map(|&other| self.states[other as usize]).product();
        if !ordering.add(variable, width, [self.states[index], separator], budget) {
            return None;
        }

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
