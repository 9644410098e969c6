//! What the formats that hold nothing but tables share.

use crate::error::{Result, ensure};
use crate::model::{Graph, Model, ModelBuilder};

/// Fails on a long clause, whose table would have 2^n entries.
pub fn check(graph: &Graph) -> Result<()> {
    let longest =
        graph.factors().filter(|factor| factor.is_clause()).map(|factor| factor.scope.len()).max();
    ensure!(
        longest.is_none(),
        "the model has a clause of {} variables, and this \
         format holds only tables: write a .hbg file",
        longest.unwrap_or(0)
    );
    Ok(())
}

/// The model for a format that has no evidence and no empty scopes, and knows a variable only by
/// its factors. An observation becomes a factor, and constant factors are left out.
pub fn self_contained(model: &Model) -> Result<Graph> {
    let graph = &model.graph;
    check(graph)?;
    let mut builder = ModelBuilder::with_variables(graph.cardinalities().to_vec());
    for factor in graph.factors().filter(|factor| !factor.scope.is_empty()) {
        builder.copy(factor, factor.scope);
    }
    for variable in graph.variables() {
        let observed = model.evidence.get(&variable);
        if observed.is_some() || graph.incidence()[variable as usize].is_empty() {
            let log = |state| {
                if observed.is_none_or(|&seen| seen == state) { 0.0 } else { f64::NEG_INFINITY }
            };
            builder.table(
                &[variable],
                &Vec::from_iter((0..graph.cardinalities()[variable as usize]).map(log)),
            )?;
        }
    }
    Ok(builder.graph())
}

/// What to subtract from a table's logs so that other tools can read its weights as doubles.
/// Scaling a table changes log-weights, but not the distribution.
pub fn table_shift(logs: &[f64]) -> f64 {
    let peak = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    if peak.abs() < 700.0 { 0.0 } else { peak }
}
