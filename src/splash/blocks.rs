//! Splashes as large as a junction tree can hold, with a small cutset conditioned on.
//!
//! Growth from a root gives a poor elimination order. These are ordered by min-fill, once, from the
//! model alone, and then drawn again and again.

use rayon::prelude::*;

use crate::junction::Cliques;
use crate::junction::ordering::MarkovNetwork;
use crate::model::Graph;

#[derive(Default)]
pub struct Blocks {
    pub trees: Vec<Cliques>,
    /// The mean table entries of a tree.
    pub work: f64,
    pub width: usize,
}

impl Blocks {
    pub fn new(graph: &Graph, count: usize, table: f64) -> Self {
        if count == 0 {
            return Self::default();
        }
        let network = MarkovNetwork::new(graph, &Vec::from_iter(graph.variables()));
        let orderings: Vec<_> =
            (0..count as u64).into_par_iter().map(|seed| network.block(table, seed)).collect();
        let trees: Vec<Cliques> = orderings
            .par_iter()
            .map(|ordering| Cliques::eliminate(graph, &ordering.order))
            .collect();
        let separators = || {
            trees.iter().flat_map(|tree| {
                (0..tree.len()).map(move |clique| (tree, clique, tree.separator(clique)))
            })
        };
        let work: f64 = separators()
            .map(|(tree, clique, separator)| {
                graph.cardinality(tree.variables()[clique]) as f64
                    * tree.states_of(graph, separator)
            })
            .sum();
        let width = separators().map(|(_, _, separator)| separator.len()).max().unwrap_or(0);
        Self { work: work / count as f64, width, trees }
    }
}
