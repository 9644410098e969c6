//! The variables whose bias is bounded, with their weights.

use crate::error::{Result, bail, ensure};
use crate::model::{Model, Reduced};

/// The bound on the bias that is aimed for, unless another is given.
pub const EPSILON: f64 = 0.01;

/// The vector d of the paper, as its positive entries in increasing order of variable.
pub type Targets = [(u32, f64)];

/// Checks a model's weighted targets and renumbers them for its free graph. None given means all.
pub fn resolve_targets(
    model: &Model,
    reduced: &Reduced,
    given: &[(usize, f64)],
) -> Result<Vec<(u32, f64)>> {
    if given.is_empty() {
        return Ok(reduced.graph.variables().map(|variable| (variable, 1.0)).collect());
    }
    let mut targets = Vec::new();
    for &(variable, weight) in given {
        ensure!(
            variable < model.variable_count(),
            "unknown target {variable}: the model has {} variables",
            model.variable_count()
        );
        let name = model.names.variable(variable);
        ensure!(
            (0.0..=1e100).contains(&weight),
            "the weight of target {name} is {weight}: it must be finite and not negative"
        );
        match reduced.place(variable) {
            Some(place) if weight > 0.0 => targets.push((place, weight)),
            Some(_) => {}
            None if model.evidence.contains_key(&(variable as u32)) => {
                bail!("target {name} is observed, so there is nothing to estimate")
            }
            None => {
                bail!("target {name} has only one possible state, so there is nothing to estimate")
            }
        }
    }
    ensure!(!targets.is_empty(), "every target has weight zero");
    targets.sort_by(|a, b| a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)));
    targets.dedup_by_key(|target| target.0);
    Ok(targets)
}
