//! Holds the kernels across replicas to the plain definitions, and the sweep to enumeration.

use fearless_simd::Level;
use rand::RngExt;

use super::panels::BondPanels;
use super::*;
use crate::chain::summed_states;
use crate::lanes::LANES;
use crate::lanes::random::ChainSeed;
use crate::model::{Graph, ModelBuilder, normalize_logs};
use crate::testing::{self, BINARY, MIXED, Recipe, Z_LIMIT, every_kind_of_model, invariance};

/// Hubs, large tables, many states and weights too far apart to be bonds, beside the usual.
fn awkward_models() -> Vec<Graph> {
    let mut models = every_kind_of_model();
    models.push(Recipe { cardinalities: &[2; 6], factors: 300, strength: 0.2, ..BINARY }.graph(1));
    models.push(
        Recipe { cardinalities: &[5; 4], factors: 150, potts: true, strength: 0.2, ..BINARY }
            .graph(2),
    );
    models.push(Recipe { cardinalities: &[300, 7, 5, 2], ..MIXED }.graph(3));
    models.push(Recipe { cardinalities: &[2; 200], factors: 500, ..BINARY }.graph(4));
    let mut builder = ModelBuilder::with_variables(vec![2; 3]);
    builder.table(&[0, 1], &[0.3, -1e9, 0.0, 0.1]).unwrap();
    builder.table(&[1, 2], &[0.2, 0.0, 0.5, 0.1]).unwrap();
    models.push(builder.graph());
    // Dense ones, of which the first has tables too.
    models.push(
        Recipe { cardinalities: &[2; 75], factors: 2500, max_arity: 3, strength: 0.05, ..BINARY }
            .graph(5),
    );
    models.push(
        Recipe { cardinalities: &[3; 37], factors: 600, potts: true, strength: 0.2, ..BINARY }
            .graph(6),
    );
    assert!(
        models.iter().rev().take(2).all(|graph| Interactions::new(graph).unwrap().panels.is_some())
    );
    models
}

fn started_pack(graph: &Graph) -> Pack {
    let positions = crate::chain::Positions::in_order(graph);
    let chains = testing::start_chains(graph, &positions, &ChainSeed::series(1, 0, LANES));
    let packed = |variable| std::array::from_fn(|lane| chains[lane].state(variable) as u16);
    Pack::new(graph.variables().map(packed).collect(), LANES)
}

#[test]
fn conditionals_and_energies_equal_the_scalar_ones() {
    for (number, graph) in awkward_models().iter().enumerate() {
        let mut pack = started_pack(graph);
        for level in [Level::new(), Level::baseline()] {
            let sweep = PackSweep::new(Interactions { level, ..Interactions::new(graph).unwrap() });
            let step = PackStep { number: 0, key: testing::rng(1).random(), is_shared: false };
            // The first sweep leaves any state whose weight is too small for single precision.
            sweep.apply(&mut pack, step, None);
            let (before, mut sums) =
                (pack.states().to_vec(), vec![0.0; LANES * sweep.summed_states()]);
            let lanes = Vec::from_iter(0..LANES);
            sweep.apply(
                &mut pack,
                PackStep { key: !step.key, ..step },
                Some(ColdSums { sums: &mut sums, lanes: &lanes }),
            );
            let (energies, after) =
                (Energy::of_pack(&sweep.model, &mut pack), pack.states().to_vec());

            let (row, mut expected) =
                (|variable: u32| sweep.sum_starts[variable as usize] as usize, Vec::new());
            for lane in 0..LANES {
                for variable in graph.variables() {
                    let seen = |other: u32| {
                        let states = if row(other) < row(variable) { &after } else { &before };
                        states[other as usize][lane].into()
                    };
                    graph.conditional(variable, seen, &mut expected);
                    normalize_logs(&mut expected);
                    for (nth, state) in summed_states(expected.len()).enumerate() {
                        let found = f64::from(sums[(row(variable) + nth) * LANES + lane]);
                        let expected = expected[if found < 0.0 { 0 } else { state as usize }];
                        assert!(
                            (found.abs() - expected).abs() < 1e-5 * expected + 1e-33,
                            "model {number}"
                        );
                    }
                }
                let exact = graph.log_weight(|variable| after[variable as usize][lane].into());
                assert!(
                    (energies[lane].log_weight(&sweep.model) - exact).abs() < 1e-4,
                    "model {number}"
                );
                assert_eq!(energies[lane].violations, 0.0);
            }
        }
    }
}

#[test]
fn a_sweep_keeps_each_lane_at_its_own_rung() {
    for (number, graph) in every_kind_of_model().iter().enumerate() {
        let sweep = PackSweep::new(Interactions::new(graph).unwrap());
        let outcome = invariance(graph, 1.0, |pack, step| sweep.apply(pack, step, None));
        assert!(
            outcome.error < Z_LIMIT && outcome.changed > 0.5,
            "model {number}: {}",
            outcome.error
        );
        let wrong = invariance(graph, 0.7, |pack, step| sweep.apply(pack, step, None));
        assert!(wrong.error > Z_LIMIT, "model {number}: {}", wrong.error);
    }
}

/// A sweep in panels, of a model that is too small to get them.
fn in_panels(graph: &Graph) -> PackSweep {
    let model = Interactions::new(graph).unwrap();
    let panels =
        Some(BondPanels::new(graph, model.edges.iter().map(|edge| (edge.ends, edge.weight))));
    PackSweep::new(Interactions { panels, ..model })
}

#[test]
fn a_sweep_in_panels_keeps_each_lane_at_its_own_rung() {
    let binary = Recipe { cardinalities: &[2; 9], factors: 30, max_arity: 3, ..BINARY };
    let potts = Recipe { cardinalities: &[3; 4], factors: 8, potts: true, ..BINARY };
    for graph in [binary.graph(0), potts.graph(1)] {
        for sweep in [in_panels(&graph), in_panels(&graph).reversed()] {
            let error = |distortion| {
                invariance(&graph, distortion, |pack, step| sweep.apply(pack, step, None)).error
            };
            assert!(error(1.0) < Z_LIMIT && error(0.7) > Z_LIMIT);
        }
    }
}

/// Each variable of a chain copies whichever neighbor it is more strongly tied to. So a state at
/// the strong end travels the whole way only with the sweep.
#[test]
fn a_reversed_sweep_in_panels_goes_from_the_last_variable_to_the_first() {
    let mut builder = ModelBuilder::with_variables(vec![2; 10]);
    for first in 0..9 {
        let weight = 2.4 * f64::from(first + 1);
        for _ in 0..5 {
            builder.table(&[first, first + 1], &[weight, 0.0, 0.0, weight]).unwrap();
        }
    }
    builder.table(&[9], &[0.0, 200.0]).unwrap();
    let forward = in_panels(&builder.graph());
    for (sweep, reached) in [(forward.reversed(), 10), (forward, 1)] {
        let mut pack = Pack::new(vec![[0; LANES]; 10], LANES);
        sweep.apply(&mut pack, PackStep { number: 0, key: 1, is_shared: false }, None);
        assert_eq!(pack.states().iter().filter(|states| states[0] == 1).count(), reached);
    }
}

#[test]
fn a_variable_with_too_many_states_is_refused() {
    let graph = ModelBuilder::with_variables(vec![70_000]).graph();
    let error = Interactions::new(&graph).err().unwrap();
    assert_eq!(error.kind(), crate::ErrorKind::Limit);
}
