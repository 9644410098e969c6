//! Holds each cluster move, by itself, to enumeration.

use std::sync::Arc;

use super::*;
use crate::model::{Graph, ModelBuilder};
use crate::replica::{Interactions, PackMove};
use crate::testing::{BINARY, Recipe, Z_LIMIT, every_kind_of_model, invariance, spin_grid, union};

fn compiled(graph: &Graph) -> Arc<Interactions> {
    Interactions::new(graph).unwrap().into()
}

/// An attractive Potts path with fields. Its last variable is pinned by a repulsive edge to
/// another.
fn potts_path() -> Graph {
    let mut builder = ModelBuilder::with_variables(vec![3; 5]);
    for (first, weight) in (0..).zip([1.5, 0.7, 1.1, -0.8]) {
        let table = Vec::from_iter((0..9).map(|entry| f64::from(entry % 4 == 0) * weight));
        builder.table(&[first, first + 1], &table).unwrap();
        builder.table(&[first], &[0.3 * weight, 0.0, -0.2]).unwrap();
    }
    builder.graph()
}

#[test]
fn swendsen_wang_leaves_the_joint_distribution_alone() {
    let mut signs = [0.6, -0.9, 0.4, 0.7].into_iter();
    let frustrated = spin_grid(2, || signs.next().unwrap());
    let with_table = Recipe { cardinalities: &[2; 7], max_arity: 2, ..BINARY }.graph(3);
    let mut pinned = ModelBuilder::with_variables(vec![2; 7]);
    with_table.factors().for_each(|factor| pinned.copy(factor, factor.scope));
    pinned.factor(&[0, 1], &[1.0, 0.0, 2.0, 1.0]).unwrap();
    for (number, graph) in
        [BINARY.graph(1), frustrated, potts_path(), pinned.graph()].iter().enumerate()
    {
        let clusters = SwendsenWang::new(&compiled(graph)).unwrap();
        let outcome = invariance(graph, 1.0, |pack, step| _ = clusters.apply(pack, step));
        assert!(
            outcome.error < Z_LIMIT && outcome.changed > 0.5,
            "model {number}: {}",
            outcome.error
        );
        let wrong = invariance(graph, 0.6, |pack, step| _ = clusters.apply(pack, step));
        assert!(wrong.error > Z_LIMIT, "model {number}: {}", wrong.error);
    }
}

#[test]
fn relabeling_leaves_the_joint_distribution_alone() {
    let pair = |seed| Recipe { cardinalities: &[3, 3], factors: 1, ..BINARY }.graph(seed);
    let mut models = every_kind_of_model();
    models.push(union(&[pair(1), pair(2)]));
    let mut worst_wrong: f64 = 0.0;
    for (number, graph) in models.iter().enumerate() {
        let relabeling = Relabeling::new(&compiled(graph));
        let outcome = invariance(graph, 1.0, |pack, step| _ = relabeling.apply(pack, step));
        assert!(
            outcome.error < Z_LIMIT && outcome.changed > 0.05,
            "model {number}: {}",
            outcome.error
        );
        let wrong = invariance(graph, 0.5, |pack, step| _ = relabeling.apply(pack, step));
        worst_wrong = worst_wrong.max(wrong.error);
    }
    assert!(worst_wrong > Z_LIMIT);
}

#[test]
fn only_a_ferromagnet_without_fields_has_an_ordered_state() {
    let square = |couplings: [f64; 4]| {
        let mut couplings = couplings.into_iter();
        SwendsenWang::ordered_state(&compiled(&spin_grid(2, || couplings.next().unwrap())))
    };
    assert_eq!(square([1.0; 4]), Some(vec![0; 4]));
    // Both edges of the first spin reward differing.
    let state = square([-1.0, -1.0, 1.0, 1.0]).unwrap();
    assert!(state[1..].iter().all(|&other| other != state[0]));
    assert_eq!(square([-1.0, 1.0, 1.0, 1.0]), None);
    assert_eq!(SwendsenWang::ordered_state(&compiled(&potts_path())), None);
}
