//! Keeps a crew's shares equal in time, and not only in estimated cost.
//!
//! Estimates miss by half on irregular graphs, and cores differ: by their kind, or by what runs
//! beside them. So shares are timed, and the items of a slow one count as dearer from then on.

use std::ops::Range;

use super::compile::shares::equal_shares;

/// The seconds that a share is timed for between reviews.
const EVIDENCE: f32 = 0.5e-3;
/// A review changes a cost by at most this factor, since one interruption can double a time.
const LARGEST_STEP: f32 = 1.1;

pub struct Balance {
    /// By item. Only those of one list can be compared.
    costs: Vec<f32>,
    /// By list and member: its items.
    pub shares: Vec<Vec<Range<usize>>>,
}

impl Balance {
    /// Each of the `lists` is divided among all members.
    pub fn new(costs: Vec<f32>, lists: &[Range<usize>], members: usize) -> Self {
        let shares = lists.iter().map(|list| equal_shares(&costs, list.clone(), members)).collect();
        Self { costs, shares }
    }

    pub fn has_evidence(seconds_by_list: &[f32]) -> bool {
        seconds_by_list.iter().sum::<f32>() >= EVIDENCE
    }

    /// Learns how long each member took for its share of each list, and says whether any share has
    /// changed.
    pub fn review(&mut self, seconds: impl Fn(usize, usize) -> f32) -> bool {
        let mut has_changed = false;
        for (list, shares) in self.shares.iter_mut().enumerate() {
            let (members, all) = (shares.len(), shares[0].start..shares[shares.len() - 1].end);
            let total: f32 = (0..members).map(|member| seconds(list, member)).sum();
            let cost_of_a_second = self.costs[all.clone()].iter().sum::<f32>() / total;
            for (member, share) in shares.iter().enumerate() {
                let costs = &mut self.costs[share.clone()];
                let ratio = seconds(list, member) * cost_of_a_second / costs.iter().sum::<f32>();
                if ratio.is_finite() {
                    let step = ratio.sqrt().clamp(LARGEST_STEP.recip(), LARGEST_STEP);
                    for cost in costs {
                        *cost *= step;
                    }
                }
            }
            // The costs are kept from drifting out of range together.
            let scale = all.len() as f32 / self.costs[all.clone()].iter().sum::<f32>();
            for cost in &mut self.costs[all.clone()] {
                *cost = (*cost * scale).max(1e-3);
            }
            let better = equal_shares(&self.costs, all, members);
            has_changed |= better != *shares;
            *shares = better;
        }
        has_changed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_member_at_a_third_of_the_speed_ends_with_a_third_of_the_work() {
        let mut balance = Balance::new(vec![1.0; 700], std::slice::from_ref(&(0..700)), 3);
        for _ in 0..100 {
            let shares = balance.shares[0].clone();
            balance.review(|_, member| shares[member].len() as f32 * [1.0, 3.0, 1.0][member]);
        }
        for (share, fair) in balance.shares[0].iter().zip([300, 100, 300]) {
            assert!(share.len().abs_diff(fair) <= 3, "{:?}", balance.shares);
        }
    }
}
