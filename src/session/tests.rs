use std::sync::Arc;
use std::time::Duration;

use super::pace::Pace;
use super::*;
use crate::baseline::{Baseline, ScanOrder};
use crate::chain::{Chain, Move, Positions, Tempered, Turn};
use crate::chromatic::Chromatic;
use crate::dogs::Dogs;
use crate::io::archive::Archive;
use crate::junction::Exact;
use crate::lanes::random::ChainSeed;
use crate::machine::{CancelToken, Workers};
use crate::model::{Graph, Model, ModelBuilder, Names, next_state};
use crate::splash::{Blocks, Splash, SplashRequest};
use crate::testing::*;

#[test]
fn two_standard_errors_cover_the_exact_marginal_about_95_times_in_100() {
    let parts: Vec<_> =
        (0..200).map(|seed| Recipe { strength: 1.0, ..BINARY }.graph(seed)).collect();
    let (model, exact) = (
        Model::new(union(&parts), Names::default()),
        Vec::from_iter(parts.iter().flat_map(marginals)),
    );
    for (method, chains) in [(Method::Chromatic, 4), (Method::Chromatic, 1), (Method::Splash, 2)] {
        let sweeps = Some(if method == Method::Splash { 1500 } else { 8000 });
        let options = Options {
            method,
            sweeps,
            chains: Some(chains),
            splash_size: Some(2),
            threads: Some(1),
            ..Options::default()
        };
        let posterior = sample(&model, &options).unwrap();
        let covers = |&v: &usize| {
            (posterior.marginal(v)[1] - exact[v][1]).abs()
                <= 2.0 * posterior.standard_error(v, 1).unwrap() + 1e-6
        };
        let covered = (0..1000).filter(covers).count();
        assert!((910..985).contains(&covered), "{method:?} with {chains} chains: {covered}");
    }
}

fn small_splashes(graph: &Graph, seeds: &[ChainSeed], workers: &Arc<Workers>) -> Splash {
    let request = SplashRequest { treewidth: Some(2), size: Some(3), ..SplashRequest::default() };
    let settings = request.resolve(graph, 1e9, 1.0);
    Splash::new(&cold(graph), settings, Blocks::default(), seeds, workers).unwrap()
}

/// Every kernel has something to do here: binary, Potts, tables with zeros, clauses, wide states.
fn varied_parts() -> Vec<Graph> {
    let potts = Recipe { cardinalities: &[3; 4], factors: 5, potts: true, ..BINARY };
    let mut parts =
        vec![with_clauses(0), Recipe { cardinalities: &[300, 2], factors: 1, ..BINARY }.graph(0)];
    for seed in 0..8 {
        parts.extend(
            [BINARY, potts, Recipe { zeros: true, ..MIXED }].map(|recipe| recipe.graph(seed)),
        );
    }
    parts
}

/// Single sites cannot move the last part, so the sweeps alone fail on it. Whichever move is
/// watched gives the marginals.
#[test]
fn sweeps_and_splashes_take_turns_on_one_chain() {
    let parts = [varied_parts(), vec![hard_model(0)]].concat();
    let graph = union(&parts);
    let (seeds, exact) = (seeded(5), Vec::from_iter(parts.iter().flat_map(marginals)));
    for (threads, is_sweep_watched) in [(1, true), (2, false)] {
        let workers = Workers::new(threads).unwrap();
        let sweep = Chromatic::new(&cold(&graph), None, &seeds, &workers).unwrap();
        let splash = small_splashes(&graph, &seeds, &workers);
        let chains = start_chains(&graph, sweep.positions(), &seeds);
        let mut sampler = if is_sweep_watched {
            sampler_of(
                chains,
                sweep.conditionals(),
                vec![Box::new(sweep), Box::new(splash)],
                &workers,
            )
        } else {
            sampler_of(
                chains,
                splash.conditionals(),
                vec![Box::new(splash), Box::new(sweep)],
                &workers,
            )
        };
        let z = joint_error(&mut sampler, &parts, 15_000);
        assert!(z < Z_LIMIT, "{threads} threads: {z}");

        let tallies = keep(&mut sampler, 8000);
        for (variable, marginal) in (0..).zip(&exact) {
            let (_, estimate) = tallies(0, variable, 1);
            assert!(
                (estimate.mean - marginal[1]).abs() < 6.0 * estimate.mcse + 1e-6,
                "variable {variable}"
            );
        }
    }

    let workers = Workers::new(1).unwrap();
    let sweep = Chromatic::new(&cold(&graph), None, &seeds, &workers).unwrap();
    let chains = start_chains(&graph, sweep.positions(), &seeds);
    let mut alone = sampler_of(chains, sweep.conditionals(), vec![Box::new(sweep)], &workers);
    assert!(joint_error(&mut alone, &parts, 15_000) > Z_LIMIT);
}

#[test]
fn the_running_log_weight_allows_for_other_moves_and_for_a_new_temperature() {
    let graph = union(&Vec::from_iter((0..100).map(|seed| BINARY.graph(seed))));
    let (seeds, workers) = (seeded(0), Workers::new(1).unwrap());
    let mut sweep = Chromatic::new(&cold(&graph), None, &seeds, &workers).unwrap();
    let mut splash = small_splashes(&graph, &seeds, &workers);
    let mut chains = start_chains(&graph, sweep.positions(), &seeds);
    for beta in [1.0, 0.5, 1.0] {
        chains[0].set_target(Tempered::new(&graph, beta));
        for is_splash in [false, false, true, false] {
            let step: &mut dyn Move = if is_splash { &mut splash } else { &mut sweep };
            step.apply(&mut chains, Turn::of(1));
            assert!((chains[0].log_weight() - chains[0].exact_log_weight()).abs() < 1e-3);
        }
    }
}

/// U + L/2, built factor by factor without the code under test.
fn at_half(graph: &Graph) -> Graph {
    let mut builder = ModelBuilder::with_variables(graph.cardinalities().to_vec());
    for factor in graph.factors() {
        let scale = if factor.scope.len() == 1 { 1.0 } else { 0.5 };
        let (mut digits, mut logs) = (vec![0; factor.scope.len()], Vec::new());
        loop {
            let state =
                |variable| digits[factor.scope.iter().position(|&v| v == variable).unwrap()];
            logs.push(scale * factor.log_value(state));
            if !next_state(&mut digits, |place| graph.cardinality(factor.scope[place])) {
                break;
            }
        }
        builder.table(factor.scope, &logs).unwrap();
    }
    builder.graph()
}

/// Each move is made for two cold chains. They then run side by side at β = 1 and β = 0.5, and
/// exchange temperatures halfway.
#[test]
fn every_move_leaves_each_chain_at_its_own_temperature() {
    let parts = varied_parts();
    let (graph, hot_parts) = (union(&parts), Vec::from_iter(parts.iter().map(at_half)));
    let (seeds, workers, cancel) =
        (ChainSeed::series(1, 0, 2), Workers::new(2).unwrap(), CancelToken::new());
    let sweep = || Chromatic::new(&cold(&graph), None, &seeds, &workers).unwrap();
    let order: Vec<u32> = graph.variables().collect();
    let chromatic = sweep();
    let in_order = Positions::in_order(&graph);
    let moves: [(Positions, Box<dyn Move>); 4] = [
        (chromatic.positions().clone(), Box::new(chromatic)),
        (in_order.clone(), Box::new(small_splashes(&graph, &seeds, &workers))),
        (in_order.clone(), Box::new(Baseline::new(&graph, ScanOrder::Sequential, &seeds))),
        (in_order, Box::new(Exact::solve(&cold(&graph), &order, &seeds, &cancel).unwrap().0)),
    ];
    for (positions, step) in moves {
        let name = step.profile().name;
        let chains: Vec<Chain> = start_chains(&graph, &positions, &seeds);
        let mut sampler = sampler_of(chains, sweep().conditionals(), vec![step], &workers);
        for hot in [1, 0] {
            sampler.chains[hot].set_target(Tempered::new(&graph, 0.5));
            sampler.chains[1 - hot].set_target(cold(&graph));
            assert!(joint_error_of(&mut sampler, hot, &hot_parts, 8000) < Z_LIMIT, "{name}");
        }
        assert!(joint_error_of(&mut sampler, 1, &parts, 8000) < Z_LIMIT, "{name}");
        assert!(joint_error_of(&mut sampler, 0, &parts, 8000) > Z_LIMIT, "{name}");
    }
}

#[test]
fn a_dogs_schedule_follows_its_chain_to_another_temperature() {
    let parts = Vec::from_iter((0..40).map(|seed| Recipe { strength: 0.25, ..BINARY }.graph(seed)));
    let (graph, workers) = (union(&parts), Workers::new(1).unwrap());
    let sweep = Chromatic::new(&cold(&graph), None, &seeded(0), &workers).unwrap();
    let (chains, conditionals) =
        (start_chains(&graph, sweep.positions(), &seeded(0)), sweep.conditionals());
    let dogs = Dogs::new(sweep, &graph, (0..5).map(|i| (i, 1.0)).collect(), 1e-3, &workers);
    let mut sampler = sampler_of(chains, conditionals, vec![Box::new(dogs)], &workers);
    sampler.end_burn_in(&CancelToken::new()).unwrap();
    assert!(sampler.profile().certificate.is_some());
    sampler.chains[0].set_target(Tempered::new(&graph, 0.5));
    assert!(joint_error(&mut sampler, &[at_half(&parts[0])], 100_000) < Z_LIMIT);
    assert!(joint_error(&mut sampler, &parts[..1], 100_000) > Z_LIMIT);
}

#[test]
fn a_sampler_of_two_moves_is_restored_from_its_checkpoint() {
    let (graph, workers) = (union(&varied_parts()), Workers::new(1).unwrap());
    let mixed = |seed| {
        let sweep = Chromatic::new(&cold(&graph), None, &seeded(seed), &workers).unwrap();
        let scan = Baseline::new(&graph, ScanOrder::Random, &seeded(seed));
        let chains = start_chains(&graph, sweep.positions(), &seeded(seed));
        sampler_of(chains, sweep.conditionals(), vec![Box::new(sweep), Box::new(scan)], &workers)
    };
    let bytes_after = |sampler: &mut Sampler, sweeps| {
        sampler.advance(Leg { kept: true, ..Leg::burn_in(sweeps) });
        let mut bytes = Vec::new();
        let mut archive = Archive::Writing(&mut bytes, Vec::new());
        sampler.persist(&mut archive).and_then(|()| archive.finish()).unwrap();
        bytes
    };
    let (mut first, mut second) = (mixed(0), mixed(1));
    let saved = bytes_after(&mut first, 10);
    assert!(bytes_after(&mut second, 10) != saved);
    second.persist(&mut Archive::Reading(&saved)).unwrap();
    assert!(bytes_after(&mut first, 5) == bytes_after(&mut second, 5));
}

/// A cancel waits for one leg at the most, so this bounds its wait.
#[test]
fn a_leg_is_a_quarter_of_100_ms_of_work_or_one_sweep() {
    let options = Options { burn_in: Some(u64::MAX), ..Options::default() };
    let needs = Needs { sweep_cost: 1.0, least_burn_in: 0, most_burn_in: u64::MAX };
    let mut pace = Pace::new(&options, None, needs);
    for sweep in [1, 700, 3, 20_000, 400_000, 50].map(Duration::from_micros) {
        let mut work = Duration::ZERO;
        for leg in 0..20 {
            let sweeps = pace.next_burn_in_leg().unwrap();
            work = sweep * sweeps as u32;
            assert!(leg == 0 || sweeps == 1 || work <= Duration::from_millis(25));
            pace.record(sweeps, work);
        }
        assert!(work >= Duration::from_millis(12));
    }
}
