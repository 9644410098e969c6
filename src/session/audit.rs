//! Holds estimates against exact inference on blocks, to find modes that every chain has missed.
//!
//! A small component is solved whole. In a large one, a block grows along the strongest couplings
//! from a variable whose states are uneven, and is solved given the rest of each chain's state. No
//! estimate is changed. Work is reckoned from the model, so the clock changes no outcome.

use std::collections::BinaryHeap;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::diagnostics::verdict::{Challenge, is_refuted};
use crate::estimate::Estimate;
use crate::junction::{BlockMarginals, Budget, MarkovNetwork};
use crate::model::{Couplings, Graph};
use crate::splash::{Bounds, Tree};

/// A variable is worth a block if its rarest state has less than this share of an even one. No
/// challenge of a more probable state could pass.
pub const LOPSIDED: f32 = 0.8;
/// The bounds on a block, which a fixed Splash can hold too.
const BOUNDS: Bounds = Bounds { treewidth: 15, table: (1 << 16) as f64, total: (1 << 18) as f64 };
const MOST_VARIABLES: usize = 4096;
/// Beyond its root's neighbors, a block takes a variable only if their log odds ratios add up to
/// the first of these. A hard constraint counts as the second.
const TIES: [f64; 2] = [0.7, 100.0];
/// The chains that a block is solved for.
const MOST_CHAINS: usize = 16;
/// Rough nanoseconds for a block and for each of its factors, to be set up and to be solved once,
/// and for an entry of its tables.
const BLOCK_COST: f64 = 10_000.0;
const FACTOR_COST: [f64; 2] = [1500.0, 150.0];
const ENTRY_COST: f64 = 5.0;
/// The same for a neighbor of a variable that is tried.
const NEIGHBOR_COST: f64 = 30.0;
/// The entries that a component's tree may hold at once, and the most variables in one of its
/// factors.
const MOST_ENTRIES: f64 = (1 << 22) as f64;
const WIDEST_FACTOR: usize = 20;

pub struct Audit<'a> {
    pub graph: &'a Graph,
    pub chains: usize,
    /// By chain and variable.
    pub state: &'a dyn Fn(usize, u32) -> u32,
    /// Of each state of a variable.
    pub estimates: &'a dyn Fn(u32) -> Vec<Estimate>,
    /// The nanoseconds of work that are left.
    pub work: f64,
}

/// A block that shows some estimates to be wrong.
pub struct Refutation {
    /// Elimination is in reverse of this.
    pub order: Vec<u32>,
    /// How many variables those are of.
    pub count: usize,
}

impl Audit<'_> {
    /// The variables of a component whose exact marginals refute their estimates. `None` if it is
    /// too large.
    pub fn solve(&mut self, component: &[u32]) -> Option<usize> {
        let memberships =
            component.iter().map(|&variable| self.graph.incidence().range(variable as usize).len());
        let cost = BLOCK_COST + FACTOR_COST[0] * memberships.sum::<usize>() as f64;
        let is_narrow = |&variable: &u32| {
            self.graph.factors_of(variable).all(|factor| factor.scope.len() <= WIDEST_FACTOR)
        };
        if 3.0 * cost > self.work || !component.iter().all(is_narrow) {
            return None;
        }
        let entries = (self.work - cost) / ENTRY_COST;
        let budget = Budget { width: usize::MAX, work: entries, memory: MOST_ENTRIES };
        self.work -= cost;
        let ordering = MarkovNetwork::new(self.graph, component).quick_order(&budget)?;
        self.work -= ENTRY_COST * ordering.work;

        let no_blanket = |_| unreachable!("a component has no blanket");
        let exact = BlockMarginals::new(self.graph, &ordering.order).given(no_blanket)?;
        let is_wrong = |&(&variable, exact): &(&u32, &[f64])| {
            (self.estimates)(variable)
                .iter()
                .zip(exact)
                .any(|(state, &exact)| is_refuted(state, exact))
        };
        Some(ordering.order.iter().zip(exact.iter()).filter(is_wrong).count())
    }

    /// Tries a block around each root that no earlier block held, for as long as the work lasts.
    /// `bar` is what a [`Challenge`] must pass.
    pub fn challenge(&mut self, roots: impl Iterator<Item = u32>, bar: f64) -> Vec<Refutation> {
        let (mut refutations, mut audited) = (Vec::new(), FxHashSet::default());
        let (mut tree, mut couplings) = (Tree::new(self.graph, BOUNDS), Couplings::default());
        for root in roots {
            if self.work <= 0.0 {
                break;
            } else if audited.contains(&root) {
                continue;
            }
            self.grow(root, &mut tree, &mut couplings);
            let order = tree.cliques.variables();
            audited.extend(order.iter().copied());
            let count = self.refuted_in(order, tree.entries, bar);
            if count > 0 {
                refutations.push(Refutation { order: order.to_vec(), count });
            }
        }
        refutations
    }

    /// Always adds the variable that is tied most strongly to the block, if the tree has room for
    /// it.
    fn grow(&mut self, root: u32, tree: &mut Tree, couplings: &mut Couplings) {
        let graph = self.graph;
        let (mut ties, mut tried) = (FxHashMap::<u32, f64>::default(), FxHashSet::default());
        let (mut heap, mut blanket) = (BinaryHeap::from([(0, root)]), Vec::new());
        tree.clear();
        while let Some((_, variable)) = heap.pop()
            && tree.cliques.len() < MOST_VARIABLES
            && self.work > 0.0
        {
            if !tried.insert(variable) {
                continue;
            }
            graph.blanket(variable, &mut blanket);
            self.work -= NEIGHBOR_COST * blanket.len() as f64;
            if !tree.extend(graph, variable, &blanket) {
                continue;
            }
            for factor in graph.factors_of(variable) {
                self.work -= factor.log_weights().len() as f64;
                for &other in factor.scope.iter().filter(|other| !tried.contains(other)) {
                    let tie = ties.entry(other).or_default();
                    *tie += couplings.interaction(factor, variable, other).min(TIES[1]);
                    if variable == root || *tie >= TIES[0] {
                        // Positive floats order as their bits do.
                        heap.push((tie.to_bits(), other));
                    }
                }
            }
        }
    }

    fn refuted_in(&mut self, order: &[u32], entries: f64, bar: f64) -> usize {
        let mut block = BlockMarginals::new(self.graph, order);
        let factors = block.factor_count() as f64;
        self.work -= BLOCK_COST + FACTOR_COST[0] * factors;
        let challenges_to =
            |&variable: &u32| (self.estimates)(variable).iter().map(Challenge::new).collect();
        let mut challenges: Vec<Vec<Challenge>> = order.iter().map(challenges_to).collect();
        for chain in 0..self.chains.min(MOST_CHAINS) {
            self.work -= FACTOR_COST[1] * factors + ENTRY_COST * entries;
            let Some(given) = block.given(|variable| (self.state)(chain, variable)) else {
                return 0;
            };
            for (challenge, &conditional) in challenges.iter_mut().flatten().zip(given.items()) {
                challenge.add(conditional);
            }
            let count =
                challenges.iter().filter(|own| own.iter().any(|state| state.passes(bar))).count();
            if count > 0 || !challenges.iter().flatten().any(|state| state.passes(1.0)) {
                return count;
            }
        }
        0
    }
}

/// An order for a block that holds these connected variables whole, if one is within the bounds.
pub fn order_whole(graph: &Graph, variables: &[u32]) -> Option<Vec<u32>> {
    if variables.len() > MOST_VARIABLES {
        return None;
    }
    let states = variables.iter().map(|&variable| graph.cardinality(variable) as f64).collect();
    let budget = Budget { width: BOUNDS.treewidth, work: BOUNDS.total, memory: f64::INFINITY };
    let ordering = MarkovNetwork::among(graph, variables, states).quick_order(&budget)?;
    (ordering.largest <= BOUNDS.table).then_some(ordering.order)
}
