use rand::RngExt;
use rand::seq::SliceRandom;

use super::*;
use crate::chain::{Positions, Tempered};
use crate::machine::{CancelToken, Workers};
use crate::model::generate::{self, Grid};
use crate::model::{Graph, ModelBuilder, normalize_logs};
use crate::session::{Marginals, Sampler};
use crate::testing::*;

const AMPLE: Budget = Budget { width: 30, work: 1e12, memory: 1e12 };

fn solved(graph: &Graph, seed: u64) -> (Exact, Solution) {
    let mut order: Vec<u32> = graph.variables().collect();
    order.shuffle(&mut rng(seed));
    Exact::solve(&cold(graph), &order, &seeded(seed), &CancelToken::new()).unwrap()
}

#[test]
fn marginals_and_log_z_equal_enumeration_with_zeros_extreme_weights_and_large_cliques() {
    let wide =
        Recipe { cardinalities: &[2, 3, 2, 2, 5, 2, 2, 3, 2, 2, 4, 2, 2], factors: 45, ..MIXED };
    let tall = Recipe { cardinalities: &[1500, 3, 9], factors: 3, ..BINARY };
    for (recipe, trials) in [(MIXED, 100), (wide, 3), (tall, 3)] {
        for (strength, zeros) in [(0.8, false), (0.8, true), (60.0, true), (700.0, true)] {
            for seed in 0..trials {
                let graph = Recipe { strength, zeros, ..recipe }.graph(seed);
                let (_, exact) = solved(&graph, seed);
                assert!((exact.log_z - log_z(&graph)).abs() < 1e-9, "strength {strength}");
                for (variable, expected) in (0..).zip(marginals(&graph)) {
                    let found = &exact.marginals[variable];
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
    assert!((solved(&builder.graph(), 1).1.marginals[7][1] - 0.75).abs() < 1e-9);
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

                let (mut by_clique, mut found) = (Vec::new(), agreeing[0].clone());
                maxima.trace_heaviest(&schedule, &weights, &mut by_clique);
                for (variable, state) in schedule.variables().zip(by_clique) {
                    found[variable as usize] = state;
                }
                assert!((log_weight(&found) - best).abs() < 1e-9, "graph {seed}");
            }
        }
    }
}

#[test]
fn any_cutset_gives_the_marginals_the_log_z_and_the_best_state_of_enumeration() {
    for seed in 0..120 {
        let graph = match seed % 4 {
            0 => with_clauses(seed),
            1 => hard_model(seed),
            2 => Recipe { zeros: true, ..MIXED }.graph(seed),
            _ => Recipe { zeros: true, strength: 700.0, ..MIXED }.graph(seed),
        };
        let mut order: Vec<u32> = graph.variables().collect();
        order.shuffle(&mut rng(seed));
        let plan = EliminationPlan { order: &order, cutset: seed as usize % 5 };
        let (_, found) = Conditioned::solve(&graph, plan, &seeded(0), &CancelToken::new()).unwrap();
        assert!((found.log_z - log_z(&graph)).abs() < 1e-9, "seed {seed}");
        let mut errors = found.marginals.items().iter().zip(marginals(&graph).concat());
        assert!(errors.all(|(found, expected)| (found - expected).abs() < 1e-10), "seed {seed}");
        let best = most_probable_state(&graph, plan, || false).unwrap();
        let log_weight = graph.log_weight(|variable| best[variable as usize]);
        assert!((log_weight - best_log_weight(&graph)).abs() < 1e-9, "seed {seed}");
    }
}

#[test]
fn draws_that_are_made_ahead_follow_the_joint_distribution() {
    let parts = [with_clauses(1), hard_model(2)];
    let (graph, order) = (union(&parts), [0, 2, 8, 10, 1, 3, 4, 5, 6, 7, 9, 11]);
    let plan = EliminationPlan { order: &order, cutset: 4 };
    let (draws, solution) =
        Conditioned::solve(&graph, plan, &seeded(0), &CancelToken::new()).unwrap();
    let chains = start_chains(&graph, &Positions::in_order(&graph), &seeded(0));
    let mut sampler = Sampler::new(chains, vec![Box::new(draws)], Marginals::Exact(solution));
    assert!(joint_error(&mut sampler, &parts, 50_000) < Z_LIMIT);
}

/// Random orders on these give wide cliques with many children, which lack all manner of axes. A
/// cutset of five variables leaves none that is wide, and so is the plain way.
#[test]
fn wide_cliques_agree_with_narrow_ones_and_no_thread_changes_a_bit() {
    let cardinalities = &[2, 3, 2, 7, 2, 2, 15, 2, 2, 2, 2, 2, 3, 2, 2];
    for seed in 0..8 {
        let (zeros, strength) = (seed % 2 == 1, if seed < 6 { 0.8 } else { 300.0 });
        let graph =
            Recipe { cardinalities, factors: 22 + 3 * seed as usize, zeros, strength, ..MIXED }
                .graph(seed);
        let [one, three] =
            [1, 3].map(|threads| Workers::new(threads).unwrap().install(|| solved(&graph, seed).1));
        assert!(one.log_z == three.log_z && one.marginals == three.marginals);

        let order = [6, 3, 1, 0, 2, 4, 5, 7, 8, 9, 10, 11, 12, 13, 14];
        let plan = EliminationPlan { order: &order, cutset: 5 };
        let (_, plain) = Conditioned::solve(&graph, plan, &seeded(0), &CancelToken::new()).unwrap();
        let mut errors = one.marginals.items().iter().zip(plain.marginals.items());
        assert!(errors.all(|(wide, narrow)| (wide - narrow).abs() < 1e-10), "seed {seed}");
        assert!((one.log_z - plain.log_z).abs() < 1e-9, "seed {seed}");

        let [wide, narrow] = [0, 5].map(|cutset| {
            let best =
                most_probable_state(&graph, EliminationPlan { cutset, ..plan }, || false).unwrap();
            graph.log_weight(|variable| best[variable as usize])
        });
        assert!((wide - narrow).abs() < 1e-9, "seed {seed}");
    }
}

#[test]
fn a_cutset_brings_a_tree_within_its_memory() {
    let graph = spin_grid(12, || 0.5);
    let network = MarkovNetwork::new(&graph, &graph.components()[0]);
    let whole = network.order(AMPLE, 0, &CancelToken::new()).unwrap();
    let (cutset, rest) = choose_cutset(&graph, &whole.order, whole.memory() / 3.0).unwrap();
    assert!(rest.memory() <= whole.memory() / 3.0 && cutset.len() + rest.order.len() == 144);
    assert!(choose_cutset(&graph, &whole.order, 300.0).is_none());
}

#[test]
fn annealing_finds_a_far_cheaper_order_than_min_fill() {
    let (mut rng, mut builder) = (rng(1), ModelBuilder::with_variables(vec![2; 180]));
    for variable in 0..180 {
        builder.table(&[variable, (variable + 1) % 180], &[1.0, 0.0, 0.0, 1.0]).unwrap();
    }
    for _ in 0..130 {
        let first = rng.random_range(0..180);
        let scope = [first, (first + rng.random_range(2..178)) % 180];
        builder.table(&scope, &[1.0, 0.0, 0.0, 1.0]).unwrap();
    }
    let (graph, budget) = (builder.graph(), Budget::UNBOUNDED);
    let network = MarkovNetwork::new(&graph, &graph.components()[0]);
    let [greedy, annealed] =
        [0, 4000].map(|retries| network.order(budget, retries, &CancelToken::new()).unwrap());
    assert!(annealed.work < greedy.work / 4.0, "{} for {}", annealed.work, greedy.work);
    let cliques = Cliques::eliminate(&graph, &annealed.order);
    let work: f64 = (0..180).map(|t| 2.0 * cliques.states_of(&graph, cliques.separator(t))).sum();
    assert_eq!(work, annealed.work);
}

/// With mixed numbers of states, the cheapest order is often not the narrowest.
#[test]
fn a_longer_search_never_loses_an_order_that_fitted() {
    let cardinalities = [2, 9, 2, 30, 2, 2, 14, 3].repeat(4).leak();
    let recipe = Recipe { cardinalities, factors: 70, ..MIXED };
    let (cancel, mut fitted) = (CancelToken::new(), 0);
    for seed in 0..40 {
        let graph = recipe.graph(seed);
        let network = MarkovNetwork::new(&graph, &graph.components()[0]);
        let width = network.order(Budget::UNBOUNDED, 0, &cancel).unwrap().width;
        let budget = Budget { width, ..Budget::UNBOUNDED };
        if let Some(greedy) = network.order(budget, 0, &cancel) {
            let refined = network.order(budget, 200, &cancel);
            assert!(refined.is_some_and(|refined| refined.work <= greedy.work), "seed {seed}");
            fitted += 1;
        }
    }
    assert!(fitted > 30);
}
