//! Walls: zeros that leave a factor's states in pieces which no single-site move joins.

use petgraph::unionfind::UnionFind;

use super::factor::Factor;
use super::graph::Graph;

impl Graph {
    pub fn has_walls(&self) -> bool {
        self.walled_factors().next().is_some()
    }

    pub fn walled_factors(&self) -> impl Iterator<Item = Factor<'_>> {
        let searched = if self.has_zeros() { self.factor_count() } else { 0 };
        self.factors().take(searched).filter(|&factor| has_wall(factor))
    }
}

fn has_wall(factor: Factor<'_>) -> bool {
    // A clause rules out one block of states, or all but one, and that leaves the rest connected.
    if factor.is_clause() || !factor.has_zeros() {
        return false;
    }
    let mut pieces = UnionFind::<usize>::new(factor.table().len());
    for entry in allowed_entries(factor) {
        for other in nearest_allowed_before(factor, entry) {
            pieces.union(entry, other);
        }
    }
    allowed_entries(factor).filter(|&entry| pieces.find(entry) == entry).count() > 1
}

fn allowed_entries(factor: Factor<'_>) -> impl Iterator<Item = usize> {
    let table = factor.table();
    (0..table.len()).filter(|&entry| table[entry].is_finite())
}

/// For each variable, the nearest allowed entry that differs only by a lower state of it. These
/// links join all the allowed entries that are one move apart.
fn nearest_allowed_before(factor: Factor<'_>, entry: usize) -> impl Iterator<Item = usize> {
    let table = factor.table();
    let axes = factor.strides().zip(factor.cardinalities().rev());
    axes.filter_map(move |((_, stride), states)| {
        let state = entry / stride % states;
        (1..=state).map(|steps| entry - steps * stride).find(|&other| table[other].is_finite())
    })
}
