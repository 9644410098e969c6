//! The connected components of a graph, and graphs made of parts of it.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::builder::ModelBuilder;
use super::graph::Graph;
use super::lists::Lists;

impl Graph {
    /// Each component's variables, in increasing order. The components go by their least.
    pub fn components(&self) -> Lists<u32> {
        let (arrays, mut parents) = (self.arrays(), Vec::from_iter(self.variables()));
        for factors in self.strips().map(|strip| strip.factors) {
            let starts = &arrays.scope_starts[factors.start as usize..=factors.end as usize];
            for &[start, end] in starts.array_windows() {
                for &pair in arrays.scopes[start as usize..end as usize].array_windows() {
                    unite(&mut parents, pair);
                }
            }
        }
        // Each variable's parent gives way to the number of its component.
        let mut count = 0;
        for variable in 0..parents.len() {
            let parent = parents[variable] as usize;
            parents[variable] = if parent == variable { count } else { parents[parent] };
            count += u32::from(parent == variable);
        }
        Lists::grouped(count as usize, parents.iter().copied().zip(0..))
    }

    /// The factors that hold any of these variables, in increasing order.
    pub fn factors_around(&self, variables: &[u32]) -> Vec<u32> {
        let lists = variables.iter().flat_map(|&variable| &self.incidence()[variable as usize]);
        let mut factors: Vec<u32> = lists.copied().collect();
        factors.sort_unstable();
        factors.dedup();
        factors
    }

    /// The graph of those factors. Its variables are the given ones and then their blanket, and
    /// their numbers here are returned too.
    pub fn around(&self, variables: &[u32]) -> (Graph, Vec<u32>) {
        let factors = self.factors_around(variables);
        let scopes = factors.iter().flat_map(|&index| self.factor(index).scope);
        let members: IndexSet<u32, FxBuildHasher> =
            variables.iter().chain(scopes).copied().collect();
        let cardinalities = members.iter().map(|&member| self.cardinalities()[member as usize]);
        let (mut builder, mut scope) =
            (ModelBuilder::with_variables(cardinalities.collect()), Vec::new());
        for factor in factors.iter().map(|&index| self.factor(index)) {
            let place = |member| members.get_index_of(member).expect("it was listed") as u32;
            scope.clear();
            scope.extend(factor.scope.iter().map(place));
            builder.copy(factor, &scope);
        }
        (builder.graph(), members.into_iter().collect())
    }

    /// Splits the graph into `count` graphs, given each variable's part. No factor may span two
    /// parts, and constants go to the first. Also returns each variable's number in its part.
    pub fn split(&self, parts: &[u8], count: usize) -> (Vec<Graph>, Vec<u32>) {
        let mut builders = vec![ModelBuilder::new(); count];
        let mut add = |(&part, &states): (&u8, &u32)| {
            builders[part as usize].variable(states as usize).expect("valid in the whole") as u32
        };
        let places: Vec<u32> = parts.iter().zip(self.cardinalities()).map(&mut add).collect();
        let mut scope = Vec::new();
        for factor in self.factors() {
            scope.clear();
            scope.extend(factor.scope.iter().map(|&variable| places[variable as usize]));
            let part = factor.scope.first().map_or(0, |&variable| parts[variable as usize]);
            builders[part as usize].copy(factor, &scope);
        }
        (builders.into_iter().map(ModelBuilder::graph).collect(), places)
    }
}

/// Rem's union with splicing. A parent is never greater than its child.
#[inline]
pub fn unite(parents: &mut [u32], [mut a, mut b]: [u32; 2]) {
    loop {
        let (above_a, above_b) = (parents[a as usize], parents[b as usize]);
        if above_a == above_b {
            return;
        }
        let (higher, other) = if above_a > above_b { (a, b) } else { (b, a) };
        let next = above_a.max(above_b);
        parents[higher as usize] = above_a.min(above_b);
        if next == higher {
            return;
        }
        (a, b) = (next, other);
    }
}
