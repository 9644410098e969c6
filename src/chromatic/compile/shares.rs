//! Cuts a list of work into consecutive shares of about equal cost.

use std::ops::Range;

/// One share of the items in `all` for each worker. `costs` is by item.
pub fn equal_shares(costs: &[f32], all: Range<usize>, workers: usize) -> Vec<Range<usize>> {
    let cost = |item: usize| f64::from(costs[item]);
    let mut left: f64 = all.clone().map(cost).sum();
    let (mut shares, mut next) = (Vec::new(), all.start);
    for sharers in (1..=workers).rev() {
        let (first, fair, mut taken) = (next, left / sharers as f64, 0.0);
        while next < all.end && (sharers == 1 || next == first || taken + cost(next) / 2.0 < fair) {
            taken += cost(next);
            next += 1;
        }
        left -= taken;
        shares.push(first..next);
    }
    shares
}
