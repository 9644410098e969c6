//! An order of the variables in which neighbors lie close together.

use crate::machine::pages;
use crate::model::{Graph, Lists};

/// Variables are regrouped for the vector kernels only within runs of this many.
const TILE: usize = 1 << 13;

pub struct Order {
    /// The variables in order, cut into tiles.
    pub tiles: Lists<u32>,
    /// Each variable's place in the order, unless that is its own number.
    ranks: Option<Vec<u32>>,
}

impl Order {
    /// The model's own numbering if it is as regular as a lattice's, and breadth-first otherwise.
    pub fn new(graph: &Graph) -> Self {
        if !is_regular(graph) {
            return Self::breadth_first(graph);
        }
        let mut variables = pages::with_capacity(graph.variable_count());
        variables.extend(graph.variables());
        Self { tiles: cut(variables), ranks: None }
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
        Self { tiles: cut(search.visited), ranks: Some(search.ranks) }
    }

    pub fn is_natural(&self) -> bool {
        self.ranks.is_none()
    }

    /// Says that a pass in this order has read the factors of so many more variables.
    pub fn pass_over(&self, graph: &Graph, variables: usize) {
        if self.is_natural() {
            graph.pass_over(variables);
        }
    }

    #[inline]
    pub fn rank(&self, variable: u32) -> u32 {
        self.ranks.as_ref().map_or(variable, |ranks| ranks[variable as usize])
    }
}

fn cut(variables: Vec<u32>) -> Lists<u32> {
    let starts = (0..variables.len()).step_by(TILE).chain([variables.len()]);
    Lists::from_parts(starts.map(|start| start as u32).collect(), variables)
}

/// Whether moving on by two variables usually moves every neighbor on by two.
fn is_regular(graph: &Graph) -> bool {
    const PROBES: u64 = 256;
    let span = graph.variable_count().saturating_sub(2) as u64;
    let (mut here, mut there) = (Vec::new(), Vec::new());
    let mut shifts = |probe: u64| {
        // A multiplicative hash, so that the probes do not fall in step with the rows.
        let variable = ((probe.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) % span) as u32;
        graph.arrays().pass_over(graph.factor_count() / PROBES as usize);
        graph.blanket(variable, &mut here);
        graph.blanket(variable + 2, &mut there);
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
