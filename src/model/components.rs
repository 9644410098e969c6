//! The connected components of a graph, and graphs made of some of them.

use super::builder::ModelBuilder;
use super::graph::Graph;
use super::lists::Lists;

impl Graph {
    /// Each component's variables, in increasing order.
    pub fn components(&self) -> Lists<u32> {
        let mut sets = petgraph::unionfind::UnionFind::<u32>::new(self.variable_count());
        for pair in self.factors().flat_map(|factor| factor.scope.windows(2)) {
            sets.union(pair[0], pair[1]);
        }
        let labels = sets.into_labeling();
        let mut variables: Vec<u32> = self.variables().collect();
        variables.sort_by_key(|&variable| labels[variable as usize]);
        let components = variables.chunk_by(|&a, &b| labels[a as usize] == labels[b as usize]);
        components.map(|component| component.iter().copied()).collect()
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
