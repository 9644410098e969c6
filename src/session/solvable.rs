//! Finds the components of a graph that one junction tree can solve.

use rayon::prelude::*;

use crate::junction::{Budget, Cliques, MarkovNetwork, Ordering};
use crate::machine::CancelToken;
use crate::model::Graph;

/// Ordering costs microseconds an edge, so a component with more than this, or than the second for
/// each second of work that the run has, is ordered only if it is nearly a tree.
const MOST_EDGES: f64 = 60_000.0;
const EDGES_PER_SECOND: f64 = 15_000.0;
/// One with no more than this is ordered however short the run.
const FEW_EDGES: f64 = 1500.0;
/// Retries of min-fill order about this many edges for each second of work that the run has.
const RETRY_EDGES: f64 = 25_000.0;

/// A tree with fewer entries than this is too small to be worth a closer look at its cost.
const SLIGHT_WORK: f64 = 1e5;
/// The factors and messages that go into a table, in the usual tree.
const USUAL_INPUTS: f64 = 4.0;

/// For each component, its order if it is to be solved. The cheapest share the budget first.
/// `seconds` is all the work that the run has.
pub fn solvable_components(
    graph: &Graph,
    budget: Budget,
    most_variables: usize,
    seconds: f64,
    cancel: &CancelToken,
) -> Vec<Option<Ordering>> {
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
    let mut orderings: Vec<Option<Ordering>> =
        (0..components.len()).into_par_iter().map(order).collect();

    let mut cheapest: Vec<&mut Option<Ordering>> = orderings.iter_mut().collect();
    cheapest.sort_by_key(|ordering| ordering.as_ref().map(|ordering| ordering.work as u64));
    let mut left = budget;
    for slot in cheapest {
        let Some(ordering) = slot else { continue };
        if ordering.work > left.work || ordering.memory() > left.memory {
            *slot = None;
        } else {
            left.work -= ordering.work;
            left.memory -= ordering.memory();
        }
    }
    orderings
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
