//! Max-product over Splashes: each block takes its best joint state, given the rest.

use rand::seq::SliceRandom;

use super::landscape::is_gain;
use crate::junction::{Calibration, Schedule, Semiring, Weights};
use crate::lanes::random::Stream;
use crate::model::Graph;
use crate::splash::{Bounds, Tree};

/// A table may have this many entries, or those of three of the largest variables up to the second.
const TABLE: [f64; 2] = [512.0, 32_768.0];
const TREEWIDTH: usize = 8;
const MOST_VARIABLES: usize = 2048;
/// Rough nanoseconds for a neighbor of a variable that is tried, and for an entry of a table.
const NEIGHBOR_COST: f64 = 60.0;
const ENTRY_COST: f64 = 4.0;

/// What a step of the search may still take. Its work is reckoned from the model.
pub struct Effort<'a> {
    pub nanoseconds: f64,
    pub interrupt: &'a (dyn Fn() -> bool + Sync),
}

impl Effort<'_> {
    pub fn is_spent(&self) -> bool {
        self.nanoseconds <= 0.0 || (self.interrupt)()
    }
}

struct Polisher<'a> {
    weights: &'a Weights,
    tree: Tree,
    /// By variable: the last Splash that it was queued for, from 1.
    queued_for: Vec<u32>,
    splashes: u32,
    queue: Vec<u32>,
    blanket: Vec<u32>,
    schedule: Schedule,
    calibration: Calibration,
    by_clique: Vec<u32>,
}

/// Covers the graph with Splashes again and again, until a covering gains nothing or the effort is
/// spent. No weight may be zero.
pub fn polish(weights: &Weights, state: &mut [u32], effort: &mut Effort<'_>, rng: &mut Stream) {
    let (graph, mut polisher) = (&weights.graph, Polisher::new(weights));
    let mut roots: Vec<u32> = graph.variables().collect();
    let mut score = graph.log_weight(|variable| state[variable as usize]);
    loop {
        let mut is_covered = vec![false; roots.len()];
        roots.shuffle(rng);
        for &root in &roots {
            if is_covered[root as usize] {
                continue;
            } else if effort.is_spent() {
                return;
            }
            effort.nanoseconds -= polisher.grow(graph, root, rng);
            polisher.maximize(state);
            for &variable in polisher.tree.cliques.variables() {
                is_covered[variable as usize] = true;
            }
        }
        let before = std::mem::replace(&mut score, graph.log_weight(|own| state[own as usize]));
        if !is_gain(before, score) {
            return;
        }
    }
}

impl<'a> Polisher<'a> {
    fn new(weights: &'a Weights) -> Self {
        let graph = &weights.graph;
        let states = graph.cardinalities().iter().copied().max().map_or(1.0, f64::from);
        let table = states.powi(3).clamp(TABLE[0], TABLE[1]);
        Self {
            weights,
            tree: Tree::new(graph, Bounds { treewidth: TREEWIDTH, table, total: 256.0 * table }),
            queued_for: vec![0; graph.variable_count()],
            splashes: 0,
            queue: Vec::new(),
            blanket: Vec::new(),
            schedule: Schedule::default(),
            calibration: Calibration::new(Semiring::MaxProduct),
            by_clique: Vec::new(),
        }
    }

    /// Breadth-first. Returns the rough nanoseconds of the whole Splash.
    fn grow(&mut self, graph: &Graph, root: u32, rng: &mut Stream) -> f64 {
        /// A Splash looks at no more neighbors than this, which long clauses have by the million.
        const MOST_NEIGHBORS: usize = 1 << 16;
        self.splashes += 1;
        self.tree.clear();
        self.queue.clear();
        self.queue.push(root);
        self.queued_for[root as usize] = self.splashes;
        let (mut next, mut neighbors) = (0, 0);
        while next < self.queue.len().min(MOST_VARIABLES) && neighbors < MOST_NEIGHBORS {
            let variable = self.queue[next];
            next += 1;
            graph.blanket(variable, &mut self.blanket);
            neighbors += 1 + self.blanket.len();
            if !self.tree.extend(graph, variable, &self.blanket) {
                continue;
            }
            let first = self.queue.len();
            for &neighbor in &self.blanket {
                if self.queued_for[neighbor as usize] != self.splashes {
                    self.queued_for[neighbor as usize] = self.splashes;
                    self.queue.push(neighbor);
                }
            }
            self.queue[first..].shuffle(rng);
        }
        NEIGHBOR_COST * neighbors as f64 + ENTRY_COST * self.tree.entries
    }

    fn maximize(&mut self, state: &mut [u32]) {
        let Self { weights, tree, schedule, calibration, by_clique, .. } = self;
        schedule.rebuild(&weights.graph, &tree.cliques);
        calibration
            .collect(schedule, weights, |variable| state[variable as usize], || false)
            .expect("no weight is zero");
        calibration.trace_heaviest(schedule, weights, by_clique);
        for (variable, &best) in schedule.variables().zip(&*by_clique) {
            state[variable as usize] = best;
        }
    }
}
