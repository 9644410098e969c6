//! A dense model's bonds as a full matrix, in *panels* of a few consecutive rows.
//!
//! A panel's rows share each read of a neighbor, and need no list of their neighbors. So a bond
//! costs one multiplication and addition, as in a product of matrices.

use std::ops::Range;

use crate::model::Graph;

pub const PANEL: usize = 8;
/// Rough nanoseconds for one entry of the matrix, at one state.
pub const ENTRY_COST: f64 = 0.17;
/// The share of all pairs of variables that must have a bond.
const LEAST_DENSITY: f64 = 0.3;
const FEWEST_VARIABLES: usize = 32;

pub struct BondPanels {
    /// Every variable has this many.
    pub states: usize,
    variables: usize,
    /// By panel, column and row.
    weights: Vec<[f32; PANEL]>,
    /// By panel: its other columns are zeros.
    pub columns: Vec<Range<usize>>,
}

impl BondPanels {
    /// Whether a graph with this many bonds is dense, with equally many states in each variable.
    pub fn suit(graph: &Graph, bonds: usize) -> bool {
        let (variables, cardinalities) = (graph.variable_count(), graph.cardinalities());
        variables >= FEWEST_VARIABLES
            && 2.0 * bonds as f64 >= LEAST_DENSITY * (variables as f64).powi(2)
            && cardinalities.iter().all(|&states| states == cardinalities[0] && states > 1)
    }

    /// From each bond's ends and weight.
    pub fn new(graph: &Graph, edges: impl Iterator<Item = ([u32; 2], f32)>) -> Self {
        let (variables, states) = (graph.variable_count(), graph.cardinality(0));
        let mut weights = vec![[0.0; PANEL]; variables.div_ceil(PANEL) * variables];
        for (ends, weight) in edges {
            let [first, second] = ends.map(|end| end as usize);
            for (row, column) in [(first, second), (second, first)] {
                weights[row / PANEL * variables + column][row % PANEL] += weight;
            }
        }
        let in_use = |panel: &[[f32; PANEL]]| {
            let is_used = |column: &[f32; PANEL]| *column != [0.0; PANEL];
            let end = panel.iter().rposition(is_used).map_or(0, |last| last + 1);
            panel.iter().position(is_used).unwrap_or(0)..end
        };
        let columns = weights.chunks(variables).map(in_use).collect();
        Self { states, variables, weights, columns }
    }

    /// By column.
    #[inline(always)]
    pub fn weights(&self, panel: usize) -> &[[f32; PANEL]] {
        &self.weights[panel * self.variables..][..self.variables]
    }

    #[inline(always)]
    pub fn rows(&self, panel: usize) -> Range<usize> {
        panel * PANEL..self.variables.min((panel + 1) * PANEL)
    }
}
