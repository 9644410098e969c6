//! Fuses a few states into one that takes the best of each, by the genetic renormalization of
//! Houdayer and Martin (1999).
//!
//! Neighbors on which the same parents agree are contracted into a *cluster*, which chooses a
//! parent to follow. A binary cluster on which all agree can be inverted instead, so a model that
//! is symmetric loses nothing. The clusters make a small graph, on which one Splash reaches far.

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::polish::{Effort, polish};
use crate::junction::Weights;
use crate::lanes::random::Stream;
use crate::model::{Graph, Lists, ModelBuilder, next_state, unite};

const MOST_PARENTS: usize = 4;
/// A factor that would have a larger table over the clusters holds some of them at the first
/// parent.
const LARGEST_TABLE: usize = 256;
/// Rough nanoseconds to contract a factor.
const FACTOR_COST: f64 = 60.0;

/// For each parent, the first that has the same state.
type Kinship = [u8; MOST_PARENTS];

/// What a cluster can do.
#[derive(Clone, Copy)]
enum Allele {
    Follow(u8),
    Invert,
}

struct Contraction<'a> {
    graph: &'a Graph,
    parents: &'a [&'a [u32]],
    /// By variable.
    clusters: Vec<u32>,
    /// By cluster. The first follows the first parent.
    alleles: Lists<Allele>,
}

/// Fuses `best` with the others, a few at a time, for as long as the effort lasts.
pub fn fuse_in_turn(
    graph: &Graph,
    mut best: Vec<u32>,
    mut others: impl Iterator<Item = impl AsRef<[u32]>>,
    effort: &mut Effort<'_>,
    rng: &mut Stream,
) -> Vec<u32> {
    while !effort.is_spent() {
        let few: Vec<_> = others.by_ref().take(MOST_PARENTS - 1).collect();
        if few.is_empty() {
            break;
        }
        let mut parents = vec![&best[..]];
        parents.extend(few.iter().map(AsRef::as_ref));
        best = fuse(graph, &parents, effort, rng);
    }
    best
}

/// A state that is no worse than the first parent. No weight may be zero.
pub fn fuse(
    graph: &Graph,
    parents: &[&[u32]],
    effort: &mut Effort<'_>,
    rng: &mut Stream,
) -> Vec<u32> {
    effort.nanoseconds -= FACTOR_COST * graph.factor_count() as f64;
    let contraction = Contraction::new(graph, parents);
    let mut choices = vec![0; contraction.alleles.len()];
    if let Some(contracted) = contraction.graph() {
        polish(&Weights::new(&contracted), &mut choices, effort, rng);
    }
    let state = |variable: u32| {
        contraction.state(variable, choices[contraction.clusters[variable as usize] as usize])
    };
    graph.variables().map(state).collect()
}

impl<'a> Contraction<'a> {
    fn new(graph: &'a Graph, parents: &'a [&'a [u32]]) -> Self {
        let kind_of = |variable: u32| {
            let state = |parent: usize| parents[parent.min(parents.len() - 1)][variable as usize];
            let first_like = |own: usize| (0..own).find(|&other| state(other) == state(own));
            let agreement: Kinship =
                std::array::from_fn(|own| first_like(own).unwrap_or(own) as u8);
            (agreement, graph.cardinality(variable) == 2)
        };
        let kinds: Vec<(Kinship, bool)> = graph.variables().map(kind_of).collect();
        let mut roots: Vec<u32> = graph.variables().collect();
        for factor in graph.factors() {
            for &ends in factor.scope.array_windows() {
                if kinds[ends[0] as usize] == kinds[ends[1] as usize] {
                    unite(&mut roots, ends);
                }
            }
        }

        let (mut clusters, mut alleles) = (roots, Lists::default());
        for (variable, &(agreement, is_binary)) in kinds.iter().enumerate() {
            // A variable's root is never greater, and so has its cluster already.
            let root = clusters[variable] as usize;
            if root != variable {
                clusters[variable] = clusters[root];
                continue;
            }
            clusters[variable] = alleles.len() as u32;
            let distinct = (0..).zip(agreement).filter(|(own, first)| own == first);
            let inverted = (is_binary && agreement == [0; MOST_PARENTS]).then_some(Allele::Invert);
            alleles.push(distinct.map(|(own, _)| Allele::Follow(own)).chain(inverted));
        }
        Self { graph, parents, clusters, alleles }
    }

    fn state(&self, variable: u32, choice: u32) -> u32 {
        match self.alleles[self.clusters[variable as usize] as usize][choice as usize] {
            Allele::Follow(parent) => self.parents[usize::from(parent)][variable as usize],
            Allele::Invert => 1 - self.parents[0][variable as usize],
        }
    }

    /// The graph of the clusters' choices. `None` if its log-weights are out of range.
    fn graph(&self) -> Option<Graph> {
        let mut choices: Vec<u32> = self.alleles.iter().map(|own| own.len() as u32).collect();
        let mut scope = Vec::new();
        for factor in self.graph.factors().filter(|factor| factor.scope.len() > 4) {
            self.list_clusters(factor.scope, &choices, &mut scope);
            let mut entries = 1;
            for &cluster in &scope {
                if entries * choices[cluster as usize] as usize > LARGEST_TABLE {
                    choices[cluster as usize] = 1;
                }
                entries *= choices[cluster as usize] as usize;
            }
        }

        let mut tables: IndexMap<Vec<u32>, Vec<f64>, FxBuildHasher> = IndexMap::default();
        let (mut chosen, mut digits) = (vec![0; choices.len()], Vec::new());
        for factor in self.graph.factors() {
            self.list_clusters(factor.scope, &choices, &mut scope);
            if scope.is_empty() {
                continue;
            }
            let radix = |place: usize| choices[scope[place] as usize] as usize;
            let index = tables.get_index_of(&scope).unwrap_or_else(|| {
                let entries = (0..scope.len()).map(radix).product();
                tables.insert_full(scope.clone(), vec![0.0; entries]).0
            });
            digits.clear();
            digits.resize(scope.len(), 0);
            for entry in &mut tables[index] {
                let choice = |variable: u32| chosen[self.clusters[variable as usize] as usize];
                *entry += factor.log_value(|variable| self.state(variable, choice(variable)));
                next_state(&mut digits, radix);
                for (&cluster, &digit) in scope.iter().zip(&digits) {
                    chosen[cluster as usize] = digit;
                }
            }
        }

        let mut builder = ModelBuilder::with_variables(choices);
        for (scope, table) in &tables {
            builder.table(scope, table).ok()?;
        }
        Some(builder.graph())
    }

    /// The clusters of some variables that have a choice, in increasing order.
    fn list_clusters(&self, variables: &[u32], choices: &[u32], clusters: &mut Vec<u32>) {
        clusters.clear();
        clusters.extend(variables.iter().map(|&variable| self.clusters[variable as usize]));
        clusters.retain(|&cluster| choices[cluster as usize] > 1);
        clusters.sort_unstable();
        clusters.dedup();
    }
}
