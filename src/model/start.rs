//! Random starting states of positive weight.
//!
//! With zeros this is constraint satisfaction: a backtracking search that keeps arc consistency,
//! branches on the variable with the most conflicts for its domain size (dom/wdeg, Boussemart
//! and others, 2004) and restarts at growing intervals.

use std::collections::BinaryHeap;

use rand::{Rng, RngExt};

use super::domains::Domains;
use super::graph::Graph;
use crate::machine::{CancelToken, pages};

/// Table entries that a search may visit beyond its first descents: a few seconds' worth.
pub const EFFORT: u64 = 100_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NoStart {
    /// The search was exhaustive.
    Impossible,
    /// The search ran out of effort.
    NotFound,
}

/// Every variable at a uniformly random state.
pub fn uniform(graph: &Graph, rng: &mut impl Rng) -> Vec<u32> {
    let mut state = pages::with_capacity(graph.variable_count());
    let draw = |&states: &u32| ((u64::from(rng.next_u32()) * u64::from(states)) >> 32) as u32;
    state.extend(graph.cardinalities().iter().map(draw));
    state
}

/// A random state of positive weight. A search that is canceled finds none.
pub fn search(
    graph: &Graph,
    effort: u64,
    cancel: &CancelToken,
    rng: &mut impl Rng,
) -> Result<Vec<u32>, NoStart> {
    if !graph.has_zeros() {
        return Ok(uniform(graph, rng));
    }
    let mut domains = Domains::new(graph);
    domains.propagate().map_err(|_| NoStart::Impossible)?;
    let hard_degree = |factors: &[u32]| factors.iter().filter(|&&f| domains.is_hard(f)).count();
    let blame = graph.incidence().iter().map(|factors| hard_degree(factors) as f32).collect();
    // A descent without conflicts revises a factor about once for each of its states.
    let limit = effort.saturating_add(domains.effort.saturating_mul(32));
    let root = domains.trail().len();
    let mut search =
        Backtracking { graph, domains, blame, agenda: BinaryHeap::new(), limit, cancel };

    let mut patience: u64 = 64;
    while !search.is_over() {
        if search.descend(patience, rng)? {
            let only = |variable| search.domains.states(variable).next().expect("one state");
            return Ok(graph.variables().map(only).collect());
        }
        search.domains.undo(root);
        patience += patience / 4;
    }
    Err(NoStart::NotFound)
}

struct Backtracking<'a> {
    graph: &'a Graph,
    domains: Domains<'a>,
    /// By variable: its factors with zeros, plus the conflicts in them.
    blame: Vec<f32>,
    /// Undecided variables by urgency. Entries go stale, and are skipped when popped.
    agenda: BinaryHeap<(u32, u32)>,
    limit: u64,
    cancel: &'a CancelToken,
}

impl Backtracking<'_> {
    fn is_over(&self) -> bool {
        self.domains.effort > self.limit || self.cancel.is_canceled()
    }

    /// Searches until every variable is decided (true) or it is time to restart (false).
    fn descend(&mut self, mut patience: u64, rng: &mut impl Rng) -> Result<bool, NoStart> {
        self.agenda.clear();
        for variable in self.graph.variables() {
            self.schedule(variable, rng);
        }
        let mut decisions: Vec<(u32, u32, usize)> = Vec::new();
        while let Some((_, variable)) = self.agenda.pop() {
            let size = self.domains.size(variable);
            let state = self.domains.states(variable).nth(rng.random_range(0..size));
            if size == 1 {
                continue;
            }
            let state = state.expect("the domain has that many states");
            let mut mark = self.domains.trail().len();
            decisions.push((variable, state, mark));
            self.domains.retain(variable, |other| other == state);

            while let Err(factor) = self.domains.propagate() {
                for &culprit in self.graph.factor(factor).scope {
                    self.blame[culprit as usize] += 1.0;
                }
                let (variable, state, before) = decisions.pop().ok_or(NoStart::Impossible)?;
                patience -= 1;
                if patience == 0 || self.is_over() {
                    return Ok(false);
                }
                let reopened = self.domains.trail()[before..].to_vec();
                self.domains.undo(before);
                for &(variable, _) in &reopened {
                    self.schedule(variable, rng);
                }
                self.domains.retain(variable, |other| other != state);
                mark = before;
            }
            for removal in mark..self.domains.trail().len() {
                self.schedule(self.domains.trail()[removal].0, rng);
            }
        }
        Ok(true)
    }

    fn schedule(&mut self, variable: u32, rng: &mut impl Rng) {
        let size = self.domains.size(variable);
        if size > 1 {
            // The noise sends chains to different starts. Positive floats order as their bits do.
            let urgency = self.blame[variable as usize] / size as f32 * rng.random_range(1.0..1.5);
            self.agenda.push((urgency.to_bits(), variable));
            self.domains.effort += 1;
        }
    }
}
