//! The adaptive score of section 4.3: how much a candidate matters to its neighbors in the Splash.

use crate::model::{Graph, next_state, normalize_logs};

/// Candidates whose Splash neighbors have more joint states than this are not scored.
const MOST_STATES: usize = 1 << 12;

#[derive(Default)]
pub struct Scorer {
    inside: Vec<u32>,
    digits: Vec<u32>,
    logs: Vec<f64>,
    /// Over the joint states of `inside`: with the candidate at its current state, and summed out.
    given: Vec<f64>,
    summed: Vec<f64>,
}

impl Scorer {
    /// The mean absolute difference between the two distributions of equation 4.1. The authors'
    /// code uses this in place of the norm of their log ratio, which zeros would break.
    pub fn score(
        &mut self,
        graph: &Graph,
        candidate: u32,
        neighbors_inside: impl Iterator<Item = u32>,
        state: impl Fn(u32) -> u32,
    ) -> f64 {
        let Self { inside, digits, logs, given, summed } = self;
        inside.clear();
        inside.extend(neighbors_inside);
        if inside.iter().map(|&v| graph.cardinality(v) as f64).product::<f64>() > MOST_STATES as f64
        {
            return 0.0;
        }
        digits.clear();
        digits.resize(inside.len(), 0);
        given.clear();
        summed.clear();
        loop {
            let trial = |v: u32| {
                inside.iter().position(|&u| u == v).map_or_else(|| state(v), |i| digits[i])
            };
            graph.conditional(candidate, trial, logs);
            let peak = logs.iter().copied().fold(f64::MIN, f64::max);
            given.push(logs[state(candidate) as usize]);
            summed.push(peak + logs.iter().map(|log| (log - peak).exp()).sum::<f64>().ln());
            if !next_state(digits, |place| graph.cardinality(inside[place])) {
                break;
            }
        }
        normalize_logs(given);
        normalize_logs(summed);
        given.iter().zip(&*summed).map(|(p, q)| (p - q).abs()).sum::<f64>() / given.len() as f64
    }
}
