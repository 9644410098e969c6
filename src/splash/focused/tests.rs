//! Holds fixed Splashes to enumeration, and checks where the focus puts them.

use fearless_simd::Level;

use super::*;
use crate::machine::CancelToken;
use crate::model::{Graph, ModelBuilder};
use crate::replica::{Interactions, Pack, PackMove, PackStep};
use crate::testing::{
    BINARY, Invariance, Recipe, Z_LIMIT, every_kind_of_model, invariance, rng, spin_grid, spins,
};

fn outcome(graph: &Graph, regions: &[Region], level: Level, distortion: f32) -> Invariance {
    let model = Interactions { level, ..Interactions::new(graph).unwrap() };
    let splashes = FocusedSplashes::new(&model.into(), regions).unwrap().unwrap();
    invariance(graph, distortion, |pack, step| _ = splashes.apply(pack, step))
}

#[test]
fn regions_of_all_labels_and_of_two_leave_the_joint_distribution_alone() {
    let mut models = every_kind_of_model();
    // Its messages are long enough to go in chunks, and to go unscaled.
    models.push(Recipe { cardinalities: &[2; 8], factors: 60, strength: 0.3, ..BINARY }.graph(1));
    for (number, graph) in models.iter().enumerate() {
        let whole = Vec::from_iter(graph.variables().rev());
        // Two labels of three states, and three of more.
        let ends = |&variable: &u32| match graph.cardinality(variable) as u16 {
            states @ ..=3 => vec![0, states - 1],
            states => vec![0, 2, states - 1],
        };
        let regions = [
            Region { variables: whole.clone(), labels: Vec::new() },
            Region { variables: vec![2, 0], labels: Vec::new() },
            Region {
                variables: whole[1..].to_vec(),
                labels: whole[1..].iter().map(ends).collect(),
            },
        ];
        for (region, level) in
            regions.chunks(1).zip([Level::new(), Level::baseline(), Level::new()])
        {
            let found = outcome(graph, region, level, 1.0);
            assert!(
                found.error < Z_LIMIT && found.changed > 0.1,
                "model {number}: {}",
                found.error
            );
        }
        assert!(outcome(graph, &regions[..1], Level::new(), 0.7).error > Z_LIMIT, "model {number}");
    }
}

#[test]
fn regions_around_cutsets_cross_zeros() {
    let graph = crate::testing::hard_model(3);
    let regions = Region::around_cutsets(&graph, 8, 8.0, &CancelToken::new()).unwrap();
    assert!(outcome(&graph, &regions, Level::new(), 1.0).error < Z_LIMIT);
}

fn sightings(graph: &Graph, is_slow: impl Fn(u32) -> bool) -> Sightings {
    let counts =
        graph.variables().map(|variable| if is_slow(variable) { [50, 50] } else { [100, 0] });
    Sightings { counts: counts.collect(), is_slow: graph.variables().map(&is_slow).collect() }
}

#[test]
fn the_focus_covers_what_is_slow_and_stays_near_it() {
    let graph = spin_grid(40, || 1.0);
    let is_within = |reach: u32| {
        move |cell: u32| (cell / 40).abs_diff(20).max((cell % 40).abs_diff(20)) <= reach
    };
    let sightings = sightings(&graph, is_within(2));
    let focus =
        Focus { graph: &graph, sightings: &sightings, entries: 3e4, cancel: &CancelToken::new() };
    let regions = focus.regions(&mut rng(1)).unwrap();
    let holds_all =
        |region: &Region| region.variables.iter().filter(|&&cell| is_within(2)(cell)).count() == 25;
    assert!(regions.iter().all(holds_all) && (1..4).contains(&regions.len()));
    assert!(regions.iter().flat_map(|region| &region.variables).all(|&cell| is_within(5)(cell)));
}

#[test]
fn growth_on_a_dense_graph_stops_where_no_tree_could_fit() {
    let edges = (0..300).flat_map(|second| (0..second).map(move |first| [first, second]));
    let graph = spins(300, Vec::from_iter(edges), || 0.1, || 0.0);
    let sightings = sightings(&graph, |_| true);
    let focus = Focus {
        graph: &graph,
        sightings: &sightings,
        entries: 4096.0,
        cancel: &CancelToken::new(),
    };
    // A clique of 12 spins has all the entries.
    assert!((12..=26).contains(&focus.grow(0, &mut rng(1)).len()));
}

#[test]
fn a_hub_is_drawn_with_all_that_hangs_on_it() {
    // The leaves are all but tied to the hub, and a field on the hub gives it odds of e to 1.
    const LEAVES: u32 = 1500;
    let mut builder = ModelBuilder::with_variables(vec![2; LEAVES as usize + 1]);
    builder.table(&[0], &[0.0, 1.0]).unwrap();
    for leaf in 1..=LEAVES {
        builder.table(&[0, leaf], &[3.0, 0.0, 0.0, 3.0]).unwrap();
    }
    let graph = builder.graph();
    assert!(has_hubs(&graph) && !has_hubs(&spin_grid(10, || 1.0)));
    let sightings = sightings(&graph, |_| true);
    let focus =
        Focus { graph: &graph, sightings: &sightings, entries: 3e4, cancel: &CancelToken::new() };
    let regions = focus.regions(&mut rng(1)).unwrap();
    let model = Interactions::new(&graph).unwrap().into();
    let splashes = FocusedSplashes::new(&model, &regions[..1]).unwrap().unwrap();

    let (mut pack, mut ones) = (Pack::new(vec![[0; 16]; graph.variable_count()], 16), 0.0);
    for number in 0..1000 {
        splashes.apply(&mut pack, PackStep { number, key: number << 32, is_shared: false });
        ones += f64::from(pack.states()[0].iter().sum::<u16>());
    }
    let exact = 1.0 / (1.0 + (-1.0f64).exp());
    assert!((ones / 16_000.0 - exact).abs() < Z_LIMIT * (exact * (1.0 - exact) / 16_000.0).sqrt());
}

#[test]
fn a_region_that_does_not_fit_the_model_is_refused() {
    let model = Interactions::new(&spin_grid(2, || 1.0)).unwrap().into();
    for (variables, labels) in
        [(vec![0, 0], vec![]), (vec![4], vec![]), (vec![0], vec![vec![0, 2]]), (vec![], vec![])]
    {
        assert!(FocusedSplashes::new(&model, &[Region { variables, labels }]).is_err());
    }
}
