//! The search for a better order than a greedy one, as far as it pays.

use std::ops::Range;

use rand::SeedableRng;
use rayon::prelude::*;

use super::filled::Filled;
use super::ordering::MarkovNetwork;
use super::rotation::{ContractionTree, MOST_LEAVES, MOST_VARIABLES};
use super::size::{Budget, Ordering};
use crate::lanes::random::Stream;
use crate::machine::CancelToken;

/// The entries of a table that take as long as min-fill takes for one edge, and as a rotation.
const EDGE_COST: f64 = 300.0;
const ROTATION_COST: f64 = 35.0;
/// The runs of min-fill that are made side by side, and those of annealing.
const ROUND: usize = 8;
const ANNEALS: usize = 2;
const SWEEPS: [usize; 3] = [400, 4000, 16_000];
/// No order is improved on if it is wider than this, or this many times over the budget. On a
/// pedigree, annealing can gain a factor of a million.
const WIDEST_START: usize = 60;
const GREATEST_GAIN: f64 = 1e9;

/// The part of a network whose order matters.
struct Core {
    /// The other variables, which are eliminated first and in this order.
    fringe: Vec<u32>,
    /// By their numbers in the tree.
    variables: Vec<u32>,
    tree: ContractionTree,
}

impl MarkovNetwork {
    /// The cheapest order found within the budget. Min-fill and a sweep come first. The search then
    /// goes on for as long as `retries` runs of min-fill would take, while that costs less than it
    /// could save.
    pub fn order(&self, budget: Budget, retries: usize, cancel: &CancelToken) -> Option<Ordering> {
        let attempt_cost = self.attempt_cost();
        let mut best = self.min_fill(&budget, None, |_, _| None);
        if best.as_ref().is_none_or(|best| best.work > attempt_cost) {
            best = best.into_iter().chain(self.sweep(&budget)).min_by(cheaper);
        }
        if retries > 0 && best.as_ref().is_none_or(|best| best.work > ROUND as f64 * attempt_cost) {
            let loose = Budget {
                width: WIDEST_START,
                work: GREATEST_GAIN * budget.work,
                memory: f64::INFINITY,
            };
            let start = best.clone().or_else(|| self.min_fill(&loose, None, |_, _| None))?;
            let effort = retries as f64 * attempt_cost;
            let start = self.retry_min_fill(start, 0..ROUND, cancel);
            let improved = match self.core(&start.order) {
                Some(core) => self.anneal(start, &core, &budget, effort, cancel),
                None => self.retry_min_fill(start, ROUND..retries, cancel),
            };
            // The search goes by work alone, so a cheaper order may be too wide or too large.
            if improved.fits(&budget) {
                best = Some(improved);
            }
        }
        best.map(|best| self.in_graph(best))
    }

    /// That of one run of min-fill, in entries.
    fn attempt_cost(&self) -> f64 {
        EDGE_COST * (self.neighbors.items().len() + 1) as f64
    }

    /// Min-fill again and again, with noise.
    fn retry_min_fill(
        &self,
        mut best: Ordering,
        seeds: Range<usize>,
        cancel: &CancelToken,
    ) -> Ordering {
        let attempt_cost = self.attempt_cost();
        for first in seeds.step_by(ROUND) {
            if best.work < attempt_cost * (first + ROUND) as f64 || cancel.is_canceled() {
                break;
            }
            let budget = Budget { work: best.work, ..Budget::UNBOUNDED };
            let found: Vec<Ordering> = (first..first + ROUND)
                .into_par_iter()
                .filter_map(|seed| self.min_fill(&budget, Some(seed as u64), |_, _| None))
                .collect();
            best = found.into_iter().fold(best, |a, b| std::cmp::min_by(a, b, cheaper));
        }
        best
    }

    /// What is left once the start of an order has eliminated the variables that add next to no
    /// fill. `None` if that is nothing, or too much for a contraction tree.
    fn core(&self, order: &[u32]) -> Option<Core> {
        let (mut filled, mut fringe) =
            (Filled::new(&self.states, &self.neighbors), Ordering::default());
        let mut variables = Vec::new();
        for &variable in order {
            let (fill, degree) =
                (filled.fill[variable as usize], filled.neighbors[variable as usize].len());
            if fill == 0 || (fill <= 2 && degree <= 3) {
                filled.eliminate(variable, &mut fringe, &Budget::UNBOUNDED)?;
            } else if variables.len() < MOST_VARIABLES {
                variables.push(variable);
            } else {
                return None;
            }
        }
        let scopes = filled.clique_cover(&variables);
        if !(2..=MOST_LEAVES).contains(&scopes.len()) {
            return None;
        }
        let states = variables.iter().map(|&own| self.states[own as usize] as f32).collect();
        Some(Core { tree: ContractionTree::new(states, &scopes), variables, fringe: fringe.order })
    }

    /// Anneals the core's tree more and more slowly. `effort` is in entries.
    fn anneal(
        &self,
        mut best: Ordering,
        core: &Core,
        budget: &Budget,
        mut effort: f64,
        cancel: &CancelToken,
    ) -> Ordering {
        let sweep_cost = ROTATION_COST * (ANNEALS * core.tree.leaves) as f64;
        for (round, wanted) in SWEEPS.into_iter().enumerate() {
            let sweeps = wanted.min((effort / sweep_cost) as usize);
            let cost = sweeps as f64 * sweep_cost;
            let is_hopeless = round + 1 == SWEEPS.len() && best.work > 30.0 * budget.work;
            if 4 * sweeps < wanted || best.work < 2.0 * cost || is_hopeless || cancel.is_canceled()
            {
                break;
            }
            effort -= cost;
            let attempt = |seed: usize| {
                let mut tree = core.tree.clone();
                tree.anneal(sweeps, &mut Stream::seed_from_u64((round * ANNEALS + seed) as u64));
                let inner = tree.order().into_iter().map(|own| core.variables[own as usize]);
                let bound = Budget { work: best.work, ..Budget::UNBOUNDED };
                self.follow(core.fringe.iter().copied().chain(inner), &bound)
            };
            let found: Vec<Ordering> = (0..ANNEALS).into_par_iter().filter_map(attempt).collect();
            best = found.into_iter().fold(best, |a, b| std::cmp::min_by(a, b, cheaper));
        }
        best
    }
}

fn cheaper(a: &Ordering, b: &Ordering) -> std::cmp::Ordering {
    a.work.total_cmp(&b.work)
}
