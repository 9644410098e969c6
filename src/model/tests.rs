use rand::RngExt;
use rand::seq::index;

use super::start::{self, NoStart};
use super::*;
use crate::machine::CancelToken;
use crate::testing::*;

/// Six variables under tables that are about half zeros, with some of them observed.
fn constrained(seed: u64) -> Model {
    let mut rng = rng(seed);
    let cardinalities = vec![2, 3, 1, 2, 4, 2];
    let mut builder = ModelBuilder::with_variables(cardinalities.clone());
    for _ in 0..7 {
        let arity = rng.random_range(0..4);
        let scope = index::sample(&mut rng, 6, arity).into_vec();
        let size: u32 = scope.iter().map(|&variable| cardinalities[variable]).product();
        let mut weights: Vec<f64> =
            (0..size).map(|_| rng.random_range(-1.2f64..2.0).max(0.0)).collect();
        weights[rng.random_range(0..size) as usize] = 1.5;
        builder.factor(&scope, &weights).unwrap();
    }
    let mut model = builder.build();
    if rng.random_bool(0.5) {
        model.observe(1, 2).unwrap();
    }
    model
}

/// The states of positive weight that agree with the evidence, with their log-weights.
fn support(model: &Model) -> Vec<(Vec<u32>, f64)> {
    let agrees = |state: &Vec<u32>| model.evidence.iter().all(|(&v, &s)| state[v as usize] == s);
    let weigh = |state: Vec<u32>| (state.clone(), model.graph.log_weight(|v| state[v as usize]));
    all_states(&model.graph).filter(agrees).map(weigh).filter(|state| state.1.is_finite()).collect()
}

#[test]
fn reducing_and_searching_agree_with_enumeration() {
    let mut impossible = 0;
    for seed in 0..1000 {
        let model = constrained(seed);
        let expected = support(&model);
        impossible += usize::from(expected.is_empty());
        let Ok(reduced) = Reduced::new(&model) else {
            assert!(expected.is_empty(), "seed {seed}");
            continue;
        };
        let left = support(&Model::new(reduced.graph.clone(), Names::default()));
        assert_eq!(left.len(), expected.len(), "seed {seed}");
        for ((state, log), (original, original_log)) in left.iter().zip(&expected) {
            let expand =
                |v| reduced.model_state(v, reduced.place(v).map_or(0, |p| state[p as usize]));
            assert_eq!(&(0..6).map(expand).collect::<Vec<_>>(), original);
            assert!((log - original_log).abs() < 1e-12);
        }
        match start::search(&reduced.graph, start::EFFORT, &CancelToken::new(), &mut rng(seed)) {
            Ok(start) => assert!(left.iter().any(|state| state.0 == start)),
            Err(failure) => assert!(failure == NoStart::Impossible && left.is_empty()),
        }
    }
    assert!((100..900).contains(&impossible));
}

#[test]
fn a_search_tells_impossible_from_not_found() {
    let pigeons = |holes: usize| {
        let mut builder = ModelBuilder::with_variables(vec![holes as u32; holes + 1]);
        let differ: Vec<f64> =
            (0..holes * holes).map(|i| f64::from(i / holes != i % holes)).collect();
        for (a, b) in (0..=holes).flat_map(|a| (0..a).map(move |b| (a, b))) {
            builder.factor(&[a, b], &differ).unwrap();
        }
        start::search(&builder.graph(), 1_000_000, &CancelToken::new(), &mut rng(0))
    };
    assert_eq!(pigeons(4), Err(NoStart::Impossible));
    assert_eq!(pigeons(14), Err(NoStart::NotFound));
}

#[test]
fn incidence_lists_every_factor_of_every_variable_in_order() {
    let graph =
        Recipe { cardinalities: &[2; 20_000], factors: 30_000, max_arity: 3, ..BINARY }.graph(0);
    let mut expected = vec![Vec::new(); 20_000];
    for (index, factor) in (0u32..).zip(graph.factors()) {
        factor.scope.iter().for_each(|&variable| expected[variable as usize].push(index));
    }
    assert!(graph.incidence().iter().eq(expected.iter().map(Vec::as_slice)));
}

#[test]
fn equal_tables_are_stored_once() {
    let grid = generate::Grid::square(30, true).unwrap();
    assert_eq!(
        generate::ising(grid, Some(0.3), Some(0.1), 0).unwrap().graph.arrays().values.len(),
        6
    );
}

/// Whether moves that each redraw one of these blocks, or one variable, join all states of positive
/// weight.
fn is_irreducible(graph: &Graph, blocks: &Lists<u32>) -> bool {
    let is_possible = |state: &Vec<u32>| graph.log_weight(|v| state[v as usize]).is_finite();
    let mut unreached: Vec<Vec<u32>> = all_states(graph).filter(is_possible).collect();
    let mut frontier = Vec::from_iter(unreached.pop());
    while let Some(from) = frontier.pop() {
        let is_one_move = |to: &mut Vec<u32>| {
            let moved =
                Vec::from_iter(graph.variables().filter(|&v| from[v as usize] != to[v as usize]));
            moved.len() == 1 || blocks.iter().any(|block| moved.iter().all(|v| block.contains(v)))
        };
        frontier.extend(unreached.extract_if(.., is_one_move));
    }
    unreached.is_empty()
}

#[test]
fn single_sites_and_whole_knots_reach_every_state() {
    let (mut free, mut hidden_walls) = (0, 0);
    for seed in 0..600 {
        let (mut rng, cardinalities) = (rng(seed), [2, 2, 3, 2, 2, 2, 2]);
        let mut builder = ModelBuilder::with_variables(cardinalities.to_vec());
        for _ in 0..rng.random_range(3..12) {
            let arity = [2, 2, 2, 3, 7][rng.random_range(0..5)];
            let scope = Vec::from_iter(index::sample(&mut rng, 7, arity).iter().map(|v| v as u32));
            let mut mask = |&variable: &u32| {
                let states = cardinalities[variable as usize];
                let failing = rng.random_range(0..states);
                Vec::from_iter((0..states).map(|state| f64::from(state == failing)))
            };
            let masks: Vec<Vec<f64>> = scope.iter().map(&mut mask).collect();
            let masks = Vec::from_iter(masks.iter().map(|mask| Mask(mask)));
            builder.clause(&scope, &masks, [0.0, f64::NEG_INFINITY]).unwrap();
        }
        let graph = builder.graph();
        let knots = graph.knots();
        assert!(is_irreducible(&graph, &knots.variables), "seed {seed}");
        free += usize::from(knots.has_wall.is_empty());
        hidden_walls += usize::from(!is_irreducible(&graph, &Lists::default()));
        // No clause has a wall by itself.
        assert!(!knots.has_wall.contains(&true));
    }
    assert!(free > 100 && hidden_walls > 20, "{free} and {hidden_walls}");
    assert_eq!(hard_model(0).knots().has_wall, [true; 2]);
}

#[test]
fn probing_rules_out_only_states_of_weight_zero() {
    let mut ruled_out = 0;
    for seed in 0..2000 {
        let model = constrained(seed);
        let Ok(reduced) = Reduced::new(&model) else { continue };
        let (graph, refuted) = (&reduced.graph, reduced.graph.refuted_states(u64::MAX));
        let is_possible = |state: &Vec<u32>| graph.log_weight(|v| state[v as usize]).is_finite();
        let possible = Vec::from_iter(all_states(graph).filter(is_possible));
        for &[variable, state] in &refuted {
            assert!(possible.iter().all(|own| own[variable as usize] != state), "seed {seed}");
        }
        match reduced.without(&model, &refuted) {
            Ok(_) if possible.is_empty() => {}
            Ok(probed) => assert!((log_z(&probed.graph) - log_z(graph)).abs() < 1e-9),
            Err(_) => assert!(possible.is_empty(), "seed {seed}"),
        }
        ruled_out += refuted.len();
    }
    assert!(ruled_out > 20, "{ruled_out}");
}
