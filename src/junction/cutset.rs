//! Cutset conditioning (Pearl, 1986): a tree that is too wide for memory leaves a few variables
//! out, and is calibrated once for each of their joint states.

use super::cliques::Cliques;
use super::size::{Budget, Ordering};
use crate::model::{Domains, Graph, next_state};

/// The most joint states of a cutset.
pub const MOST_CASES: f64 = 4096.0;
/// Fresh memory is slow to fault in: an entry of it takes as long as this many of a table. So a
/// tree that holds more entries than the second may gain from a cutset, though it fits.
pub const PAGE_COST: f64 = 2.5;
pub const ROOMY: f64 = (1 << 24) as f64;

/// An order of all of a graph's variables. The first `cutset` are conditioned on, and the rest are
/// eliminated from the last.
#[derive(Clone, Copy)]
pub struct EliminationPlan<'a> {
    pub order: &'a [u32],
    pub cutset: usize,
}

impl EliminationPlan<'_> {
    pub fn conditioned(&self) -> &[u32] {
        &self.order[..self.cutset]
    }

    pub fn eliminated(&self) -> &[u32] {
        &self.order[self.cutset..]
    }

    /// The joint states of the cutset that are left once their zeros have been propagated.
    pub fn cases(&self, graph: &Graph) -> Vec<Vec<u32>> {
        let cutset = self.conditioned();
        if cutset.is_empty() {
            return vec![Vec::new()];
        }
        let (mut domains, mut cases) = (Domains::new(graph), Vec::new());
        if domains.propagate().is_err() {
            return cases;
        }
        let (root, mut case) = (domains.trail().len(), vec![0; cutset.len()]);
        loop {
            let settings = || cutset.iter().copied().zip(case.iter().copied());
            if settings().all(|(variable, state)| domains.is_live(variable, state)) {
                for (variable, state) in settings() {
                    domains.retain(variable, |other| other == state);
                }
                if domains.propagate().is_ok() {
                    cases.push(case.clone());
                }
                domains.undo(root);
            }
            if !next_state(&mut case, |place| graph.cardinality(cutset[place])) {
                return cases;
            }
        }
    }
}

/// Takes variables out of an order until its tree holds no more than `memory` entries, and then
/// for as long as that saves time. Returns them and what is left, unless they have too many
/// joint states.
pub fn choose_cutset(graph: &Graph, order: &[u32], memory: f64) -> Option<(Vec<u32>, Ordering)> {
    let (mut order, mut cutset, mut cases) = (order.to_vec(), Vec::new(), 1.0);
    let (mut chosen, mut least_cost) = (None, f64::INFINITY);
    while cases <= MOST_CASES {
        let cliques = Cliques::eliminate(graph, &order);
        // By clique: the entries of the messages that its variable is an axis of.
        let (mut ordering, mut burdens) = (Ordering::default(), vec![0.0; order.len()]);
        for (clique, &variable) in order.iter().enumerate() {
            let separator = cliques.separator(clique);
            let sizes = [graph.cardinality(variable) as f64, cliques.states_of(graph, separator)];
            ordering.add(variable, separator.len(), sizes, &Budget::UNBOUNDED);
            for &member in separator {
                burdens[member as usize] += sizes[1];
            }
        }
        let (held, work) = (ordering.memory(), cases * ordering.work);
        if work > least_cost {
            break;
        } else if held <= memory && work + PAGE_COST * held < least_cost {
            least_cost = work + PAGE_COST * held;
            chosen = Some((cutset.clone(), ordering));
        }
        if held <= memory.min(ROOMY) {
            break;
        }
        let heaviest = (0..order.len()).max_by(|&a, &b| burdens[a].total_cmp(&burdens[b]))?;
        cases *= graph.cardinality(order[heaviest]) as f64;
        cutset.push(order.remove(heaviest));
    }
    chosen
}
