use rand::RngExt;

use super::fusion::fuse;
use super::polish::{Effort, polish};
use super::*;
use crate::junction::{Budget, EliminationPlan, MarkovNetwork, Weights, most_probable_state};
use crate::machine::CancelToken;
use crate::model::{Graph, start};
use crate::testing::*;

fn ample() -> Effort<'static> {
    Effort { nanoseconds: 1e12, interrupt: &|| false }
}

fn score(graph: &Graph, state: &[u32]) -> f64 {
    graph.log_weight(|variable| state[variable as usize])
}

fn small_models() -> Vec<Graph> {
    let mut graphs = every_kind_of_model();
    graphs.extend((0..30).map(|seed| Recipe { zeros: true, strength: 5.0, ..MIXED }.graph(seed)));
    graphs
}

#[test]
fn the_objective_puts_any_state_of_positive_weight_above_any_other() {
    for graph in small_models() {
        let objective = Objective::new(&graph);
        let (mut worst_possible, mut best_impossible) = (f64::INFINITY, f64::NEG_INFINITY);
        for state in all_states(&graph) {
            let (own, judged) = (score(&graph, &state), objective.judge(state).score);
            if own.is_finite() {
                assert_eq!(own, judged);
                worst_possible = worst_possible.min(judged);
            } else {
                best_impossible = best_impossible.max(judged);
            }
        }
        assert!(worst_possible > best_impossible);
    }
}

#[test]
fn a_splash_that_holds_a_whole_model_finds_its_best_state_from_any_other() {
    for (seed, graph) in (0..).zip(small_models()) {
        let mut state = start::uniform(&graph, &mut rng(seed));
        let weights = Weights::new(&Objective::new(&graph).graph);
        polish(&weights, &mut state, &mut ample(), &mut rng(seed));
        assert!((score(&graph, &state) - best_log_weight(&graph)).abs() < 1e-9, "model {seed}");
    }
}

#[test]
fn fusion_is_as_good_as_any_parent_and_keeps_what_they_share() {
    for (seed, graph) in (0..).zip(small_models()) {
        let (graph, mut rng) = (Objective::new(&graph).graph, rng(seed));
        let parents = [(); 4].map(|()| start::uniform(&graph, &mut rng));
        for count in 2..=4 {
            let parents = Vec::from_iter(parents[..count].iter().map(Vec::as_slice));
            let child = fuse(&graph, &parents, &mut ample(), &mut rng);
            assert!(parents.iter().all(|own| score(&graph, &child) > score(&graph, own) - 1e-9));
            for variable in graph.variables().filter(|&own| graph.cardinality(own) > 2) {
                assert!(
                    parents.iter().any(|own| own[variable as usize] == child[variable as usize])
                );
            }
        }
    }
}

/// Each parent has a flaw of its own, and the second is also inverted.
#[test]
fn fusion_mends_the_flaws_of_a_ferromagnet_whatever_the_parents_signs() {
    let graph = spin_grid(12, || 1.0);
    let flawed = |corner: u32, sign: u32| -> Vec<u32> {
        let is_inside = |at: u32| (corner..corner + 5).contains(&at);
        (0..144)
            .map(|cell| sign ^ u32::from(is_inside(cell / 12) && is_inside(cell % 12)))
            .collect()
    };
    let child = fuse(&graph, &[&flawed(1, 0), &flawed(4, 1)], &mut ample(), &mut rng(0));
    assert_eq!(score(&graph, &child), 264.0);
}

/// The best log-weight that a search has found after this many sweeps.
fn searched(graph: &Graph, sweeps: u64) -> f64 {
    let objective = Objective::new(graph);
    let mut search = Search::new(graph, &objective, vec![rng(1), rng(2)], 1, 1e11).unwrap();
    let mut best = objective.judge(vec![0; graph.variable_count()]);
    while search.sweeps() < sweeps {
        let SearchLeg { states, .. } = search.advance(&SearchTerms {
            incumbent: &best.state,
            sweeps_left: sweeps - search.sweeps(),
            time_left: f64::INFINITY,
            interrupt: &|| false,
        });
        for candidate in states.into_iter().map(|state| objective.judge(state)) {
            if candidate.score > best.score {
                best = candidate;
            }
        }
    }
    score(graph, &best.state)
}

fn solved(graph: &Graph) -> f64 {
    let budget = Budget { width: 30, work: 1e10, memory: 1e9 };
    let network = MarkovNetwork::new(graph, &graph.components()[0]);
    let order = network.order(budget, 0, &CancelToken::new()).unwrap().order;
    let plan = EliminationPlan { order: &order, cutset: 0 };
    score(graph, &most_probable_state(graph, plan, || false).unwrap())
}

/// No Splash of the search is half as wide as these grids.
#[test]
fn the_search_finds_the_ground_states_of_glasses_at_any_scale() {
    for (seed, scale) in [(0, 1.0), (1, 1e-7), (2, 1e9)] {
        let mut rng = rng(seed);
        let graph = spin_grid(18, || scale * rng.random_range(-1.0..1.0));
        let best = solved(&graph);
        assert!((searched(&graph, 2000) / best - 1.0).abs() < 1e-12, "scale {scale}");
    }
}

#[test]
fn the_search_finds_the_best_states_among_zeros() {
    let parts = Vec::from_iter((0..40).flat_map(|seed| [hard_model(seed), with_clauses(seed)]));
    let best: f64 = parts.iter().map(best_log_weight).sum();
    assert!((searched(&union(&parts), 1500) - best).abs() < 1e-9);
}
