//! Algorithm 2: coordinate descent on a serial scan, from its last step to its first.

use std::collections::BinaryHeap;

use super::influence::Influence;
use super::targets::Targets;
use super::variation::{CouplingBound, TargetWeights, systematic};

/// The steps of a scan and its variation.
pub struct SerialScan {
    pub steps: Vec<u32>,
    pub variation: f64,
}

/// Improves a deterministic scan. Once the variation is down to `epsilon`, the earlier steps stay.
pub fn optimize(c: &Influence, targets: &Targets, mut steps: Vec<u32>, epsilon: f64) -> SerialScan {
    let (mut b, mut d) = (CouplingBound::ones(c.len()), TargetWeights::new(c.len(), targets));
    let overwritten = b.run(c, &steps);
    let mut variation = d.dot(&b);
    let mut gains = Gains { heap: BinaryHeap::new(), current: vec![0.0; c.len()] };
    for &(i, _) in targets {
        gains.set(i, d.gain(c, &b, i));
    }

    for (step, &entry) in steps.iter_mut().zip(&overwritten).rev() {
        // A running V would lose its digits as it fell, so it only says when to look at the real
        // one.
        if variation <= epsilon {
            variation = d.dot(&b);
            if variation <= epsilon {
                break;
            }
        }
        b.replace(*step, entry);
        gains.refresh_around(*step, c, &d, &b);
        let old = gains.current[*step as usize];
        if let Some(best) = gains.best(&d) {
            *step = best;
        } else if old < 0.0 {
            // Where no update gains, one of a variable without weight at least loses nothing.
            let idle = c.row(*step).iter().map(|entry| entry.0).find(|&j| d.get(j) == 0.0);
            *step = idle.unwrap_or(*step);
        }
        variation -= gains.current[*step as usize] - old;
        d.pull_back(c, *step);
        gains.refresh_around(*step, c, &d, &b);
    }
    SerialScan { steps, variation: d.dot(&b) }
}

/// The gain of updating each variable, with the positive ones in a max-heap.
struct Gains {
    /// Positive floats order as their bits do. An entry that differs from `current` is stale.
    heap: BinaryHeap<(u64, u32)>,
    current: Vec<f64>,
}

impl Gains {
    fn set(&mut self, i: u32, gain: f64) {
        if gain != self.current[i as usize] {
            self.current[i as usize] = gain;
            self.heap.extend((gain > 0.0).then_some((gain.to_bits(), i)));
        }
    }

    fn refresh_around(&mut self, i: u32, c: &Influence, d: &TargetWeights, b: &CouplingBound) {
        for j in c.row(i).iter().map(|entry| entry.0).chain([i]) {
            self.set(j, d.gain(c, b, j));
        }
    }

    fn best(&mut self, d: &TargetWeights) -> Option<u32> {
        let is_fresh = |&(bits, i): &(u64, u32)| self.current[i as usize].to_bits() == bits;
        if self.heap.len() > 4 * d.support.len() + 64 {
            self.heap = d
                .support
                .iter()
                .map(|&i| (self.current[i as usize], i))
                .filter(|entry| entry.0 > 0.0)
                .map(|(gain, i)| (gain.to_bits(), i))
                .collect();
        }
        while !is_fresh(self.heap.peek()?) {
            self.heap.pop();
        }
        self.heap.peek().map(|entry| entry.1)
    }
}

/// Algorithm 2 from the uniform scan, whose every step changes all of b. Only each √T-th b is
/// kept, and those between are computed again.
pub fn optimize_uniform(c: &Influence, targets: &Targets, length: usize) -> SerialScan {
    let stride = length.isqrt().max(1);
    let from = |b: CouplingBound| std::iter::successors(Some(b), |b| Some(b.mixed(c)));
    let marks: Vec<CouplingBound> =
        from(CouplingBound::ones(c.len())).take(length).step_by(stride).collect();
    let (mut d, mut steps) = (TargetWeights::new(c.len(), targets), vec![0; length]);
    for (mark, steps) in marks.into_iter().zip(steps.chunks_mut(stride)).rev() {
        let stretch: Vec<CouplingBound> = from(mark).take(steps.len()).collect();
        for (step, b) in steps.iter_mut().zip(&stretch).rev() {
            let gains = c.graph.variables().map(|i| (d.gain(c, b, i), i));
            *step = gains.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |best| best.1);
            d.pull_back(c, *step);
        }
    }
    SerialScan { steps, variation: d.total() }
}

/// Feeds a scan back into Algorithm 2, at most `rounds` times, until that gains under 0.1%.
pub fn iterate(
    c: &Influence,
    targets: &Targets,
    mut scan: SerialScan,
    rounds: usize,
) -> SerialScan {
    for _ in 0..rounds {
        let before = scan.variation;
        scan = optimize(c, targets, scan.steps, 0.0);
        if scan.variation >= 0.999 * before {
            break;
        }
    }
    scan
}

/// Section 5.2: doubles the length from 2, up to `longest`, until the optimized systematic scan has
/// a variation of at most `epsilon`. Returns the last one tried.
pub fn shortest(c: &Influence, targets: &Targets, epsilon: f64, longest: usize) -> SerialScan {
    let mut length = longest.min(2);
    loop {
        let scan = optimize(c, targets, systematic(c.len(), length), 0.0);
        if reaches(scan.variation, epsilon) || length == longest || scan.variation > 1e30 {
            return scan;
        }
        length = longest.min(2 * length);
    }
}

/// Equal bounds that were summed in different orders count as equal.
pub fn reaches(variation: f64, epsilon: f64) -> bool {
    variation <= epsilon * (1.0 + 1e-12)
}
