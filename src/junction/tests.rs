use rand::seq::SliceRandom;

use super::ordering::{Budget, MarkovNetwork};
use super::*;
use crate::lanes::random::ChainSeed;
use crate::model::generate::{self, Grid};
use crate::model::{Graph, ModelBuilder};
use crate::sampler::Sampler;
use crate::testing::*;

const AMPLE: Budget = Budget { width: 30, work: 1e12, memory: 1e12 };

fn solved(graph: &Graph, seed: u64) -> Exact {
    let mut order: Vec<u32> = graph.variables().collect();
    order.shuffle(&mut rng(seed));
    Exact::new(graph, &order, &ChainSeed::series(seed, 0, 1)).unwrap()
}

#[test]
fn marginals_equal_enumeration_with_zeros_extreme_weights_and_large_cliques() {
    let wide =
        Recipe { cardinalities: &[2, 3, 2, 2, 5, 2, 2, 3, 2, 2, 4, 2, 2], factors: 45, ..MIXED };
    let tall = Recipe { cardinalities: &[1500, 3, 9], factors: 3, ..BINARY };
    for (recipe, trials) in [(MIXED, 100), (wide, 3), (tall, 3)] {
        for (strength, zeros) in [(0.8, false), (0.8, true), (60.0, true), (700.0, true)] {
            for seed in 0..trials {
                let graph = Recipe { strength, zeros, ..recipe }.graph(seed);
                let exact = solved(&graph, seed);
                for (variable, expected) in (0..).zip(marginals(&graph)) {
                    let found = exact.exact_marginal(variable).unwrap();
                    let close = found.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-10);
                    assert!(close, "strength {strength}, seed {seed}: {found:?} for {expected:?}");
                }
            }
        }
    }
}

#[test]
fn draws_follow_the_joint_distribution() {
    let pair = |seed| [Recipe { zeros: true, ..MIXED }.graph(seed), with_clauses(seed)];
    let parts: Vec<Graph> = (0..4).flat_map(pair).collect();
    assert!(joint_error(&mut solved(&union(&parts), 0), &parts, 50_000) < Z_LIMIT);
}

/// Each half alone favors its own state by far more than a double can hold.
#[test]
fn weights_beyond_the_range_of_a_double_still_cancel() {
    let mut builder = ModelBuilder::with_variables(vec![2; 41]);
    for variable in 0..40 {
        builder.factor(&[variable, variable + 1], &[1.0, 0.0, 0.0, 1.0]).unwrap();
        builder
            .factor(&[variable], if variable < 20 { &[1e300, 1e-300] } else { &[1e-300, 1e300] })
            .unwrap();
    }
    builder.factor(&[40], &[1.0, 3.0]).unwrap();
    assert!((solved(&builder.graph(), 1).exact_marginal(7).unwrap()[1] - 0.75).abs() < 1e-9);
}

#[test]
fn orders_are_good_and_report_their_true_size() {
    let graph = generate::ising(Grid::square(16, false).unwrap(), None, None, 0).unwrap().graph;
    let network = MarkovNetwork::new(&graph, &graph.components()[0]);
    let ordering = network.order(AMPLE, 16).unwrap();
    let cliques = Cliques::eliminate(&graph, &ordering.order);
    let work: f64 = (0..256).map(|t| 2.0 * cliques.states_of(&graph, cliques.separator(t))).sum();
    assert!(ordering.width <= 17 && work == ordering.work);
    assert!(network.order(Budget { width: 15, ..AMPLE }, 16).is_none());
}
