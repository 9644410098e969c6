//! Whether the total influence on a variable is over some limit, for every variable of a large
//! graph.
//!
//! One quick pass over the factors bounds all the totals. Only where that bound is over the limit
//! is the variable's row worked out.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::influence::RowReader;
use crate::model::{Factor, Graph};

/// The variables that are worth handing to another thread.
const GRAIN: usize = 1 << 12;
/// The bound of a table with more entries than this is remembered.
const SMALL_TABLE: usize = 64;
/// A sum is raised by this before it is rounded, so that it stays a bound.
const ROUNDED_UP: f64 = 1.0 + f32::EPSILON as f64;

pub struct TotalInfluence {
    graph: Graph,
    /// By variable.
    bounds: Vec<f32>,
}

impl TotalInfluence {
    pub fn new(graph: &Graph) -> Self {
        let (mut bounds, mut known) = (vec![0.0f32; graph.variable_count()], FxHashMap::default());
        for factor in graph.factors().filter(|factor| factor.scope.len() > 1) {
            let logs = factor.log_weights();
            let each = if logs.len() > SMALL_TABLE {
                *known
                    .entry((factor.offset, logs.len()))
                    .or_insert_with(|| pair_bound(factor, logs))
            } else {
                pair_bound(factor, logs)
            };
            let influence = each * (factor.scope.len() - 1) as f64;
            for &variable in factor.scope {
                let bound = &mut bounds[variable as usize];
                *bound = ((f64::from(*bound) + influence) * ROUNDED_UP) as f32;
            }
        }
        Self { graph: graph.clone(), bounds }
    }

    /// The quick bound.
    pub fn at_most(&self, variable: u32) -> f64 {
        self.bounds[variable as usize].into()
    }

    /// A test of one variable after another.
    pub fn is_over(&self, limit: f64) -> impl FnMut(u32) -> bool {
        let mut reader = RowReader::default();
        move |variable| {
            if self.at_most(variable) <= limit {
                return false;
            }
            let total: f64 = reader.row(&self.graph, variable).map(|entry| entry.1).sum();
            total > limit || total.is_nan()
        }
    }

    pub fn any_over(&self, variables: &[u32], limit: f64) -> bool {
        let any_in = |chunk: &[u32]| chunk.iter().copied().any(self.is_over(limit));
        if variables.len() <= GRAIN {
            return any_in(variables);
        }
        self.graph.incidence();
        variables.par_chunks(GRAIN).any(any_in)
    }
}

/// A bound on tanh(Δ/4) between any two variables of a factor with these log-weights.
#[inline]
fn pair_bound(factor: Factor<'_>, logs: &[f64]) -> f64 {
    let delta = match *logs {
        [a, b, c, d] if factor.cardinalities().eq([2, 2]) => ((a - b) - (c - d)).abs(),
        _ => {
            let widen = |(low, high): (f64, f64), &log: &f64| (low.min(log), high.max(log));
            let (low, high) = logs.iter().fold((f64::INFINITY, f64::NEG_INFINITY), widen);
            2.0 * (high - low)
        }
    };
    // This Padé approximant lies above tanh. Zeros make it NaN, which `min` passes over.
    let x = delta / 4.0;
    (x * (15.0 + x * x) / (15.0 + 6.0 * x * x)).min(1.0)
}
