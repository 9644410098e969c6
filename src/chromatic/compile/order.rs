//! An order of the variables in which neighbors lie close together.

use std::borrow::Cow;

use super::nearby::NearbyStrips;
use crate::machine::pages;
use crate::model::{Graph, TILE};

/// It is cut into tiles. Variables are regrouped for the vector kernels only within those.
pub struct Order {
    count: usize,
    numbering: Numbering,
}

enum Numbering {
    Natural(Option<NearbyStrips>),
    /// The variables in order, and each one's place among them.
    Searched {
        variables: Vec<u32>,
        ranks: Vec<u32>,
    },
}

impl Order {
    /// The model's own numbering if it is as regular as a lattice's, and breadth-first otherwise.
    pub fn new(graph: &Graph) -> Self {
        let nearby = NearbyStrips::new(graph);
        if !is_regular(graph, nearby.as_ref()) {
            return Self::breadth_first(graph);
        }
        Self { count: graph.variable_count(), numbering: Numbering::Natural(nearby) }
    }

    /// Cuthill–McKee from the far end of each component. On a lattice, however it is numbered,
    /// consecutive variables then have consecutive neighbors.
    pub fn breadth_first(graph: &Graph) -> Self {
        let count = graph.variable_count();
        let mut search = BreadthFirstSearch {
            graph,
            visited: pages::with_capacity(count),
            ranks: vec![UNSEEN; count],
        };
        for root in graph.variables() {
            if search.ranks[root as usize] == UNSEEN {
                let first = search.visited.len();
                let far_end = search.explore(root, false);
                for v in search.visited.drain(first..) {
                    search.ranks[v as usize] = UNSEEN;
                }
                search.explore(far_end, true);
            }
        }
        let BreadthFirstSearch { visited: variables, ranks, .. } = search;
        Self { count, numbering: Numbering::Searched { variables, ranks } }
    }

    /// The same order, for a graph that differs only in its weights.
    pub fn reweighed(&self, graph: &Graph) -> Self {
        let numbering = match &self.numbering {
            Numbering::Natural(_) => Numbering::Natural(NearbyStrips::new(graph)),
            Numbering::Searched { variables, ranks } => {
                Numbering::Searched { variables: variables.clone(), ranks: ranks.clone() }
            }
        };
        Self { count: self.count, numbering }
    }

    pub fn is_natural(&self) -> bool {
        matches!(self.numbering, Numbering::Natural(_))
    }

    pub fn nearby_strips(&self) -> Option<&NearbyStrips> {
        match &self.numbering {
            Numbering::Natural(nearby) => nearby.as_ref(),
            Numbering::Searched { .. } => None,
        }
    }

    pub fn tile_count(&self) -> usize {
        self.count.div_ceil(TILE)
    }

    /// Its variables, in order.
    pub fn tile(&self, tile: usize) -> Cow<'_, [u32]> {
        let ranks = tile * TILE..self.count.min((tile + 1) * TILE);
        match &self.numbering {
            Numbering::Natural(_) => (ranks.start as u32..ranks.end as u32).collect(),
            Numbering::Searched { variables, .. } => variables[ranks].into(),
        }
    }

    /// The number of factors that hold each of them.
    pub fn degrees(&self, graph: &Graph, tile: usize) -> Vec<u32> {
        if let Some(nearby) = self.nearby_strips() {
            return nearby.degrees(tile);
        }
        let degree = |&variable: &u32| graph.incidence().range(variable as usize).len() as u32;
        self.tile(tile).iter().map(degree).collect()
    }

    /// Says that a pass in this order has read the factors of so many more variables.
    pub fn pass_over(&self, graph: &Graph, variables: usize) {
        if self.is_natural() {
            graph.pass_over(variables);
        }
    }

    #[inline]
    pub fn rank(&self, variable: u32) -> u32 {
        match &self.numbering {
            Numbering::Natural(_) => variable,
            Numbering::Searched { ranks, .. } => ranks[variable as usize],
        }
    }
}

/// Whether moving on by two variables usually moves every neighbor on by two.
fn is_regular(graph: &Graph, nearby: Option<&NearbyStrips>) -> bool {
    const PROBES: u64 = 256;
    let span = graph.variable_count().saturating_sub(2) as u64;
    let (mut here, mut there) = (Vec::new(), Vec::new());
    let blanket = |variable: u32, blanket: &mut Vec<u32>| match nearby {
        Some(nearby) => nearby.blanket(variable, blanket),
        None => graph.blanket(variable, blanket),
    };
    let mut shifts = |probe: u64| {
        // A multiplicative hash, so that the probes do not fall in step with the rows.
        let variable = ((probe.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) % span) as u32;
        graph.arrays().pass_over(graph.factor_count() / PROBES as usize);
        blanket(variable, &mut here);
        blanket(variable + 2, &mut there);
        here.iter().map(|neighbor| neighbor + 2).eq(there.iter().copied())
    };
    span > 0 && (0..PROBES).filter(|&probe| shifts(probe)).count() as u64 > PROBES * 3 / 4
}

/// Variables are pulled into cache this many at a time.
pub const WARM: usize = 32;
const UNSEEN: u32 = u32::MAX;

struct BreadthFirstSearch<'a> {
    graph: &'a Graph,
    visited: Vec<u32>,
    ranks: Vec<u32>,
}

impl BreadthFirstSearch<'_> {
    /// Visits the component of `root`, and returns the variable reached last.
    fn explore(&mut self, root: u32, tidy: bool) -> u32 {
        let mut next = self.visited.len();
        let mut warmed = next + WARM;
        self.visit(root);
        while let Some(&parent) = self.visited.get(next) {
            let first_child = self.visited.len();
            if next >= warmed {
                warmed = first_child.min(next + WARM);
                self.graph.warm(&self.visited[next..warmed], |v| self.ranks[v as usize]);
            }
            for neighbor in self.graph.neighbors(parent) {
                if self.ranks[neighbor as usize] == UNSEEN {
                    self.visit(neighbor);
                }
            }
            if tidy && self.visited.len() > first_child + 1 {
                self.sort_children(first_child);
            }
            next += 1;
        }
        self.visited[next - 1]
    }

    fn visit(&mut self, variable: u32) {
        self.ranks[variable as usize] = self.visited.len() as u32;
        self.visited.push(variable);
    }

    /// Puts last the children that later parents share, which keeps each front unbroken.
    fn sort_children(&mut self, first: usize) {
        let Self { graph, visited, ranks } = self;
        visited[first..].sort_by_cached_key(|&child| {
            let ranks = graph.neighbors(child).map(|neighbor| ranks[neighbor as usize]);
            ranks.filter(|&rank| (rank as usize) < first).max()
        });
        for (rank, &child) in visited.iter().enumerate().skip(first) {
            ranks[child as usize] = rank as u32;
        }
    }
}
