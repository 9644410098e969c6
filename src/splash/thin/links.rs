//! A pairwise model's tables as weights, each from both of its ends.

use rustc_hash::FxHashMap;

use crate::junction::extent;
use crate::model::{Factor, Graph, Lists};

/// The doubles in a vector, and so the most states.
pub const ROW: usize = 8;
/// The most variables in a separator.
pub const AXES: usize = 3;
/// No product may fall outside 2 to the ± this.
const MAX_DEPTH: f64 = 480.0;

/// A table, as one of its ends sees it.
#[derive(Clone, Copy)]
pub struct Link {
    pub other: u32,
    /// Where it starts with a row for each own state, and with a row for each of the other's.
    pub by_own: u32,
    pub by_other: u32,
}

pub struct ThinModel {
    /// Every variable counts as having this many. Those that it lacks have weight 0.
    pub states: usize,
    /// By variable.
    pub links: Lists<Link>,
    /// The product of each variable's unary factors, and then the tables. All have a peak of 1. A
    /// whole vector can be read from any row.
    pub weights: Vec<f64>,
}

impl ThinModel {
    /// `None` if the graph has larger factors, more states, zeros, or weights that could underflow.
    pub fn new(graph: &Graph) -> Option<Self> {
        let states = (*graph.cardinalities().iter().max()? as usize).max(2);
        let is_general = |factor: Factor<'_>| factor.scope.len() > 2 || factor.is_clause();
        if states > ROW || graph.has_zeros() || graph.factors().any(is_general) {
            return None;
        }
        let weights = vec![0.0; graph.variable_count() * states];
        let mut model = Self { states, links: Lists::default(), weights };
        let (mut known, mut links, mut unary) = (FxHashMap::default(), Vec::new(), Vec::new());
        let (mut strongest_pull, mut strongest_bias) = (0.0f64, 0.0f64);
        for variable in graph.variables() {
            let mut pull = 0.0;
            unary.clear();
            unary.resize(graph.cardinality(variable), 0.0);
            for factor in graph.factors_of(variable) {
                let [first, second] = *factor.scope else {
                    factor.add_conditional(variable, |_| 0, &mut unary);
                    continue;
                };
                let shape = [first, second].map(|end| graph.cardinality(end));
                let store = || model.store(factor.table(), shape[1]);
                let (mut starts, depth) =
                    *known.entry((factor.offset, shape)).or_insert_with(store);
                if variable == second {
                    starts.reverse();
                }
                let [by_own, by_other] = starts;
                links.push(Link { other: first ^ second ^ variable, by_own, by_other });
                pull += depth;
            }
            model.links.push(links.drain(..));
            let (peak, depth) = extent(&unary);
            for (weight, log) in model.weights[variable as usize * states..].iter_mut().zip(&unary)
            {
                *weight = (log - peak).exp();
            }
            (strongest_pull, strongest_bias) =
                (strongest_pull.max(pull), strongest_bias.max(depth));
        }
        model.weights.extend([0.0; ROW]);
        // However large the tree, a clique's table varies only by the factors on its own variables.
        let depth = (AXES + 1) as f64 * strongest_pull + strongest_bias;
        (depth <= MAX_DEPTH && model.weights.len() <= u32::MAX as usize).then_some(model)
    }

    /// Appends a table and its transpose. Returns where they start, and its depth in bits.
    fn store(&mut self, logs: &[f64], columns: usize) -> ([u32; 2], f64) {
        let (first, states, (peak, depth)) = (self.weights.len(), self.states, extent(logs));
        let transpose = first + states * states;
        self.weights.resize(transpose + states * states, 0.0);
        for (index, log) in logs.iter().enumerate() {
            let (row, column, weight) = (index / columns, index % columns, (log - peak).exp());
            self.weights[first + row * states + column] = weight;
            self.weights[transpose + column * states + row] = weight;
        }
        ([first as u32, transpose as u32], depth)
    }
}
