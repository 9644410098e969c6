//! A graph's tables, scaled to a peak of 1, both as logs and exponentiated.

use std::f64::consts::LOG2_E;

use rustc_hash::FxHashMap;

use crate::model::Graph;

pub struct Weights {
    pub graph: Graph,
    logs: Vec<f64>,
    linear: Vec<f64>,
    /// By factor.
    pub tables: Vec<ScaledTable>,
}

#[derive(Clone, Copy)]
pub struct ScaledTable {
    pub start: usize,
    /// No positive entry is under 2 to the minus this.
    pub depth: f64,
}

impl Weights {
    pub fn new(graph: &Graph) -> Self {
        graph.incidence();
        let mut logs: Vec<f64> = Vec::new();
        let mut known: FxHashMap<(u32, usize), ScaledTable> = FxHashMap::default();
        let mut newest = None;
        let mut tables = Vec::with_capacity(graph.factor_count());
        for factor in graph.factors() {
            let source = factor.log_weights();
            let mut copy = || {
                let (peak, depth) = extent(source);
                let table = ScaledTable { start: logs.len(), depth };
                logs.extend(source.iter().map(|log| log - peak));
                table
            };
            // A table past all earlier ones is new. Most of those never recur, so it is not
            // indexed.
            tables.push(if newest < Some(factor.offset) {
                newest = Some(factor.offset);
                copy()
            } else {
                *known.entry((factor.offset, source.len())).or_insert_with(copy)
            });
        }
        let linear = logs.iter().map(|log| log.exp()).collect();
        Self { graph: graph.clone(), logs, linear, tables }
    }

    #[inline]
    pub fn in_form(&self, logs: bool) -> &[f64] {
        if logs { &self.logs } else { &self.linear }
    }
}

/// The largest of some logs, and how many bits under it the smallest finite one lies.
pub fn extent(logs: &[f64]) -> (f64, f64) {
    let finite = logs.iter().filter(|log| log.is_finite());
    let widen = |(low, high): (f64, f64), &log: &f64| (low.min(log), high.max(log));
    let (low, high) = finite.fold((f64::INFINITY, f64::NEG_INFINITY), widen);
    (high, (high - low) * LOG2_E)
}
