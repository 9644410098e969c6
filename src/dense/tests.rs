use fearless_simd::Level;
use rand::RngExt;

use super::DenseSweep;
use crate::chain::{Move, Positions, Turn};
use crate::lanes::random::ChainSeed;
use crate::machine::Workers;
use crate::model::{Graph, Pairwise};
use crate::session::{Leg, Sampler};
use crate::testing::*;

const POTTS: Recipe = Recipe { cardinalities: &[3; 4], factors: 7, potts: true, ..BINARY };

fn started(graph: &Graph, chains: usize, threads: usize, level: Level) -> Sampler {
    let (seeds, workers) = (ChainSeed::series(7, 0, chains), Workers::new(threads).unwrap());
    let mut sweep = DenseSweep::new(&Pairwise::new(graph).unwrap(), &seeds, &workers).unwrap();
    sweep.level = level;
    let chains = start_chains(graph, &Positions::in_order(graph), &seeds);
    sampler_of(chains, sweep.conditionals(), vec![Box::new(sweep)], &workers)
}

/// Between them, their rows have every length of span.
fn dense_graphs() -> Vec<Graph> {
    let mut rng = rng(1);
    let potts =
        |cardinalities| Recipe { cardinalities, factors: 3000, strength: 0.1, ..POTTS }.graph(2);
    vec![
        spins(440, all_pairs(440), || 0.2, || rng.random_range(-0.1..0.1)),
        Recipe { cardinalities: &[2; 70], factors: 2000, strength: 0.3, ..BINARY }.graph(1),
        potts(&[3; 100]),
        potts(&[4; 64]),
        potts(&[7; 33]),
    ]
}

#[test]
fn each_chain_draws_from_the_joint_distribution() {
    let more_states =
        [&[4; 3], &[5; 3]].map(|cardinalities| Recipe { cardinalities, factors: 4, ..POTTS });
    for recipe in [&[BINARY, POTTS][..], &more_states].concat() {
        // The parts straddle panels.
        let parts = |strength| {
            Vec::from_iter((0..11).map(|seed| Recipe { strength, ..recipe }.graph(seed)))
        };
        for (level, chain) in [(Level::new(), 0), (Level::baseline(), 1)] {
            let mut sampler = started(&union(&parts(0.6)), 2, 1, level);
            let z = joint_error_of(&mut sampler, chain, &parts(0.6), 20_000);
            assert!(z < Z_LIMIT, "{:?}: {z}", recipe.cardinalities);
        }
        let mut wrong = started(&union(&parts(0.7)), 1, 1, Level::new());
        assert!(joint_error(&mut wrong, &parts(0.6), 20_000) > Z_LIMIT);
    }
}

#[test]
fn conditionals_and_log_weights_match_the_plain_ones() {
    for (index, graph) in dense_graphs().iter().enumerate() {
        for level in [Level::new(), Level::baseline()] {
            let mut sampler = started(graph, 3, 2, level);
            assert_plain_sweep(
                &mut sampler,
                |variable| variable as usize,
                &format!("graph {index}"),
            );
        }
    }
}

#[test]
fn fields_that_have_followed_many_sweeps_equal_those_summed_afresh() {
    for graph in dense_graphs() {
        let mut sampler = started(&graph, 1, 1, Level::new());
        sampler.advance(Leg::burn_in(2000));
        let model = Pairwise::new(&graph).unwrap();
        let mut fresh = DenseSweep::new(&model, &seeded(0), &Workers::new(1).unwrap()).unwrap();
        fresh.apply(&mut sampler.chains, Turn::of(0));
        assert!(
            sampler.first_move::<DenseSweep>().unwrap().chains[0].fields == fresh.chains[0].fields
        );
    }
}

#[test]
fn threads_change_no_bit() {
    for graph in dense_graphs() {
        let outcome = |threads| outcome_of(started(&graph, 5, threads, Level::new()), 40);
        assert!(outcome(1) == outcome(2));
    }
}

#[test]
fn weights_too_large_to_round_well_are_refused() {
    let cost = |coupling: f64| {
        DenseSweep::update_cost(
            &Pairwise::new(&spins(200, all_pairs(200), || 0.0, || coupling)).unwrap(),
        )
    };
    assert!(cost(10.0).is_some() && cost(100.0).is_none());
}
