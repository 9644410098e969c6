//! Exact joint marginals of pairs.
//!
//! Two variables of one clique are read off its table. For any other pair, the tree is calibrated
//! again with the first variable held at each of its states.

use rustc_hash::FxHashMap;

use super::bucket::Semiring;
use super::calibrate::{Calibration, Halt};
use super::cliques::Cliques;
use super::schedule::Schedule;
use super::weights::Weights;
use crate::machine::CancelToken;
use crate::model::{Graph, ModelBuilder};

/// By pair, with the second variable changing fastest. Elimination is in reverse of `order`, which
/// lists every variable.
pub fn exact_pairs(
    graph: &Graph,
    order: &[u32],
    pairs: &[[u32; 2]],
    cancel: &CancelToken,
) -> Result<Vec<Vec<f64>>, Halt> {
    let cliques = Cliques::eliminate(graph, order);
    let clique_of = |variable: u32| cliques.place(variable).expect("the tree has every variable");
    // By the variable whose clique has them, with the other's axis there; and by first variable.
    let mut inside: FxHashMap<u32, Vec<(usize, usize)>> = FxHashMap::default();
    let mut apart: FxHashMap<u32, Vec<usize>> = FxHashMap::default();
    for (index, &[first, second]) in pairs.iter().enumerate() {
        let [own, other] =
            if clique_of(first) > clique_of(second) { [first, second] } else { [second, first] };
        let separator = cliques.separator(clique_of(own) as usize);
        match separator.iter().position(|&member| member == clique_of(other)) {
            Some(axis) => inside.entry(own).or_default().push((index, axis)),
            None => apart.entry(first).or_default().push(index),
        }
    }

    let mut joints = vec![Vec::new(); pairs.len()];
    let marginals = calibrate(graph, &cliques, cancel, |variable, joint_with| {
        for &(index, axis) in inside.get(&variable).into_iter().flatten() {
            let joint = normalized(&joint_with(axis));
            let is_first = pairs[index][0] == variable;
            joints[index] =
                if is_first { joint } else { transposed(&joint, graph.cardinality(variable)) };
        }
    })?;
    for (first, indices) in apart {
        for (state, &probability) in marginals[first as usize].iter().enumerate() {
            let mut given = None;
            if probability > 0.0 {
                given =
                    Some(calibrate(&holding(graph, first, state), &cliques, cancel, |_, _| ())?);
            }
            for &index in &indices {
                let second = &given.as_ref().unwrap_or(&marginals)[pairs[index][1] as usize];
                joints[index].extend(second.iter().map(|conditional| probability * conditional));
            }
        }
    }
    Ok(joints)
}

/// Returns each variable's marginal. `visit` gets each variable, and a function from an axis of its
/// separator to their joint weights.
fn calibrate(
    graph: &Graph,
    cliques: &Cliques,
    cancel: &CancelToken,
    mut visit: impl FnMut(u32, &dyn Fn(usize) -> Vec<f64>),
) -> Result<Vec<Vec<f64>>, Halt> {
    let (schedule, weights) = (Schedule::new(graph, cliques), Weights::new(graph));
    let mut calibration = Calibration::new(Semiring::SumProduct);
    let outside = |_| unreachable!("every variable is in the tree");
    calibration.collect(&schedule, &weights, outside, || cancel.is_canceled())?;
    let mut marginals = vec![Vec::new(); graph.variable_count()];
    calibration.distribute(
        &schedule,
        &weights,
        |variable, marginal, table| {
            marginals[variable as usize] = normalized(marginal);
            visit(variable, &|axis| table.joint_with(axis));
        },
        || cancel.is_canceled(),
    )?;
    Ok(marginals)
}

/// The graph with one more factor, which allows a variable only one state.
fn holding(graph: &Graph, variable: u32, state: usize) -> Graph {
    let mut builder = ModelBuilder::with_variables(graph.cardinalities().to_vec());
    for factor in graph.factors() {
        builder.copy(factor, factor.scope);
    }
    let mut logs = vec![f64::NEG_INFINITY; graph.cardinality(variable)];
    logs[state] = 0.0;
    builder.table(&[variable], &logs).expect("the table fits its variable");
    builder.graph()
}

fn normalized(weights: &[f64]) -> Vec<f64> {
    let total: f64 = weights.iter().sum();
    weights.iter().map(|weight| weight / total).collect()
}

fn transposed(table: &[f64], rows: usize) -> Vec<f64> {
    let columns = table.len() / rows;
    (0..table.len()).map(|entry| table[entry % rows * columns + entry / rows]).collect()
}
