//! Whether the total influence on a variable is over some limit, for every variable of a large
//! graph.
//!
//! One quick pass over the factors bounds all the totals. Only where that bound is over the limit
//! is the variable's row worked out.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::influence::RowReader;
use crate::lanes::simd::prefetch;
use crate::machine::pages;
use crate::model::{Factor, Graph, Strip, StripShape, VALUES_AHEAD};

/// The variables that are worth handing to another thread.
const GRAIN: usize = 1 << 12;
/// The bound of a table with more entries than this is remembered.
const SMALL_TABLE: usize = 64;
/// A sum is raised by this for each term, so that it stays a bound however it is rounded.
const ROUNDED_UP: f32 = 1.0 + 2.0 * f32::EPSILON;

/// Its methods take the graph that it was made for.
pub struct TotalInfluence {
    /// By variable.
    bounds: Vec<f32>,
    highest: f32,
}

impl TotalInfluence {
    pub fn new(graph: &Graph) -> Self {
        let (mut bounds, mut known) = (pages::zeroed(graph.variable_count()), FxHashMap::default());
        let mut add = |variable: u32, influence: f32| {
            let bound: &mut f32 = &mut bounds[variable as usize];
            *bound = (*bound + influence) * ROUNDED_UP;
        };
        for Strip { factors, offsets, shape, .. } in graph.strips() {
            match shape {
                StripShape::Unary(_) => {}
                StripShape::Pairs(ends) if graph.is_binary() => {
                    let values: &[f64] = &graph.arrays().values;
                    for (&[first, second], &offset) in ends.iter().zip(offsets) {
                        prefetch(values, offset as usize + VALUES_AHEAD);
                        let influence = above_tanh(binary_delta(&values[offset as usize..][..4]));
                        add(first, influence as f32);
                        add(second, influence as f32);
                    }
                }
                _ => {
                    let factors = factors.map(|index| graph.factor(index));
                    for factor in factors.filter(|factor| factor.scope.len() > 1) {
                        let logs = factor.log_weights();
                        let bound = || pair_bound(factor, logs);
                        let each = if logs.len() > SMALL_TABLE {
                            *known.entry((factor.offset, logs.len())).or_insert_with(bound)
                        } else {
                            bound()
                        };
                        for &variable in factor.scope {
                            add(variable, (each * (factor.scope.len() - 1) as f64) as f32);
                        }
                    }
                }
            }
        }
        // Floats that are not negative order as their bits do.
        let highest =
            f32::from_bits(bounds.iter().fold(0, |most, bound| most.max(bound.to_bits())));
        Self { bounds, highest }
    }

    /// Of the quick bounds.
    pub fn highest(&self) -> f64 {
        self.highest.into()
    }

    /// The quick bound.
    pub fn at_most(&self, variable: u32) -> f64 {
        self.bounds[variable as usize].into()
    }

    /// A test of one variable after another.
    pub fn is_over(&self, graph: &Graph, limit: f64) -> impl FnMut(u32) -> bool {
        let mut reader = RowReader::default();
        move |variable| {
            if self.at_most(variable) <= limit {
                return false;
            }
            let total: f64 = reader.row(graph, variable).map(|entry| entry.1).sum();
            total > limit || total.is_nan()
        }
    }

    /// Among all the variables.
    pub fn is_anywhere_over(&self, graph: &Graph, limit: f64) -> bool {
        let suspects = graph.variables().filter(|&variable| self.at_most(variable) > limit);
        self.highest() > limit && self.any_over(graph, &Vec::from_iter(suspects), limit)
    }

    pub fn any_over(&self, graph: &Graph, variables: &[u32], limit: f64) -> bool {
        let any_in = |chunk: &[u32]| chunk.iter().copied().any(self.is_over(graph, limit));
        let is_cleared = |&variable: &u32| self.at_most(variable) <= limit;
        if variables.len() <= GRAIN {
            return any_in(variables);
        } else if variables.iter().all(is_cleared) {
            return false;
        }
        graph.incidence();
        variables.par_chunks(GRAIN).any(|chunk| {
            graph.pass_over(chunk.len());
            any_in(chunk)
        })
    }
}

/// A bound on tanh(Δ/4) between any two variables of a factor with these log-weights.
#[inline]
fn pair_bound(factor: Factor<'_>, logs: &[f64]) -> f64 {
    let delta = match *logs {
        [_, _, _, _] if factor.cardinalities().eq([2, 2]) => binary_delta(logs),
        _ => {
            let widen = |(low, high): (f64, f64), &log: &f64| (low.min(log), high.max(log));
            let (low, high) = logs.iter().fold((f64::INFINITY, f64::NEG_INFINITY), widen);
            2.0 * (high - low)
        }
    };
    above_tanh(delta)
}

#[inline]
fn binary_delta(logs: &[f64]) -> f64 {
    ((logs[0] - logs[1]) - (logs[2] - logs[3])).abs()
}

/// A Padé approximant that lies above tanh(Δ/4). Zeros make it NaN, which `min` passes over.
#[inline]
fn above_tanh(delta: f64) -> f64 {
    let x = delta / 4.0;
    (x * (15.0 + x * x) / (15.0 + 6.0 * x * x)).min(1.0)
}
