//! Hubs, whose long sums would leave the other workers waiting at the barrier.
//!
//! They go few to a group, and the largest are summed in pieces that any worker may take. Whoever
//! finishes a hub's last piece adds them up in their order and draws it. So it costs no further
//! barrier, and no bit depends on who took which.

use std::ops::Range;

use crate::model::Graph;

/// A hub has this many times the factors of the mean variable.
const HUB_RATIO: usize = 8;
/// A group in lanes costs about as much as this many of its variables one by one.
const LANES_COST: usize = 3;
/// A piece has this share of all the variables' factors, but at least the second number of them.
const PIECES: usize = 256;
const SHORTEST_PIECE: usize = 384;
/// A piece's sum has a number for each state, so a hub with more than this stays whole.
const MOST_STATES: u32 = 256;
/// The doubles in two cache lines. Each piece's sum has lines of its own.
const PADDING: usize = 16;

#[derive(Clone, Copy)]
pub struct HubRule {
    least_degree: usize,
    /// The factors in a piece, or in a group of hubs.
    pub piece: usize,
}

/// A hub that is summed in pieces.
#[derive(Clone)]
pub struct Hub {
    /// One for each piece.
    pub blocks: Range<usize>,
    /// Where its pieces' sums lie among those of all hubs, and how far apart.
    pub sums: Range<usize>,
    pub stride: usize,
}

impl HubRule {
    pub fn new(graph: &Graph) -> Self {
        let factors = graph.arrays().scopes.len();
        let (mean, piece) =
            (factors.div_ceil(graph.variable_count().max(1)), SHORTEST_PIECE.max(factors / PIECES));
        Self { least_degree: (HUB_RATIO * mean).max(piece / LANES_COST), piece }
    }

    /// For variables of one color and degree. Where they are many, or have the same neighbors as
    /// in a layer of a Boltzmann machine, their lanes are read in whole loads and are far quicker.
    pub fn are_hubs(self, graph: &Graph, variables: &[u32], degree: usize) -> bool {
        degree > self.least_degree
            && variables.len() <= LANES_COST
            && !matches!(*variables, [a, b, ..] if graph.neighbors(a).eq(graph.neighbors(b)))
    }

    pub fn pieces(self, degree: usize, states: u32) -> u16 {
        if states > MOST_STATES { 1 } else { degree.div_ceil(self.piece) as u16 }
    }
}

impl Hub {
    pub fn after(earlier: &[Self], blocks: Range<usize>, states: u32) -> Self {
        let (first, stride) =
            (Self::all_sums(earlier), (states as usize).next_multiple_of(PADDING));
        Self { sums: first..first + blocks.len() * stride, blocks, stride }
    }

    pub fn all_sums(hubs: &[Self]) -> usize {
        hubs.last().map_or(0, |last| last.sums.end)
    }

    /// The part of the hub's factors that is the piece of this block.
    pub fn piece_of<'a>(&self, block: usize, factors: &'a [u32]) -> &'a [u32] {
        let edge = |block: usize| factors.len() * (block - self.blocks.start) / self.blocks.len();
        &factors[edge(block)..edge(block + 1)]
    }
}
