use fearless_simd::Level;

use super::*;
use crate::chain::{BlockSums, Positions};
use crate::junction::{Calibration, Cliques, Schedule, Semiring, Weights};
use crate::model::Graph;
use crate::model::generate::{self, Grid};
use crate::splash::growth::{Grower, Growth, GrowthRequest};
use crate::splash::neighborhoods::Neighborhoods;
use crate::splash::tree::Bounds;
use crate::testing::*;

#[test]
fn marginals_equal_those_of_the_general_tree() {
    let mut graphs: Vec<Graph> = (2..=8)
        .map(|states| {
            generate::potts(Grid::square(12, true).unwrap(), states, 1.5, 2.0, 0).unwrap().graph
        })
        .collect();
    let cardinalities = &[2, 3, 5, 4, 2, 6, 3, 2, 5, 4, 2, 3, 6, 2, 3, 4, 5, 2, 2, 3];
    graphs
        .extend((0..8).map(|seed| {
            Recipe { cardinalities, factors: 45, strength: 2.0, ..BINARY }.graph(seed)
        }));
    let (mut tree, mut calibration, mut widest) = (ThinTree::default(), ThinCalibration::new(), 0);
    for (graph, seed) in graphs.iter().flat_map(|graph| (0..6).map(move |seed| (graph, seed))) {
        let (model, neighborhoods) =
            (ThinModel::new(graph).unwrap(), Neighborhoods::new(graph, false).unwrap());
        let mut grower =
            Grower::new(&neighborhoods, Bounds { treewidth: 3, table: 1e9, total: 1e9 });
        let growth = if seed < 3 { Growth::BreadthFirst } else { Growth::Random };
        grower.grow(
            &neighborhoods,
            GrowthRequest { root: seed as u32, size: 100, growth },
            &mut rng(seed),
            |_| 0,
        );
        let (cliques, chains) =
            (&grower.tree.cliques, start_chains(graph, &Positions::in_order(graph), &seeded(seed)));

        let (schedule, weights) = (Schedule::new(graph, cliques), Weights::new(graph));
        let mut general = Calibration::new(Semiring::SumProduct);
        general
            .collect(&schedule, &weights, |variable| chains[0].state(variable), || false)
            .unwrap();
        let expected = general.marginals(&schedule, &weights, || false).unwrap();
        widest = widest.max(schedule.width());

        let sums = BlockSums::of_chains(graph, 1);
        calibration.level = if seed % 2 == 0 { Level::new() } else { Level::baseline() };
        assert!(tree.rebuild(&model, cliques));
        calibration.draw((&model, &tree), &chains[0], sums.first(), &mut Vec::new(), &mut rng(0));
        for (&variable, expected) in cliques.variables().iter().zip(expected.iter()) {
            for (found, expected) in sums[0].mean(variable).unwrap().zip(expected) {
                assert!((found / expected - 1.0).abs() < 1e-10, "{found} for {expected}");
            }
        }
    }
    assert_eq!(widest, 3);
}

/// The error of draws from a tree over the whole of `drawn`, against enumeration of `graph`.
fn error_of_draws(drawn: &Graph, graph: &Graph) -> f64 {
    const DRAWS: usize = 50_000;
    let (model, exact) = (ThinModel::new(drawn).unwrap(), joint(graph));
    let (mut tree, mut calibration) = (ThinTree::default(), ThinCalibration::new());
    assert!(tree.rebuild(&model, &Cliques::eliminate(drawn, &Vec::from_iter(drawn.variables()))));
    let chains = start_chains(drawn, &Positions::in_order(drawn), &seeded(0));
    let (mut histogram, mut states, mut rng) =
        (Histogram::new(exact.len(), DRAWS), Vec::new(), rng(1));
    for _ in 0..DRAWS {
        calibration.draw((&model, &tree), &chains[0], None, &mut states, &mut rng);
        let digits = graph.cardinalities().iter().zip(&states);
        histogram.add(digits.fold(0, |cell, (radix, state)| cell * radix + state) as usize);
    }
    histogram.worst_z(&exact)
}

#[test]
fn a_tree_draws_from_the_joint_distribution() {
    let graph = |strength, seed| {
        Recipe { cardinalities: &[3, 2, 4, 3], factors: 14, strength, ..BINARY }.graph(seed)
    };
    for seed in 0..4 {
        assert!(error_of_draws(&graph(0.5, seed), &graph(0.5, seed)) < Z_LIMIT);
        assert!(error_of_draws(&graph(0.6, seed), &graph(0.5, seed)) > Z_LIMIT);
    }
}

#[test]
fn what_is_not_thin_is_left_to_the_general_tree() {
    let recipes = [MIXED, Recipe { zeros: true, ..BINARY }, Recipe { strength: 100.0, ..BINARY }];
    assert!(recipes.iter().all(|recipe| ThinModel::new(&recipe.graph(1)).is_none()));
    let complete = spins(5, all_pairs(5), || 0.1, || 0.2);
    let cliques = Cliques::eliminate(&complete, &[0, 1, 2, 3, 4]);
    assert!(!ThinTree::default().rebuild(&ThinModel::new(&complete).unwrap(), &cliques));
}
