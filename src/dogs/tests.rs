use rand::RngExt;

use super::compare::color_sweeps;
use super::optimize::{optimize, optimize_uniform};
use super::phases::Planner;
use super::targets::Targets;
use super::variation::{CouplingBound, TargetWeights, uniform_variation};
use super::*;
use crate::chromatic::{Chromatic, Order, coloring};
use crate::machine::{CancelToken, Workers};
use crate::model::generate::{self, Grid};
use crate::model::{Graph, normalize_logs};
use crate::session::{Leg, Marginals};
use crate::testing::*;

fn small_graphs() -> impl Iterator<Item = Graph> {
    let weak = |recipe| Recipe { strength: 0.35, ..recipe };
    let recipes = [
        BINARY,
        weak(BINARY),
        weak(Recipe { max_arity: 4, ..BINARY }),
        weak(MIXED),
        Recipe { zeros: true, ..MIXED },
        Recipe { strength: 4.0, factors: 3, ..BINARY },
    ];
    (0..12).flat_map(move |seed| {
        recipes.into_iter().map(move |recipe| recipe.graph(seed)).chain([with_clauses(seed)])
    })
}

fn conditional(graph: &Graph, i: u32, state: &[u32]) -> Vec<f64> {
    let mut logs = Vec::new();
    graph.conditional(i, |j| state[j as usize], &mut logs);
    normalize_logs(&mut logs);
    logs
}

fn distance(p: &[f64], q: &[f64]) -> f64 {
    p.iter().zip(q).map(|(p, q)| (p - q).abs()).sum::<f64>() / 2.0
}

#[test]
fn each_bound_is_at_least_the_true_influence_and_often_equal() {
    let mut tight = 0;
    for graph in small_graphs() {
        let c = Influence::new(&graph, 1.0);
        for (i, &(j, bound)) in
            graph.variables().flat_map(|i| c.row(i).iter().map(move |entry| (i, entry)))
        {
            let change = |state: Vec<u32>| {
                let mut other = state.clone();
                other[j as usize] = (other[j as usize] + 1) % graph.cardinality(j) as u32;
                distance(&conditional(&graph, i, &state), &conditional(&graph, i, &other))
            };
            let truth = all_states(&graph).map(change).fold(0.0, f64::max);
            assert!(bound >= truth - 1e-12, "{bound} for {truth}");
            tight += usize::from(bound < truth + 1e-9 && bound < 0.99);
        }
    }
    assert!(tight > 50);
}

#[test]
fn the_binary_bound_is_theorem_11() {
    let (theta, field): (f64, f64) = (0.2, 1.0);
    let graph =
        generate::ising(Grid::square(3, true).unwrap(), Some(theta), Some(field), 0).unwrap().graph;
    let (b, w) = ((6.0 * theta - 2.0 * field).exp(), (2.0 * theta).exp());
    let expected = (w - 1.0 / w) * b / ((1.0 + b * w) * (1.0 + b / w));
    assert!((Influence::new(&graph, 1.0).total() - 4.0 * expected).abs() < 1e-12);
}

/// Σ dᵢ × the distance of marginal i, after running the scan exactly from the all-zero state.
fn true_distance(graph: &Graph, targets: &Targets, scan: &[u32]) -> f64 {
    let states: Vec<Vec<u32>> = all_states(graph).collect();
    let mut law = vec![0.0; states.len()];
    law[joint(graph).iter().position(|&p| p > 0.0).unwrap()] = 1.0;
    for &i in scan {
        let (stride, mut next): (usize, _) = (
            graph.cardinalities()[i as usize + 1..].iter().product::<u32>() as usize,
            vec![0.0; law.len()],
        );
        for (index, state) in states.iter().enumerate().filter(|(index, _)| law[*index] > 0.0) {
            let base = index - stride * state[i as usize] as usize;
            conditional(graph, i, state)
                .iter()
                .enumerate()
                .for_each(|(k, p)| next[base + k * stride] += p * law[index]);
        }
        law = next;
    }
    let exact = marginals(graph);
    let term = |&(i, weight): &(u32, f64)| {
        let mut marginal = vec![0.0; graph.cardinality(i)];
        states.iter().zip(&law).for_each(|(state, p)| marginal[state[i as usize] as usize] += p);
        weight * distance(&marginal, &exact[i as usize])
    };
    targets.iter().map(term).sum()
}

#[test]
fn variation_bounds_the_true_distance_and_optimizing_never_raises_it() {
    let mut useful = 0;
    for (seed, graph) in (0..).zip(small_graphs()) {
        let (c, mut rng) = (Influence::new(&graph, 1.0), rng(seed));
        let targets = [(0, 1.0), (rng.random_range(1..5), rng.random_range(0.1..2.0))];
        let random: Vec<u32> =
            (0..rng.random_range(1..25)).map(|_| rng.random_range(graph.variables())).collect();
        let (steps, before) = (random.len(), variation(&c, &targets, &random));
        let mixed = (0..steps).fold(CouplingBound::ones(c.len()), |b, _| b.mixed(&c));
        let uniform = uniform_variation(&c, &targets, steps);
        assert!((TargetWeights::new(c.len(), &targets).dot(&mixed) / uniform - 1.0).abs() < 1e-9);

        let colors = coloring::color(&graph, &Order::new(&graph));
        let planner = Planner {
            c: &c,
            targets: &targets,
            colors: coloring::count(&colors),
            color_of: &|i| colors[i as usize] as usize,
        };
        let plain = color_sweeps(&planner, steps);
        let by_color = planner.for_budget(&plain);
        assert!(by_color.updates() <= steps);
        let [serial, early] =
            [0.0, before * 0.9].map(|epsilon| optimize(&c, &targets, random.clone(), epsilon));
        let from_uniform = optimize_uniform(&c, &targets, steps);
        for (scan, claimed, start) in [
            (random, before, before),
            (serial.steps, serial.variation, before),
            (early.steps, early.variation, before),
            (from_uniform.steps, from_uniform.variation, uniform),
            (by_color.phases.concat(), by_color.variation, plain.variation),
        ] {
            assert!(
                (variation(&c, &targets, &scan) - claimed).abs() <= 1e-9 * claimed,
                "graph {seed}"
            );
            assert!(
                claimed <= start * (1.0 + 1e-9)
                    && claimed >= true_distance(&graph, &targets, &scan) - 1e-12,
                "graph {seed}"
            );
            useful += usize::from(claimed < 0.1);
        }
    }
    assert!(useful > 50);
}

#[test]
fn the_checked_figures_come_out() {
    for (torus, theta, steps, expected) in [
        (false, 1.0 / 3.915, 16_000, [0.12082, 0.064517, 0.009747, 0.00746]),
        (true, 0.25, 3200, [0.96016, 0.91849, 0.4187, 0.4187]),
    ] {
        let graph = generate::ising(Grid::square(40, torus).unwrap(), Some(theta), Some(0.0), 0)
            .unwrap()
            .graph;
        let found =
            compare(&Influence::new(&graph, 1.0), &[(0, 1.0)], Some(steps), None, false).unwrap();
        assert!(
            (found.uniform / expected[0] - 1.0).abs() < 1e-4
                && (found.systematic / expected[1] - 1.0).abs() < 1e-4
        );
        assert!(
            found.dogs < 1.02 * expected[2] && found.iterated_dogs < 1.02 * expected[3],
            "{} {}",
            found.dogs,
            found.iterated_dogs
        );
    }
}

/// The targets are the first model. The others share its groups, or are never updated.
#[test]
fn a_schedule_draws_its_targets_from_their_joint_distribution() {
    let parts: Vec<Graph> =
        (0..4000).map(|seed| Recipe { strength: 0.15, ..MIXED }.graph(seed)).collect();
    let (graph, workers) = (union(&parts), Workers::new(2).unwrap());
    let sweep = Chromatic::new(&cold(&graph), None, &seeded(0), &workers).unwrap();
    let (chains, conditionals) =
        (start_chains(&graph, sweep.positions(), &seeded(0)), sweep.conditionals());
    let dogs = Dogs::new(sweep, &graph, (0..5).map(|i| (i, 1.0)).collect(), 1e-4, &workers);
    let mut sampler = sampler_of(chains, conditionals, vec![Box::new(dogs)], &workers);
    sampler.advance(Leg::burn_in(1));
    sampler.end_burn_in(&CancelToken::new()).unwrap();
    assert!(sampler.profile().certificate.unwrap().updates_per_sweep < 2000);
    assert!(
        matches!(&sampler.marginals, Marginals::Estimated(estimator) if !estimator.estimates(5))
    );
    assert!(joint_error(&mut sampler, &parts[..1], 20_000) < Z_LIMIT);
    let tallies = keep(&mut sampler, 5000);
    for (i, exact) in (0..).zip(marginals(&parts[0])) {
        assert!((tallies(0, i, 1).1.mean - exact[1]).abs() < 0.005);
    }
}

#[test]
fn the_quick_bound_hides_no_strong_variable() {
    for graph in small_graphs() {
        let (c, totals) = (Influence::new(&graph, 1.0), TotalInfluence::new(&graph));
        for i in graph.variables() {
            let total: f64 = c.row(i).iter().map(|entry| entry.1).sum();
            assert!(
                totals.any_over(&graph, &[i], total - 1e-9)
                    && !totals.any_over(&graph, &[i], total + 1e-9)
            );
        }
    }
}
