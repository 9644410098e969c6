use rand::seq::SliceRandom;

use super::*;
use crate::chain::{Positions, Tempered};
use crate::machine::CancelToken;
use crate::model::generate::{self, Grid};
use crate::model::{Graph, Lists, ModelBuilder, normalize_logs};
use crate::session::{Marginals, Sampler};
use crate::testing::*;

const AMPLE: Budget = Budget { width: 30, work: 1e12, memory: 1e12 };

fn solved(graph: &Graph, seed: u64) -> (Exact, Lists<f64>) {
    let mut order: Vec<u32> = graph.variables().collect();
    order.shuffle(&mut rng(seed));
    Exact::solve(&cold(graph), &order, &seeded(seed), &CancelToken::new()).unwrap()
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
                let (_, exact) = solved(&graph, seed);
                for (variable, expected) in (0..).zip(marginals(&graph)) {
                    let found = &exact[variable];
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
    let graph = union(&parts);
    let (exact, marginals) = solved(&graph, 0);
    let chains = start_chains(&graph, &Positions::in_order(&graph), &seeded(0));
    let mut sampler = Sampler::new(chains, vec![Box::new(exact)], Marginals::Exact(marginals));
    assert!(joint_error(&mut sampler, &parts, 50_000) < Z_LIMIT);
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
    assert!((solved(&builder.graph(), 1).1[7][1] - 0.75).abs() < 1e-9);
}

#[test]
fn orders_are_good_and_report_their_true_size() {
    let graph = generate::ising(Grid::square(16, false).unwrap(), None, None, 0).unwrap().graph;
    let network = MarkovNetwork::new(&graph, &graph.components()[0]);
    let ordering = network.order(AMPLE, 16, &CancelToken::new()).unwrap();
    let cliques = Cliques::eliminate(&graph, &ordering.order);
    let work: f64 = (0..256).map(|t| 2.0 * cliques.states_of(&graph, cliques.separator(t))).sum();
    assert!(ordering.width <= 17 && work == ordering.work);
    assert!(network.order(Budget { width: 15, ..AMPLE }, 16, &CancelToken::new()).is_none());
}

/// The tree leaves two variables out. Its one schedule is then calibrated at each of their states,
/// at two temperatures and in both semirings, always into the same two buffers.
#[test]
fn one_schedule_serves_sum_product_and_max_product_again_and_again() {
    let wide =
        Recipe { cardinalities: &[2, 3, 2, 2, 5, 2, 2, 3, 2, 2, 4, 2], factors: 40, ..MIXED };
    let mut graphs = vec![wide.graph(0)];
    for seed in 0..20 {
        graphs.push(with_clauses(seed));
        graphs.push(Recipe { zeros: true, ..MIXED }.graph(seed));
        graphs.push(Recipe { zeros: true, strength: 700.0, ..MIXED }.graph(seed));
    }
    let (mut sums, mut maxima) =
        (Calibration::new(Semiring::SumProduct), Calibration::new(Semiring::MaxProduct));
    for (seed, graph) in (0..).zip(&graphs) {
        let mut order: Vec<u32> = graph.variables().skip(2).collect();
        order.shuffle(&mut rng(seed));
        let schedule = Schedule::new(graph, &Cliques::eliminate(graph, &order));
        let states: Vec<Vec<u32>> = all_states(graph).collect();
        for beta in [1.0, 0.5] {
            let tempered = Tempered::new(graph, beta).graph;
            let weights = Weights::new(&tempered);
            // A factor on the two alone is a constant to the tree, even where it is zero.
            let log_weight = |state: &[u32]| -> f64 {
                let inside =
                    tempered.factors().filter(|factor| factor.scope.iter().any(|&v| v >= 2));
                inside.map(|factor| factor.log_value(|v| state[v as usize])).sum()
            };
            for agreeing in states.chunk_by(|a, b| a[..2] == b[..2]) {
                let outside = |variable: u32| agreeing[0][variable as usize];
                let mut joint: Vec<f64> = agreeing.iter().map(|state| log_weight(state)).collect();
                let best = joint.iter().copied().fold(f64::NEG_INFINITY, f64::max);
                let outcomes = [&mut sums, &mut maxima]
                    .map(|each| each.collect(&schedule, &weights, outside, || false));
                if best == f64::NEG_INFINITY {
                    assert_eq!(outcomes, [Err(Halt::Infeasible), Err(Halt::Infeasible)]);
                    continue;
                }
                assert_eq!(outcomes, [Ok(()), Ok(())]);

                normalize_logs(&mut joint);
                let check = |variable: u32, found: &[f64], _: super::calibrate::CliqueTable<'_>| {
                    let mut expected = vec![0.0; found.len()];
                    for (state, probability) in agreeing.iter().zip(&joint) {
                        expected[state[variable as usize] as usize] += probability;
                    }
                    assert!(
                        found.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-10),
                        "graph {seed}"
                    );
                };
                sums.distribute(&schedule, &weights, check, || false).unwrap();

                let heaviest = |weights: &[f64]| {
                    (0..weights.len()).max_by(|&a, &b| weights[a].total_cmp(&weights[b])).unwrap()
                };
                let (mut by_clique, mut found) = (Vec::new(), agreeing[0].clone());
                maxima.trace_back(&schedule, &weights, &mut by_clique, &mut Vec::new(), heaviest);
                for (variable, state) in schedule.variables().zip(by_clique) {
                    found[variable as usize] = state;
                }
                assert!((log_weight(&found) - best).abs() < 1e-9, "graph {seed}");
            }
        }
    }
}
