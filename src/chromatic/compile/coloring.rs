//! Colors the Markov random field so that no two neighbors share a color.

use petgraph::algo::dsatur_coloring;
use petgraph::graph::{NodeIndex, UnGraph};

use super::order::{Order, WARM};
use crate::machine::pages;
use crate::model::Graph;

/// DSatur is serial and takes about 200 bytes a node, so larger fields are colored greedily.
const DSATUR_VARIABLES: usize = 50_000;
const DSATUR_EDGES: usize = 500_000;

/// A color for each variable, counted from 0. A bipartite field gets two.
pub fn color(graph: &Graph, order: &Order) -> Vec<u32> {
    let fewer = |a: Vec<u32>, b: Vec<u32>| if count(&b) < count(&a) { b } else { a };
    let mut colors = greedy(graph, order);
    // In breadth-first order, the greedy coloring of a bipartite graph is its two-coloring.
    if count(&colors) > 2 && order.is_natural() {
        colors = fewer(colors, greedy(graph, &Order::breadth_first(graph)));
    }
    if count(&colors) > 3 && fits_dsatur(graph) {
        colors = fewer(colors, dsatur(graph));
    }
    colors
}

pub fn count(colors: &[u32]) -> usize {
    colors.iter().max().map_or(0, |&last| last as usize + 1)
}

fn greedy(graph: &Graph, order: &Order) -> Vec<u32> {
    const NONE: u32 = u32::MAX;
    let mut colors = pages::with_capacity(graph.variable_count());
    colors.resize(graph.variable_count(), NONE);
    // By color: the latest variable that found it on a neighbor.
    let mut denied_to: Vec<u32> = Vec::new();
    let incidence = graph.incidence();
    let (starts, scopes): (&[u32], &[u32]) = (&graph.arrays().scope_starts, &graph.arrays().scopes);
    let mut paint = |colors: &mut [u32], variable: u32| {
        for &factor in &incidence[variable as usize] {
            let span = starts[factor as usize] as usize..starts[factor as usize + 1] as usize;
            // The variable itself has no color yet.
            for &member in &scopes[span] {
                if let Some(denied) = denied_to.get_mut(colors[member as usize] as usize) {
                    *denied = variable;
                }
            }
        }
        let free = denied_to.iter().position(|&denied| denied != variable).unwrap_or_else(|| {
            denied_to.push(NONE);
            denied_to.len() - 1
        });
        colors[variable as usize] = free as u32;
    };
    for tile in (0..order.tile_count()).map(|tile| order.tile(tile)) {
        order.pass_over(graph, tile.len());
        for variables in tile.chunks(WARM) {
            if !order.is_natural() {
                graph.warm(variables, |v| colors[v as usize]);
            }
            for &variable in variables {
                paint(&mut colors, variable);
            }
        }
    }
    colors
}

fn fits_dsatur(graph: &Graph) -> bool {
    let pairs = |arity: usize| arity * arity.saturating_sub(1) / 2;
    graph.variable_count() <= DSATUR_VARIABLES
        && graph.factors().map(|factor| pairs(factor.scope.len())).sum::<usize>() <= DSATUR_EDGES
}

fn dsatur(graph: &Graph) -> Vec<u32> {
    let mut field: UnGraph<(), ()> = UnGraph::default();
    let nodes: Vec<NodeIndex> = graph.variables().map(|_| field.add_node(())).collect();
    let mut blanket = Vec::new();
    for variable in graph.variables() {
        graph.blanket(variable, &mut blanket);
        for &neighbor in blanket.iter().filter(|&&neighbor| neighbor < variable) {
            field.add_edge(nodes[variable as usize], nodes[neighbor as usize], ());
        }
    }
    let (colors, _) = dsatur_coloring(&field);
    nodes.iter().map(|node| colors[node] as u32).collect()
}
