//! Finds the components of a graph that one junction tree can solve.

use rayon::prelude::*;

use super::options::Options;
use crate::junction::{Budget, Cliques, MarkovNetwork, Ordering, PAGE_COST, ROOMY, choose_cutset};
use crate::machine::CancelToken;
use crate::model::Graph;

/// The share of a run's time that exact inference may take, and one thread's rough speed at it.
const EXACT_SHARE: f64 = 0.5;
pub const ENTRIES_PER_SECOND: f64 = 2.5e8;
/// Ordering costs microseconds an edge, so a component with more than this, or than the second for
/// each second of work that the run has, is ordered only if it is nearly a tree.
const MOST_EDGES: f64 = 60_000.0;
const EDGES_PER_SECOND: f64 = 15_000.0;
/// One with no more than this is ordered however short the run.
const FEW_EDGES: f64 = 1500.0;
/// For each second of work, the search for a better order takes as long as min-fill does on this
/// many edges.
const RETRY_EDGES: f64 = 25_000.0;

/// A tree with fewer entries than this is too small to be worth a closer look at its cost.
const SLIGHT_WORK: f64 = 1e5;
/// The factors and messages that go into a table, in the usual tree.
const USUAL_INPUTS: f64 = 4.0;
/// The entries that take as long as a factor takes in each case of a cutset.
const CASE_WORK: f64 = 50.0;
/// A tree that would hold up to this many times the memory is tried with a cutset.
const CONDITIONED_MEMORY: f64 = 256.0;

/// What exact inference may take, and for what.
#[derive(Clone, Copy)]
pub struct Allowance {
    pub budget: Budget,
    /// In a component.
    pub most_variables: usize,
    pub may_condition: bool,
    /// All the work that the run has, of which a share goes into the search for orders.
    pub seconds: f64,
}

impl Allowance {
    /// The usual one, for a run with this many seconds of work.
    pub fn new(options: &Options, seconds: f64) -> Self {
        let budget = Budget {
            width: usize::MAX,
            work: EXACT_SHARE * seconds * ENTRIES_PER_SECOND,
            memory: options.memory() / 3.0 / size_of::<f64>() as f64,
        };
        Self { budget, most_variables: usize::MAX, may_condition: true, seconds }
    }
}

/// The components that are to be solved, as one forest.
#[derive(Default)]
pub struct Solvable {
    /// The first `cutset` are conditioned on, and the rest are eliminated from the last.
    pub order: Vec<u32>,
    pub cutset: usize,
    /// For one case of the cutset.
    pub work: f64,
    memory: f64,
}

impl Solvable {
    /// The cheapest components share the budget first, and the costliest may have a cutset.
    pub fn find(graph: &Graph, allowance: Allowance, cancel: &CancelToken) -> Self {
        let mut orderings = order_components(graph, allowance, cancel);
        let mut cheapest: Vec<usize> = (0..orderings.len()).collect();
        cheapest.sort_by_key(|&index| orderings[index].work as u64);
        let (mut solvable, budget) = (Self::default(), allowance.budget);
        let mut total = 0.0;
        cheapest.retain(|&index| {
            total += orderings[index].work;
            total <= budget.work
        });
        let is_large = |index: &mut usize| orderings[*index].memory() > ROOMY.min(budget.memory);
        let large = if allowance.may_condition { cheapest.pop_if(is_large) } else { None };
        let large = large.map(|index| std::mem::take(&mut orderings[index]));

        let mut is_taken = vec![false; orderings.len()];
        for index in cheapest {
            if solvable.memory + orderings[index].memory() <= budget.memory {
                solvable.work += orderings[index].work;
                solvable.memory += orderings[index].memory();
                is_taken[index] = true;
            }
        }
        let taken = orderings.into_iter().zip(is_taken).filter(|(_, is_taken)| *is_taken);
        solvable.order = taken.flat_map(|(ordering, _)| ordering.order).collect();
        if let Some(ordering) = large {
            solvable.add_large(graph, ordering, budget);
        }
        solvable
    }

    /// Adds a component with a cutset, if there is the work to solve everything for each case. Or
    /// else adds it whole, if it fits.
    fn add_large(&mut self, graph: &Graph, whole: Ordering, budget: Budget) {
        let memory = budget.memory - self.memory;
        let mut choices = Vec::from_iter(choose_cutset(graph, &whole.order, memory));
        if whole.memory() <= memory {
            // Everything else would be solved again for each case.
            choices.retain(|_| 100.0 * self.work < whole.work);
            choices.push((Vec::new(), whole));
        }
        for (cutset, rest) in choices {
            let cases: f64 = cutset.iter().map(|&own| graph.cardinality(own) as f64).product();
            let work = self.work + true_work(graph, &rest.order);
            let in_all = cases * (work + CASE_WORK * graph.factor_count() as f64);
            if in_all + PAGE_COST * rest.memory() <= budget.work {
                self.order = [&cutset[..], &rest.order, &self.order].concat();
                (self.cutset, self.work) = (cutset.len(), work);
                return;
            }
        }
    }

    pub fn is_whole(&self, graph: &Graph) -> bool {
        self.order.len() == graph.variable_count()
    }
}

/// An order for each component that has one within the allowance.
fn order_components(graph: &Graph, allowance: Allowance, cancel: &CancelToken) -> Vec<Ordering> {
    let Allowance { mut budget, most_variables, may_condition, seconds } = allowance;
    if may_condition {
        budget.memory *= CONDITIONED_MEMORY;
    }
    graph.incidence();
    let components = graph.components();
    let total = graph.variable_count() as f64;
    let order = |index: usize| {
        let component = &components[index];
        let factors = component.iter().flat_map(|&variable| graph.factors_of(variable));
        let (ends, arity) = factors
            .fold((0, 0), |(ends, arity), f| (ends + f.scope.len() - 1, f.scope.len().max(arity)));
        let (edges, variables) = (ends as f64 / 2.0, component.len() as f64);
        let most_edges =
            (EDGES_PER_SECOND * seconds).clamp(FEW_EDGES, MOST_EDGES).max(1.25 * variables);
        let hopeless = arity > budget.width.min(32) + 1 || edges > most_edges;
        if hopeless || component.len() > most_variables || cancel.is_canceled() {
            return None;
        }
        let retries = RETRY_EDGES * seconds.min(600.0) * (variables / total) / (edges + 1.0);
        let ordering =
            MarkovNetwork::new(graph, component).order(budget, retries as usize, cancel)?;
        let work = if ordering.work > SLIGHT_WORK {
            true_work(graph, &ordering.order)
        } else {
            ordering.work
        };
        Some(ordering.with_work(work))
    };
    (0..components.len()).into_par_iter().filter_map(order).collect()
}

/// The entries of a tree's tables, each counted more where many inputs go into it, as at a hub.
fn true_work(graph: &Graph, order: &[u32]) -> f64 {
    let (cliques, mut children, mut work) =
        (Cliques::eliminate(graph, order), vec![0; order.len()], 0.0);
    for (clique, &variable) in order.iter().enumerate().rev() {
        let separator = cliques.separator(clique);
        let is_own = |scope: &[u32]| {
            scope.len() > 1
                && scope.iter().all(|&other| cliques.place(other) <= Some(clique as u32))
        };
        let inputs = children[clique]
            + graph.factors_of(variable).filter(|factor| is_own(factor.scope)).count();
        work += graph.cardinality(variable) as f64
            * cliques.states_of(graph, separator)
            * (inputs as f64 / USUAL_INPUTS).max(1.0);
        if let [parent, _, ..] = separator {
            children[*parent as usize] += 1;
        }
    }
    work
}
