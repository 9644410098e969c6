//! What every Splash reads and none changes: the graph's neighbors, couplings and hubs.

use crate::error::{Result, ensure};
use crate::junction::Cliques;
use crate::machine::limits;
use crate::model::{Couplings, Graph, Lists, MAX_ENTRIES, OddsRange};

/// A hub has at least this many neighbors, and this many times as many as a typical one of them.
pub const HUB_DEGREE: usize = 8;
const HUB_RATIO: usize = 2;
/// The log-odds beyond which a variable counts as pinned.
const PINNED: f64 = 3.0;
/// A hard constraint counts as a log odds ratio of this much.
const HARD: f64 = 20.0;

pub struct Neighborhoods {
    pub graph: Graph,
    /// Distinct and in increasing order.
    pub neighbors: Lists<u32>,
    /// The coupling to each neighbor, in the same order, if the growth order needs it.
    pub strengths: Vec<f32>,
    pub has_hubs: bool,
    /// Where there are hubs, by variable: whether it is nearly certain whatever its neighbors do.
    pub pinned: Vec<bool>,
}

impl Neighborhoods {
    pub fn new(graph: &Graph, needs_strengths: bool) -> Result<Self> {
        let ends = graph.scope_pairs();
        ensure!(
            ends <= MAX_ENTRIES as f64,
            kind = Limit,
            "the model has too many edges for the Splash sampler"
        );
        limits::reserve(
            8.0 * ends + 16.0 * graph.arrays().values.len() as f64,
            "the Splash sampler",
        )?;
        let (mut neighbors, mut blanket) = (Lists::default(), Vec::new());
        for variable in graph.variables() {
            graph.blanket(variable, &mut blanket);
            neighbors.push(blanket.iter().copied());
        }
        let degree = |variable: u32| neighbors[variable as usize].len();
        let is_hub = |&variable: &u32| {
            let is_small = |&&other: &&u32| HUB_RATIO * degree(other) <= degree(variable);
            let small = neighbors[variable as usize].iter().filter(is_small);
            degree(variable) >= HUB_DEGREE && 2 * small.count() > degree(variable)
        };
        let has_hubs = graph.variables().any(|variable| is_hub(&variable));
        let is_pinned = |variable: u32| {
            let ranges = graph.factors_of(variable).map(|factor| factor.odds_range(variable));
            graph.cardinality(variable) == 2
                && ranges.sum::<OddsRange>().distance_from_even() > PINNED
        };
        let pinned = if has_hubs { graph.variables().map(is_pinned).collect() } else { Vec::new() };
        let strengths = if needs_strengths { strengths(graph, &neighbors) } else { Vec::new() };
        Ok(Self { graph: graph.clone(), neighbors, strengths, has_hubs, pinned })
    }

    /// Replaces `blanket` with the part of a Splash's blanket that it must lock, in increasing
    /// order.
    ///
    /// One lock guards an edge: that of the end with more neighbors. A Splash that has that end
    /// locks it for writing anyway. So a hub need not lock all that hangs on it.
    pub fn locked_blanket(&self, splash: &Cliques, blanket: &mut Vec<u32>) {
        let rank = |variable: u32| (self.neighbors.range(variable as usize).len(), variable);
        blanket.clear();
        for &variable in splash.variables() {
            for &neighbor in &self.neighbors[variable as usize] {
                if rank(neighbor) > rank(variable) && splash.place(neighbor).is_none() {
                    blanket.push(neighbor);
                }
            }
        }
        blanket.sort_unstable();
        blanket.dedup();
    }
}

fn strengths(graph: &Graph, neighbors: &Lists<u32>) -> Vec<f32> {
    let (mut strengths, mut couplings) = (vec![0.0; neighbors.items().len()], Couplings::default());
    for variable in graph.variables() {
        let (list, own) =
            (&neighbors[variable as usize], &mut strengths[neighbors.range(variable as usize)]);
        for factor in graph.factors_of(variable) {
            for &other in factor.scope.iter().filter(|&&other| other != variable) {
                let strength = couplings.interaction(factor, variable, other).min(HARD);
                own[list.partition_point(|&neighbor| neighbor < other)] += strength as f32;
            }
        }
    }
    strengths
}
