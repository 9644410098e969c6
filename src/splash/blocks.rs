//! Splashes as large as a junction tree can hold, with a small cutset conditioned on.
//!
//! Growth from a root gives a poor elimination order. These are ordered by min-fill, once, from the
//! model alone, and then drawn again and again.

use rayon::prelude::*;

use super::focused::Region;
use crate::error::Result;
use crate::junction::Cliques;
use crate::machine::CancelToken;
use crate::model::Graph;

#[derive(Clone, Default)]
pub struct Blocks {
    pub trees: Vec<Cliques>,
    /// The mean table entries of a tree.
    pub work: f64,
    pub width: usize,
}

impl Blocks {
    /// `table` is the most entries in one table.
    pub fn new(graph: &Graph, count: usize, table: f64, cancel: &CancelToken) -> Result<Self> {
        let tree = |mut region: Region| {
            region.variables.reverse();
            Cliques::eliminate(graph, &region.variables)
        };
        let regions = Region::around_cutsets(graph, count, table, cancel)?;
        let trees: Vec<Cliques> = regions.into_par_iter().map(tree).collect();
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
        Ok(Self { work: work / count as f64, width, trees })
    }
}
