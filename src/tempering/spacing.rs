//! Where the rungs go: at equal steps of the summed rejection rates.

use serde::{Deserialize, Serialize};

use crate::error::{Result, ensure};
use crate::lanes::LANES;
use crate::model::Graph;
use crate::replica::Rung;

pub const MAX_RUNGS: usize = 1024;
/// Tuning adds no rungs past this many states in all the replicas, which take two bytes each.
const MOST_REPLICA_STATES: usize = 1 << 28;
/// The scans of the first round of tuning.
const FIRST_ROUND: u64 = 8;
/// A pair that never rejects still counts for this much, so that the sum rises strictly.
const LEAST_REJECTION: f64 = 1e-4;

#[derive(Clone, Serialize, Deserialize)]
pub struct Spacing {
    /// Increasing to 1, and from 0 unless there is only one.
    pub betas: Vec<f32>,
    /// Tuning may add rungs, a pack at a time, up to this many. With 0 their number is fixed.
    most_rungs: usize,
    /// The scans that had been made when it was tuned.
    tuned_at: u64,
}

impl Default for Spacing {
    /// No tempering.
    fn default() -> Self {
        Self { betas: vec![1.0], most_rungs: 0, tuned_at: 0 }
    }
}

impl Spacing {
    /// Evenly spaced, to begin with.
    pub fn of_rungs(rungs: usize) -> Self {
        let betas = (0..rungs).map(|rung| rung as f32 / (rungs - 1) as f32).collect();
        Self { betas, most_rungs: 0, tuned_at: 0 }
    }

    /// One pack of rungs to begin with, for each of some ladders.
    pub fn for_graph(graph: &Graph, ladders: usize) -> Self {
        let most_rungs = MOST_REPLICA_STATES / (ladders * graph.variable_count()).max(1);
        let most_rungs = (most_rungs / LANES * LANES).clamp(LANES, MAX_RUNGS);
        Self { most_rungs, ..Self::of_rungs(LANES) }
    }

    pub fn rungs(&self) -> usize {
        self.betas.len()
    }

    pub fn is_tempered(&self) -> bool {
        self.rungs() > 1
    }

    pub fn rung(&self, index: usize) -> Rung {
        Rung::at(self.betas[index])
    }

    /// Rounds of tuning double in length. So a spacing that a pilot tuned is not undone by a few
    /// scans.
    pub fn round_end(&self) -> u64 {
        self.tuned_at.saturating_mul(2).max(FIRST_ROUND)
    }

    /// The next round's spacing, from the mean rejection rate of each pair of neighbors.
    pub fn tuned(&self, rejections: &[f64], scans: u64) -> Self {
        let rejections: Vec<f64> = rejections.iter().map(|own| own.max(LEAST_REJECTION)).collect();
        // The total is Λ, and about 2Λ rungs make the most round trips for the work.
        let (barrier, mut rungs) = (rejections.iter().sum::<f64>(), self.rungs());
        if self.most_rungs > 0 {
            let packs = (2.0 * barrier / LANES as f64 + 0.25).round() as usize;
            rungs = (packs * LANES).clamp(LANES, self.most_rungs);
        }
        let betas = equalize(&self.betas, &rejections, rungs);
        Self { betas, most_rungs: self.most_rungs, tuned_at: scans }
    }

    /// For a spacing that was read from a file.
    pub fn check(&self) -> Result<()> {
        let is_packed = self.rungs().is_multiple_of(LANES) && self.most_rungs.is_multiple_of(LANES);
        ensure!(
            self.betas.last() == Some(&1.0)
                && self.betas[0] >= 0.0
                && self.betas.is_sorted()
                && self.rungs().max(self.most_rungs) <= MAX_RUNGS
                && (self.most_rungs == 0 || is_packed),
            "its temperatures are no ladder"
        );
        Ok(())
    }

    /// Whether tuning could have made `other` of this.
    pub fn could_become(&self, other: &Self) -> bool {
        self.most_rungs == other.most_rungs
            && (self.most_rungs > 0 || self.rungs() == other.rungs())
    }
}

/// `count` points from the first of `points` to the last, at equal steps of length. `lengths` has
/// the length from each of `points` to the next, which is positive.
pub fn equalize(points: &[f32], lengths: &[f64], count: usize) -> Vec<f32> {
    let mut sums = vec![0.0];
    for length in lengths {
        sums.push(sums[sums.len() - 1] + length);
    }
    let mut equal = vec![points[0]];
    for index in 1..count - 1 {
        let wanted = sums[lengths.len()] * index as f64 / (count - 1) as f64;
        let above = sums.partition_point(|&sum| sum < wanted);
        let share = (wanted - sums[above - 1]) / (sums[above] - sums[above - 1]);
        let [low, high] = [points[above - 1], points[above]];
        equal.push((low + share as f32 * (high - low)).min(high));
    }
    equal.push(points[lengths.len()]);
    equal
}
