use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use rand::RngExt;
use rand::seq::SliceRandom;

use super::tree::{Bounds, Tree};
use super::*;
use crate::chain::Positions;
use crate::junction::Cliques;
use crate::lanes::random::ChainSeed;
use crate::machine::{CancelToken, Crews, Workers};
use crate::model::generate::{self, Grid};
use crate::model::{Graph, ModelBuilder};
use crate::session::{Leg, Sampler};
use crate::testing::*;

const GROWTHS: [Growth; 4] =
    [Growth::BreadthFirst, Growth::Random, Growth::Coupling, Growth::Adaptive];

fn started(graph: &Graph, request: SplashRequest, workers: &Arc<Workers>) -> Sampler {
    with_blocks(graph, request, Blocks::default(), workers)
}

fn with_blocks(
    graph: &Graph,
    request: SplashRequest,
    blocks: Blocks,
    workers: &Arc<Workers>,
) -> Sampler {
    let (crew, settings) =
        (Crews { count: 1, size: workers.threads() }, request.resolve(graph, 1e9, 1.0));
    let splash =
        Splash::with_crews(&cold(graph), settings, blocks, &seeded(3), workers, crew).unwrap();
    let chains = start_chains(graph, &Positions::in_order(graph), &seeded(3));
    sampler_of(chains, splash.conditionals(), vec![Box::new(splash)], workers)
}

fn separators(cliques: &Cliques) -> Vec<Vec<u32>> {
    (0..cliques.len()).map(|clique| cliques.separator(clique).to_vec()).collect()
}

#[test]
fn the_incremental_tree_is_the_one_that_elimination_gives() {
    let (mut accepted, mut rejected) = (0, 0);
    for seed in 0..400 {
        let mut rng = rng(seed);
        let cardinalities = &[2, 3, 2, 4, 2, 2, 3, 2, 5, 2, 2, 3, 2, 2, 2, 3];
        let graph = Recipe { cardinalities, factors: rng.random_range(8..25), ..MIXED }.graph(seed);
        let bounds = Bounds { treewidth: rng.random_range(0..7), table: 200.0, total: 600.0 };
        let (mut tree, mut blanket) = (Tree::new(&graph, bounds), Vec::new());
        let mut candidates: Vec<u32> = graph.variables().collect();
        candidates.shuffle(&mut rng);
        for variable in candidates {
            let wish =
                Cliques::eliminate(&graph, &[tree.cliques.variables(), &[variable]].concat());
            let table = |t: usize| {
                graph.cardinality(wish.variables()[t]) as f64
                    * wish.states_of(&graph, wish.separator(t))
            };
            let tables: Vec<f64> = (0..wish.len()).map(table).collect();
            let fits =
                separators(&wish).iter().all(|separator| separator.len() <= bounds.treewidth)
                    && tables.iter().all(|&table| table <= bounds.table)
                    && tables.iter().sum::<f64>() <= bounds.total;
            graph.blanket(variable, &mut blanket);
            let extended = tree.extend(&graph, variable, &blanket);
            assert_eq!(extended, fits, "seed {seed}");
            *if extended { &mut accepted } else { &mut rejected } += 1;

            let all = separators(&tree.cliques);
            assert_eq!(all, separators(&Cliques::eliminate(&graph, tree.cliques.variables())));
            // Running intersection: what a clique shares with earlier ones is in its parent.
            for (parent, rest) in all.iter().filter_map(|separator| separator.split_first()) {
                assert!(rest.iter().all(|member| all[*parent as usize].contains(member)));
            }
        }
    }
    assert!(accepted > 1000 && rejected > 1000);
}

#[test]
fn small_splashes_draw_from_the_joint_distribution() {
    let parts = [hard_model(0), with_clauses(1), Recipe { zeros: true, ..MIXED }.graph(0)];
    for threads in [1, 2] {
        let workers = Workers::new(threads).unwrap();
        for growth in GROWTHS {
            let request = SplashRequest {
                treewidth: Some(2),
                size: Some(3),
                growth: Some(growth),
                adapt: None,
            };
            let z = joint_error(&mut started(&union(&parts), request, &workers), &parts, 30_000);
            assert!(z < Z_LIMIT, "{growth:?} on {threads} threads: {z}");
        }
    }
}

#[test]
fn the_joint_test_fails_single_sites_on_hard_factors_and_adaptation_that_never_ends() {
    let workers = Workers::new(1).unwrap();
    let error = |graph: Graph, request| {
        joint_error(&mut started(&graph, request, &workers), &[graph], 200_000)
    };
    assert!(
        error(hard_model(0), SplashRequest { size: Some(1), ..SplashRequest::default() }) > Z_LIMIT
    );
    let endless =
        SplashRequest { size: Some(2), adapt: Some(u64::MAX), ..SplashRequest::default() };
    assert!(error(Recipe { strength: 1.5, ..BINARY }.graph(1), endless) > Z_LIMIT);
}

#[test]
fn tallies_converge_to_the_marginals() {
    let (graph, workers) = (Recipe { zeros: true, ..MIXED }.graph(4), Workers::new(2).unwrap());
    let mut splash =
        started(&graph, SplashRequest { size: Some(3), ..SplashRequest::default() }, &workers);
    let tallies = keep(&mut splash, 40_000);
    for (variable, marginal) in (0..).zip(marginals(&graph)) {
        let (_, estimate) = tallies(0, variable, 1);
        assert!((estimate.mean - marginal[1]).abs() < 6.0 * estimate.mcse + 1e-6);
    }
}

#[test]
fn a_hub_is_drawn_with_all_its_neighbors_by_default() {
    let mut builder = ModelBuilder::with_variables(vec![2; 5001]);
    (1..=5000).for_each(|leaf| builder.factor(&[0, leaf], &[1.0, 0.0, 0.0, 1.0]).unwrap());
    let workers = Workers::new(1).unwrap();
    let mut splash = started(&builder.graph(), SplashRequest::default(), &workers);
    let mut hub = || {
        splash.advance(Leg::burn_in(2));
        splash.chains[0].state(0)
    };
    assert!((5..35).contains(&(0..40).map(|_| hub()).sum::<u32>()));
}

#[test]
fn the_size_of_the_crew_changes_no_bit() {
    let grid = generate::potts(Grid::square(20, true).unwrap(), 3, 0.9, 0.5, 0).unwrap().graph;
    let mut star = ModelBuilder::with_variables(vec![2; 40]);
    (1..40).for_each(|leaf| star.factor(&[0, leaf], &[2.0, 1.0, 1.0, 2.0]).unwrap());
    let graph = union(&[grid, star.graph(), hard_model(0)]);
    for growth in GROWTHS {
        let outcome = |threads| {
            let request =
                SplashRequest { size: Some(12), growth: Some(growth), ..SplashRequest::default() };
            let mut sampler = started(&graph, request, &Workers::new(threads).unwrap());
            sampler.advance(Leg::burn_in(3));
            let tallies = keep(&mut sampler, 40);
            let totals: Vec<_> = graph.variables().map(|v| tallies(0, v, 1).0).collect();
            drop(tallies);
            (totals, Vec::from_iter(graph.variables().map(|v| sampler.chains[0].state(v))))
        };
        let single = outcome(1);
        assert!(single == outcome(2) && single == outcome(32), "{growth:?}");
    }
}

#[test]
fn chains_that_share_thin_trees_draw_from_the_joint_distribution_on_any_threads() {
    let parts = [BINARY.graph(0), Recipe { max_arity: 2, ..MIXED }.graph(1)];
    let (graph, seeds) = (union(&parts), ChainSeed::series(3, 0, 3));
    let started = |threads| {
        let request = SplashRequest { size: Some(4), adapt: Some(2), ..SplashRequest::default() };
        let (settings, workers) =
            (request.resolve(&graph, 1e9, 1.0), Workers::new(threads).unwrap());
        let splash =
            Splash::new(&cold(&graph), settings, Blocks::default(), &seeds, &workers).unwrap();
        let chains = start_chains(&graph, &Positions::in_order(&graph), &seeds);
        sampler_of(chains, splash.conditionals(), vec![Box::new(splash)], &workers)
    };
    assert!(joint_error_of(&mut started(1), 2, &parts, 30_000) < Z_LIMIT);
    assert!(outcome_of(started(1), 100) == outcome_of(started(2), 100));
}

#[test]
fn a_steady_run_allocates_nothing_for_each_splash() {
    let graph = generate::potts(Grid::square(30, false).unwrap(), 3, 1.0, 1.0, 0).unwrap().graph;
    let workers = Workers::new(1).unwrap();
    let mut splash =
        started(&graph, SplashRequest { size: Some(30), ..SplashRequest::default() }, &workers);
    let kept = |sweeps| Leg { kept: true, ..Leg::burn_in(sweeps) };
    splash.advance(kept(300));
    // 3,000 Splashes. The leg itself allocates a little.
    assert!(allocations(|| splash.advance(kept(100))) < 10);
}

#[test]
fn splashes_repair_a_start() {
    let (graph, workers) =
        (union(&(0..50).map(hard_model).collect::<Vec<_>>()), Workers::new(1).unwrap());
    let start =
        repair_start(&graph, ChainSeed { seed: 0, chain: 0 }, &workers, &CancelToken::new())
            .unwrap();
    assert!(graph.log_weight(|variable| start[variable as usize]).is_finite());
}

/// Three hubs that agree through their shared leaves. One star at a time could never flip them.
#[test]
fn hubs_that_share_their_neighbors_are_drawn_together() {
    let mut builder = ModelBuilder::with_variables(vec![2; 12]);
    for (hub, leaf) in (0..3).flat_map(|hub| (3..12).map(move |leaf| (hub, leaf))) {
        builder.factor(&[hub, leaf], &[1.0, 1e-4, 1e-4, 1.02]).unwrap();
    }
    let (graph, workers) = (builder.graph(), Workers::new(2).unwrap());
    assert!(
        joint_error(&mut started(&graph, SplashRequest::default(), &workers), &[graph], 20_000)
            < Z_LIMIT
    );
}

/// Single sites cannot move the first model, so its mixing is the blocks'.
#[test]
fn cutset_blocks_draw_from_the_joint_distribution() {
    let (parts, workers) =
        ([hard_model(0), Recipe { factors: 20, ..BINARY }.graph(0)], Workers::new(1).unwrap());
    let graph = union(&parts);
    let blocks = Blocks::new(&graph, 32, 8.0, &CancelToken::new()).unwrap();
    assert!(blocks.width == 2 && blocks.trees.iter().any(|tree| tree.len() < 11));
    let request = SplashRequest { size: Some(1), ..SplashRequest::default() };
    let mut splash = with_blocks(&graph, request, blocks, &workers);
    assert!(joint_error(&mut splash, &parts, 50_000) < Z_LIMIT);
}

#[test]
fn an_interrupted_turn_ends_with_the_splash_in_hand_and_the_next_makes_up_for_it() {
    let graph = generate::ising(Grid::square(30, false).unwrap(), None, None, 0).unwrap().graph;
    let (request, workers) =
        (SplashRequest { size: Some(10), ..SplashRequest::default() }, Workers::new(1).unwrap());
    let [mut whole, mut broken] = [(); 2].map(|()| started(&graph, request, &workers));
    whole.advance(Leg::burn_in(3));

    let asked = AtomicU32::new(0);
    broken.advance(Leg { interrupt: &|| asked.fetch_add(1, Relaxed) == 4, ..Leg::burn_in(2) });
    assert_eq!(broken.updates, 4 * 10);
    broken.advance(Leg::burn_in(1));
    assert!(graph.variables().all(|v| broken.chains[0].state(v) == whole.chains[0].state(v)));
}
