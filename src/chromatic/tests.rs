use std::sync::Arc;

use fearless_simd::Level;
use rand::RngExt;
use rand::seq::SliceRandom;

use super::compile::code::{Class, Fetch};
use super::compile::layout::Layout;
use super::compile::nearby::NearbyStrips;
use super::compile::plan::Plan;
use super::*;
use crate::machine::{Crews, Workers};
use crate::model::generate::{self, Grid};
use crate::model::{Graph, ModelBuilder};
use crate::session::{Leg, Sampler};
use crate::testing::*;

const POTTS: Recipe = Recipe { cardinalities: &[3; 4], factors: 5, potts: true, ..BINARY };
const RECIPES: [(&str, Recipe); 10] = [
    ("binary-pairwise", BINARY),
    ("potts", POTTS),
    ("potts", Recipe { cardinalities: &[5; 3], factors: 3, ..POTTS }),
    ("potts", Recipe { cardinalities: &[11; 2], factors: 1, ..POTTS }),
    ("potts", Recipe { strength: 1.6, ..POTTS }),
    ("pairwise-table", Recipe { max_arity: 2, ..MIXED }),
    ("pairwise-table", Recipe { zeros: true, ..BINARY }),
    ("higher-order-table", Recipe { max_arity: 4, ..BINARY }),
    ("higher-order-table", Recipe { zeros: true, ..MIXED }),
    ("pairwise-table", Recipe { cardinalities: &[300, 2], factors: 1, ..BINARY }),
];

fn planned(graph: &Graph, workers: &Arc<Workers>) -> Chromatic {
    let crew = Crews { count: 1, size: workers.threads() };
    Chromatic::with_crews(&cold(graph), None, &seeded(7), workers, |_| crew).unwrap()
}

fn started(graph: &Graph, workers: &Arc<Workers>, level: Level) -> Sampler {
    let mut sweep = planned(graph, workers);
    sweep.level = level;
    let chains = start_chains(graph, sweep.positions(), &seeded(7));
    sampler_of(chains, sweep.conditionals(), vec![Box::new(sweep)], workers)
}

fn plan(sampler: &Sampler) -> &Plan {
    sampler.first_move::<Chromatic>().unwrap().plans.at(1.0)
}

fn vector_runs(plan: &Plan) -> usize {
    let runs = plan.shards.iter().flat_map(|shard| &shard.runs);
    runs.filter(|run| run.class != Class::Precise).count()
}

fn copies(recipe: Recipe, count: u64) -> Vec<Graph> {
    (0..count).map(|seed| recipe.graph(seed)).collect()
}

#[test]
fn every_kernel_draws_from_the_joint_distribution() {
    let workers = Workers::new(1).unwrap();
    for (index, (class, recipe)) in RECIPES.into_iter().enumerate() {
        // Many models side by side fill the lanes; one alone goes to the scalar kernel.
        for (count, level) in [(20, Level::new()), (20, Level::baseline()), (1, Level::new())] {
            let parts = copies(recipe, count);
            let mut sampler = started(&union(&parts), &workers, level);
            assert!(plan(&sampler).classes().contains(class), "recipe {index}");
            assert!(count == 1 || recipe.cardinalities[0] > 256 || vector_runs(plan(&sampler)) > 0);
            let z = joint_error(&mut sampler, &parts, 20_000);
            assert!(z < Z_LIMIT, "recipe {index}, {count} copies: {z}");
        }
    }
}

#[test]
fn the_joint_test_fails_a_sampler_with_slightly_wrong_weights() {
    let workers = Workers::new(1).unwrap();
    let wrong = copies(Recipe { strength: 0.88, ..BINARY }, 20);
    let mut sampler = started(&union(&wrong), &workers, Level::new());
    assert!(joint_error(&mut sampler, &copies(BINARY, 20), 20_000) > Z_LIMIT);
}

/// After one kept sweep the tallies are the conditionals that the kernels drew from.
#[test]
fn vector_conditionals_and_log_weights_match_the_plain_ones() {
    let workers = Workers::new(2).unwrap();
    let grid = Grid::square(70, true).unwrap();
    let mut graphs: Vec<Graph> =
        RECIPES.iter().map(|(_, recipe)| union(&copies(*recipe, 200))).collect();
    graphs.push(union(&copies(Recipe { strength: 690.0, zeros: true, ..MIXED }, 200)));
    graphs.push(union(&copies(Recipe { strength: 20.0, ..MIXED }, 200)));
    graphs.extend([2, 3].map(|states| with_hub(states, 1.0).0));
    // The second is too large for the cache, and takes the other way through the binary kernel.
    for grid in [grid, Grid::square(190, true).unwrap()] {
        graphs.push(generate::ising(grid, None, None, 1).unwrap().graph);
    }
    for (states, coupling) in [(4, 1.5), (5, -4.0), (8, 0.7), (9, 0.7)] {
        graphs.push(generate::potts(grid, states, coupling, 1.0, 1).unwrap().graph);
    }
    for (index, graph) in graphs.iter().enumerate() {
        for level in [Level::new(), Level::baseline()] {
            let mut sampler = started(graph, &workers, level);
            let layout = plan(&sampler).layout.clone();
            assert_plain_sweep(
                &mut sampler,
                |v| layout.position(v).byte(),
                &format!("graph {index}"),
            );
        }
    }
}

/// A lattice of several tiles with lopsided tables, whose factors come cell by cell or kind by kind.
fn large_lattice(is_by_cell: bool, more: impl FnOnce(&mut ModelBuilder)) -> Graph {
    const SIDE: u32 = 260;
    let (mut builder, mut rng) = (ModelBuilder::with_variables(vec![2; 260 * 260]), rng(2));
    let mut scopes = Vec::new();
    for cell in 0..SIDE * SIDE {
        scopes.push(vec![cell]);
        scopes.push(vec![(cell + SIDE) % (SIDE * SIDE), cell]);
        if cell % SIDE < SIDE - 1 {
            scopes.push(vec![cell, cell + 1]);
        }
    }
    if !is_by_cell {
        scopes.sort_by_key(Vec::len);
    }
    for scope in scopes {
        let table = Vec::from_iter((0..2 * scope.len()).map(|_| rng.random_range(-1.0..1.0)));
        builder.table(&scope, &table).unwrap();
    }
    more(&mut builder);
    builder.graph()
}

#[test]
fn a_large_lattice_is_planned_tile_by_tile_unless_something_is_unusual() {
    let star = |builder: &mut ModelBuilder| {
        for leaf in 0..9 {
            builder.table(&[30_000, 30_003 + 2 * leaf], &[0.3, 0.0, 0.0, 0.1]).unwrap();
        }
    };
    let with = |scope: &[u32], table: &[f64]| {
        large_lattice(false, |builder| builder.table(scope, table).unwrap())
    };
    let graphs = [
        (true, large_lattice(false, |_| ())),
        (true, large_lattice(true, |_| ())),
        (true, with(&[8191, 8192], &[0.0, 0.5, -0.2, 1.0])),
        (false, large_lattice(false, star)),
        (false, with(&[9000, 9001, 9002], &[0.0, 0.1, 0.2, 0.9, 0.4, -0.5, 0.6, 0.7])),
        (false, with(&[9000, 9001], &[0.0, 0.0, f64::NEG_INFINITY, 0.0])),
        (false, with(&[9000, 9001], &[400.0, 0.0, 0.0, 400.0])),
    ];
    let workers = Workers::new(3).unwrap();
    for (index, (is_usual, graph)) in graphs.iter().enumerate() {
        let (colors, fresh) =
            (coloring::color(&graph.on_loan(), &Order::new(&graph.on_loan())), graph.on_loan());
        let order = Order::new(&fresh);
        let layout = Layout::new(&fresh, &colors, &order).unwrap();
        Plan::new(&fresh, layout.into(), &order, &workers, 3).unwrap();
        assert_eq!(fresh.has_incidence(), !is_usual, "graph {index}");

        let mut sampler = started(graph, &workers, Level::new());
        let layout = plan(&sampler).layout.clone();
        assert_plain_sweep(&mut sampler, |v| layout.position(v).byte(), &format!("graph {index}"));
    }
}

#[test]
fn nearby_strips_give_the_degrees_and_blankets_that_the_lists_do() {
    let graph = large_lattice(true, |builder| builder.table(&[5, 40_000, 9], &[1.0; 8]).unwrap());
    let (nearby, mut found, mut expected) = (NearbyStrips::new(&graph).unwrap(), vec![], vec![]);
    let degrees = (0..Order::new(&graph).tile_count()).flat_map(|tile| nearby.degrees(tile));
    assert!(degrees.eq(graph.incidence().iter().map(|factors| factors.len() as u32)));
    for variable in graph.variables().step_by(997).chain([5, 8191, 8192, 40_000]) {
        nearby.blanket(variable, &mut found);
        graph.blanket(variable, &mut expected);
        assert_eq!(found, expected);
    }
    assert!(NearbyStrips::new(&shuffled(&graph)).is_none());
}

/// A variable with 1,200 weak neighbors, and a part of its own in which it can be enumerated.
fn with_hub(states: u32, strength: f64) -> (Graph, Graph) {
    const LEAVES: u32 = 1200;
    let cardinalities = &[vec![states, 2], vec![states; LEAVES as usize]].concat();
    let mut whole = ModelBuilder::with_variables(cardinalities.clone());
    let mut part = ModelBuilder::with_variables(vec![states, 2]);
    let (mut rng, k) = (rng(5), states as usize);
    let mut table =
        |len, scale: f64| Vec::from_iter((0..len).map(|_| scale * rng.random_range(-1.0..1.0)));
    let first = table(2 * k, 1.0);
    whole.table(&[0, 1], &first).unwrap();
    part.table(&[0, 1], &first).unwrap();
    for leaf in 2..LEAVES + 2 {
        let mut logs = table(k * k, 0.03);
        // Together the leaves favor the hub's first state by about 1.
        logs[0] += 0.001 * k as f64;
        let summed = logs.chunks(k).map(|row| row.iter().map(|log| log.exp()).sum::<f64>().ln());
        part.table(&[0], &Vec::from_iter(summed.map(|log| strength * log))).unwrap();
        whole.table(&[0, leaf], &logs).unwrap();
    }
    (whole.graph(), part.graph())
}

#[test]
fn a_hub_in_pieces_draws_from_the_joint_distribution() {
    let workers = Workers::new(1).unwrap();
    for states in [2, 3] {
        let (graph, part) = with_hub(states, 1.0);
        let mut sampler = started(&graph, &workers, Level::new());
        assert!(plan(&sampler).layout.hubs[0].blocks.len() > 2);
        assert!(joint_error(&mut sampler, &[part], 20_000) < Z_LIMIT);
        assert!(joint_error(&mut sampler, &[with_hub(states, 0.5).1], 20_000) > Z_LIMIT);
    }
}

fn varied_graph() -> Graph {
    let grid = generate::potts(Grid::square(90, false).unwrap(), 3, 0.7, 0.5, 2).unwrap().graph;
    union(&[grid, union(&copies(Recipe { zeros: true, ..MIXED }, 500)), with_hub(2, 1.0).0])
}

#[test]
fn the_size_of_the_crew_changes_no_bit() {
    let graph = varied_graph();
    let outcome =
        |threads| outcome_of(started(&graph, &Workers::new(threads).unwrap(), Level::new()), 40);
    let single = outcome(1);
    assert!(single == outcome(2) && single == outcome(32));
}

#[test]
fn workers_that_rest_and_come_back_change_no_bit() {
    let (graph, workers) = (varied_graph(), Workers::new(4).unwrap());
    let outcome = |absences: [&[usize]; 4]| {
        workers.install(|| {
            let mut sampler = started(&graph, &workers, Level::new());
            for crowded in absences {
                workers.do_without(crowded);
                sampler.advance(Leg::burn_in(5));
                workers.recall();
            }
            workers.do_without(absences[0]);
            let outcome = outcome_of(sampler, 40);
            workers.recall();
            outcome
        })
    };
    assert!(outcome([&[]; 4]) == outcome([&[1], &[0, 1, 2, 3], &[], &[0, 2]]));
}

#[test]
fn sweeps_that_are_fused_over_tiles_change_no_bit() {
    let grid =
        |torus| generate::potts(Grid::square(250, torus).unwrap(), 5, 0.7, 0.5, 2).unwrap().graph;
    // An odd ring needs a third color, and its tables the precise kernel.
    let ring = Recipe { cardinalities: &[300, 2, 3], factors: 9, ..MIXED }.graph(0);
    for graph in [union(&[grid(true), ring]), shuffled(&grid(false))] {
        let outcome = |threads, is_fused: bool| {
            let workers = Workers::new(threads).unwrap();
            let mut sweep = planned(&graph, &workers);
            assert!(sweep.deal.fused_sweeps() > 1);
            if !is_fused {
                sweep.deal.fuse_over(None);
            }
            let chains = start_chains(&graph, sweep.positions(), &seeded(7));
            outcome_of(
                sampler_of(chains, sweep.conditionals(), vec![Box::new(sweep)], &workers),
                11,
            )
        };
        let plain = outcome(1, false);
        assert!(plain == outcome(1, true) && plain == outcome(3, true));
    }
}

#[test]
fn hubs_leave_32_workers_nearly_equal_shares() {
    // Each leaf hangs on three hubs, whose degrees fall off as a power.
    let mut rng = rng(1);
    let mut hub = || (1000.0 * rng.random::<f64>().powi(4)) as u32;
    let edges = Vec::from_iter(
        (1000..10_000).flat_map(|leaf| [hub(), hub(), hub()].map(|hub| [hub, leaf])),
    );
    let sweep = planned(&spins(10_000, edges, || 0.1, || 0.2), &Workers::new(1).unwrap());
    assert!(sweep.layout.imbalance(32) < 1.5, "{}", sweep.layout.imbalance(32));
}

#[test]
fn colorings_are_proper_and_bipartite_graphs_get_two_colors() {
    for seed in 0..50 {
        let graph =
            Recipe { cardinalities: &[2; 40], factors: 70, max_arity: 3, ..BINARY }.graph(seed);
        let colors = coloring::color(&graph, &Order::new(&graph));
        assert!(
            graph
                .variables()
                .all(|v| graph.neighbors(v).all(|u| colors[u as usize] != colors[v as usize]))
        );

        let (mut rng, mut builder) = (rng(seed), ModelBuilder::with_variables(vec![2; 60]));
        for _ in 0..80 {
            let edge = [2 * rng.random_range(0..30), 2 * rng.random_range(0..30) + 1];
            builder.table(&edge, &[1.0, 0.0, 0.0, 1.0]).unwrap();
        }
        let graph = shuffled(&builder.graph());
        assert_eq!(coloring::count(&coloring::color(&graph, &Order::new(&graph))), 2);
    }
}

#[test]
fn an_improper_stored_coloring_is_replaced() {
    let (graph, workers) = (BINARY.graph(0), Workers::new(1).unwrap());
    let sampler = Chromatic::new(&cold(&graph), Some(&[0; 5]), &seeded(0), &workers).unwrap();
    assert!(sampler.layout.colors.len() > 1);

    let (graph, colors) = (large_lattice(false, |_| ()), vec![0; 260 * 260]);
    let sampler = Chromatic::new(&cold(&graph), Some(&colors), &seeded(0), &workers).unwrap();
    assert_eq!(sampler.layout.colors.len(), 2);
}

fn shuffled(graph: &Graph) -> Graph {
    let mut labels: Vec<u32> = graph.variables().collect();
    labels.shuffle(&mut rng(3));
    let mut builder = ModelBuilder::with_variables(graph.cardinalities().to_vec());
    for factor in graph.factors() {
        let scope: Vec<u32> =
            factor.scope.iter().map(|&variable| labels[variable as usize]).collect();
        builder.table(&scope, factor.table()).unwrap();
    }
    builder.graph()
}

#[test]
fn a_lattice_is_read_in_whole_loads_however_it_is_numbered() {
    let workers = Workers::new(1).unwrap();
    for torus in [false, true] {
        let grid = generate::ising(Grid::square(500, torus).unwrap(), None, None, 0).unwrap().graph;
        for graph in [shuffled(&grid), grid] {
            let sweep = planned(&graph, &workers);
            let slots = &sweep.plans.at(1.0).shards[0].code.slots;
            let gathers = slots.iter().filter(|slot| slot.is(Fetch::Gather)).count();
            assert!(gathers * 4 < slots.len(), "{gathers} of {}", slots.len());
        }
    }
}

#[test]
fn the_counting_kernel_draws_from_the_joint_distribution() {
    let square =
        |seed| generate::potts(Grid::square(2, false).unwrap(), 3, 0.9, 0.5, seed).unwrap().graph;
    let (parts, workers) = (Vec::from_iter((0..16).map(square)), Workers::new(1).unwrap());
    let mut sampler = started(&union(&parts), &workers, Level::new());
    assert!(plan(&sampler).shards[0].runs.iter().all(|run| run.class == Class::Counts(3)));
    assert!(joint_error(&mut sampler, &parts, 20_000) < Z_LIMIT);
}

#[test]
fn the_clause_kernel_draws_from_the_joint_distribution() {
    let (parts, workers) = (Vec::from_iter((0..8).map(with_clauses)), Workers::new(1).unwrap());
    let mut sampler = started(&union(&parts), &workers, Level::new());
    assert!(plan(&sampler).classes().contains("clause"));
    assert!(joint_error(&mut sampler, &parts, 30_000) < Z_LIMIT);
}
