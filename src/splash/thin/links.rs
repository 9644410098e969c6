//! A pairwise model's tables as weights, each from both of its ends.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::junction::extent;
use crate::machine::{limits, pages};
use crate::model::{Factor, Graph, Lists};

/// The doubles in a vector, and so the most states.
pub const ROW: usize = 8;
/// The most variables in a separator.
pub const AXES: usize = 3;
/// No product may fall outside 2 to the ± this.
const MAX_DEPTH: f64 = 480.0;
/// The tables that are worth handing to another thread.
const GRAIN: usize = 1 << 12;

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
    /// `None` if the graph has larger factors, more states, zeros, weights that could underflow, or
    /// too many for the memory.
    pub fn new(graph: &Graph) -> Option<Self> {
        let states = (*graph.cardinalities().iter().max()? as usize).max(2);
        let is_general = |factor: Factor<'_>| factor.scope.len() > 2 || factor.is_clause();
        if states > ROW || graph.has_zeros() || graph.factors().any(is_general) {
            return None;
        }
        let (tables, originals) = distinct_tables(graph);
        let first_table = graph.variable_count() * states;
        let len = first_table + originals.len() * 2 * states * states + ROW;
        let bytes = len * size_of::<f64>() + graph.arrays().scopes.len() * size_of::<Link>();
        if len > u32::MAX as usize || 2 * bytes as u64 > limits::memory() {
            return None;
        }

        let mut weights = pages::zeroed(len);
        let (biases, pairs) = weights[..len - ROW].split_at_mut(first_table);
        let store = |(both, &index): (&mut [f64], &u32)| store(graph.factor(index), states, both);
        let pairs = pairs.par_chunks_mut(2 * states * states).zip(&originals);
        let depths: Vec<f64> = pairs.with_min_len(GRAIN).map(store).collect();

        let (mut links, mut own_links, mut unary) = (Lists::default(), Vec::new(), Vec::new());
        let (mut strongest_pull, mut strongest_bias) = (0.0f64, 0.0f64);
        for (variable, biases) in graph.variables().zip(biases.chunks_mut(states)) {
            let mut pull = 0.0;
            unary.clear();
            unary.resize(graph.cardinality(variable), 0.0);
            for &index in &graph.incidence()[variable as usize] {
                let (factor, table) = (graph.factor(index), tables[index as usize] as usize);
                let [first, second] = *factor.scope else {
                    factor.add_conditional(variable, |_| 0, &mut unary);
                    continue;
                };
                let start = |side: bool| {
                    (first_table + (2 * table + usize::from(side)) * states * states) as u32
                };
                let (by_own, by_other) = (start(variable == second), start(variable == first));
                own_links.push(Link { other: first ^ second ^ variable, by_own, by_other });
                pull += depths[table];
            }
            links.push(own_links.drain(..));
            let (peak, depth) = extent(&unary);
            for (weight, log) in biases.iter_mut().zip(&unary) {
                *weight = (log - peak).exp();
            }
            (strongest_pull, strongest_bias) =
                (strongest_pull.max(pull), strongest_bias.max(depth));
        }
        // However large the tree, a clique's table varies only by the factors on its own variables.
        let depth = (AXES + 1) as f64 * strongest_pull + strongest_bias;
        (depth <= MAX_DEPTH).then_some(Self { states, links, weights })
    }

    /// Rough nanoseconds to grow, calibrate and draw a tree, for each of its variables.
    pub fn update_cost(&self) -> f64 {
        250.0 + 2.0 * self.states.pow(AXES as u32) as f64
    }
}

/// By factor on two variables: the number of its table. And by table: a factor that has it.
fn distinct_tables(graph: &Graph) -> (Vec<u32>, Vec<u32>) {
    let (mut tables, mut originals) = (pages::zeroed(graph.factor_count()), Vec::new());
    let (mut known, mut newest) = (FxHashMap::default(), None);
    for (index, factor) in (0..).zip(graph.factors()) {
        let [first, second] = *factor.scope else { continue };
        let mut add = || {
            originals.push(index);
            originals.len() as u32 - 1
        };
        // A table past all earlier ones is new. Most of those never recur, so it is not indexed.
        tables[index as usize] = if newest < Some(factor.offset) {
            newest = Some(factor.offset);
            add()
        } else {
            let shape = [first, second].map(|end| graph.cardinality(end));
            *known.entry((factor.offset, shape)).or_insert_with(add)
        };
    }
    (tables, originals)
}

/// Writes a factor's table and its transpose into `both`, and returns its depth in bits.
fn store(factor: Factor<'_>, states: usize, both: &mut [f64]) -> f64 {
    let (logs, columns) = (factor.table(), factor.cardinalities().last().expect("two variables"));
    let ((peak, depth), (table, transpose)) = (extent(logs), both.split_at_mut(states * states));
    for (row, logs) in logs.chunks(columns).enumerate() {
        for (column, log) in logs.iter().enumerate() {
            let weight = (log - peak).exp();
            table[row * states + column] = weight;
            transpose[column * states + row] = weight;
        }
    }
    depth
}
