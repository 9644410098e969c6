//! What `auto` looks at: how strong the coupling is, and whether single-site chains mix.

use crate::dogs::Influence;
use crate::estimate::estimate;
use crate::model::{Factor, Graph, next_state};
use crate::sampler::{Leg, Sampler, keep};

/// The influence is probed at this many stretches of consecutive variables.
const PROBES: usize = 32;
/// Chains have mixed if no marginal has an R-hat over this by the end of a pilot.
const PILOT_RHAT: f64 = 1.03;

/// Whether Dobrushin's condition holds wherever it is probed, so that single sites mix fast.
pub fn is_weak(graph: &Graph) -> bool {
    !graph.has_zeros() && Influence::new(graph, 1.0).probe(PROBES) < 1.0
}

/// Whether the zeros of some factor leave its states in pieces that no single-site move joins.
pub fn has_walls(graph: &Graph) -> bool {
    let is_walled = |factor: Factor<'_>| {
        let (table, radices) = (factor.table(), Vec::from_iter(factor.cardinalities()));
        let mut pieces = petgraph::unionfind::UnionFind::<usize>::new(table.len());
        let mut digits = vec![0; radices.len()];
        for index in 0..table.len() {
            for ((_, stride), &digit) in
                factor.strides().zip(digits.iter().rev()).filter(|_| table[index].is_finite())
            {
                let mut earlier = (1..=digit as usize).map(|steps| index - steps * stride);
                earlier
                    .find(|&other| table[other].is_finite())
                    .map(|other| pieces.union(index, other));
            }
            next_state(&mut digits, |place| radices[place]);
        }
        (0..table.len())
            .filter(|&index| table[index].is_finite() && pieces.find(index) == index)
            .count()
            > 1
    };
    graph.has_zeros()
        && graph
            .factors()
            .any(|factor| !factor.is_clause() && factor.has_zeros() && is_walled(factor))
}

/// Runs chains that are then thrown away, and says whether they came to agree.
pub fn mixes(graph: &Graph, sampler: &mut dyn Sampler, chains: usize, sweeps: u64) -> bool {
    sampler.advance(Leg::burn_in(sweeps / 4));
    let batches = keep(sampler, sweeps);
    let of_state = |variable, state| {
        estimate(
            &Vec::from_iter((0..chains).map(|chain| sampler.tally(chain, variable, state))),
            &batches,
        )
    };
    graph.variables().all(|v| {
        (1..graph.cardinality(v) as u32).all(|state| of_state(v, state).rhat() <= PILOT_RHAT)
    })
}
