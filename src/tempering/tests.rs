//! Holds tempering, alone and mixed, to enumeration, and checks the ladder's tuning.

use super::ladder::Ladder;
use super::*;
use crate::machine::CancelToken;
use crate::model::{Graph, ModelBuilder};
use crate::replica::{Energy, Rung};
use crate::session::{Leg, Sampler};
use crate::splash::Region;
use crate::testing::{
    self, BINARY, Recipe, Z_LIMIT, ensemble_of, every_kind_of_model, joint_error_of,
};

fn tempered(rungs: usize) -> Mix {
    Mix { spacing: Spacing::of_rungs(rungs), ..Mix::default() }
}

fn everything(graph: &Graph, spacing: Spacing) -> Mix {
    let regions = Region::around_cutsets(graph, 4, 16.0, &CancelToken::new()).unwrap();
    let tiers = vec![Tier { regions, share: 3.0 }];
    Mix { relabeling: true, swendsen_wang: true, tiers, spacing, extra_scans: 1, ..Mix::default() }
}

fn burned_in(graph: &Graph, mix: &Mix, chains: usize) -> Sampler {
    let mut sampler = ensemble_of(graph, mix, chains, 1);
    sampler.advance(Leg::burn_in(1000));
    sampler.end_burn_in(&CancelToken::new()).unwrap();
    sampler
}

fn figures(sampler: &Sampler) -> LadderFigures {
    sampler.first_move::<Ensemble>().unwrap().figures().unwrap()
}

/// Spins that all attract each other, in two deep modes of unequal weight.
fn two_modes(count: u32, coupling: f64) -> Graph {
    let mut builder = ModelBuilder::with_variables(vec![2; count as usize]);
    builder.table(&[0], &[0.0, 0.7]).unwrap();
    for first in 0..count {
        for second in 0..first {
            builder.table(&[first, second], &[coupling, 0.0, 0.0, coupling]).unwrap();
        }
    }
    builder.graph()
}

#[test]
fn the_cold_chain_has_the_joint_distribution() {
    // Several ladders in a pack, one in part of a pack, and one over two packs.
    let shapes = [(5, 3), (13, 1), (20, 2)].into_iter().cycle();
    for (graph, (rungs, chains)) in every_kind_of_model().into_iter().zip(shapes) {
        let mut sampler = burned_in(&graph, &tempered(rungs), chains);
        let error = joint_error_of(&mut sampler, chains - 1, &[graph], 40_000);
        assert!(error < Z_LIMIT, "{rungs} rungs: {error}");
    }
}

#[test]
fn all_the_moves_together_have_the_joint_distribution() {
    for graph in every_kind_of_model() {
        for (spacing, chains) in [(Spacing::default(), 18), (Spacing::of_rungs(4), 2)] {
            let mut sampler = burned_in(&graph, &everything(&graph, spacing), chains);
            let error = joint_error_of(&mut sampler, 1, std::slice::from_ref(&graph), 20_000);
            assert!(error < Z_LIMIT, "{chains} chains: {error}");
        }
    }
}

#[test]
fn tempering_crosses_what_sweeps_cannot() {
    for graph in [two_modes(6, 3.0), testing::hard_model(1)] {
        let parts = std::slice::from_ref(&graph);
        assert!(
            joint_error_of(&mut burned_in(&graph, &Mix::default(), 1), 0, parts, 40_000) > Z_LIMIT
        );
        assert!(
            joint_error_of(&mut burned_in(&graph, &tempered(8), 1), 0, parts, 40_000) < Z_LIMIT
        );
    }
}

#[test]
fn each_chain_tallies_its_own_cold_replica() {
    let graph = Recipe { cardinalities: &[2, 3, 2, 4], strength: 1.5, ..BINARY }.graph(2);
    let exact = testing::marginals(&graph);
    for (mix, chains) in [(Mix::default(), 19), (tempered(3), 7), (tempered(40), 2)] {
        let mut sampler = burned_in(&graph, &mix, chains);
        let tally = testing::keep(&mut sampler, 20_000);
        for chain in 0..chains {
            for (variable, marginal) in (0..).zip(&exact) {
                let (_, estimate) = tally(chain, variable, 1);
                assert!(
                    (estimate.mean - marginal[1]).abs() < 7.0 * estimate.mcse
                        && estimate.mcse < 0.02
                );
            }
        }
    }
}

#[test]
fn tuning_evens_the_swap_rates_and_adds_rungs() {
    let graph = testing::spin_grid(24, || 0.8);
    let mix = Mix { spacing: Spacing::for_graph(&graph, 2), ..Mix::default() };
    let mut sampler = burned_in(&graph, &mix, 2);
    sampler.advance(Leg::burn_in(1500));
    let rungs = figures(&sampler).rungs;
    let rates: Vec<f64> = rungs.iter().filter_map(|rung| rung.swap_rate).collect();
    assert!(rungs.len() > 16 && rates.len() == rungs.len() - 1);
    assert!(rates.iter().all(|rate| (0.3..0.85).contains(rate)), "{rates:?}");
    assert_eq!([rungs[0].beta, rungs[rungs.len() - 1].beta], [0.0, 1.0]);
}

#[test]
fn each_rung_has_its_mean_log_weight() {
    let graph = two_modes(5, 0.5);
    let mut sampler = burned_in(&graph, &tempered(6), 2);
    sampler.advance(Leg::burn_in(50_000));
    let coupled =
        |state: Vec<u32>| graph.log_weight(|v| state[v as usize]) - 0.7 * f64::from(state[0]);
    let all: Vec<f64> = testing::all_states(&graph).map(coupled).collect();
    for rung in figures(&sampler).rungs {
        let joint = testing::joint_at(&graph, Rung::at(rung.beta));
        let moment =
            |power: i32| -> f64 { joint.iter().zip(&all).map(|(p, l)| p * l.powi(power)).sum() };
        let variance = moment(2) - moment(1).powi(2);
        // The draws of L are worth at least a fifth of their number.
        assert!(
            (rung.mean_log_weight.unwrap() - moment(1)).abs()
                < Z_LIMIT * (variance / 20_000.0).sqrt()
        );
        assert!((rung.variance.unwrap() / variance - 1.0).abs() < 0.05);
    }
}

#[test]
fn with_no_rejections_a_replica_goes_straight_round() {
    // Half a round trip a scan, where reversible swaps would diffuse.
    let (spacing, mut ladder, mut rng) = (Spacing::of_rungs(10), Ladder::new(10), testing::rng(0));
    for scan in 0..2000 {
        ladder.swap(|rung| spacing.rung(rung), &[Energy::default(); 10], scan, &mut rng);
    }
    assert!((985..=1000).contains(&ladder.record.round_trips), "{}", ladder.record.round_trips);
}
