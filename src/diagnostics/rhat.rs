//! The potential scale reduction factor.

use super::draws::{Draws, map, quantile, rank_normalize, sorted, split, usable, variances};

/// Rank-normalized split R-hat: the larger of the figures for location and for scale (Vehtari and
/// others, 2021). It is near 1 when the chains agree.
///
/// `None` if a chain has under 4 draws, a draw is not finite, or all the draws are equal.
pub fn rhat(chains: &[impl AsRef<[f64]>]) -> Option<f64> {
    let halves = split(&usable(chains)?);
    let all = sorted(&halves);
    let plain = |chains: &Draws| {
        let (within, whole) = variances(&rank_normalize(chains));
        // Draws frozen apart have no variance within. The cap keeps the figure a JSON number.
        (whole / within.max(1e-12 * whole)).sqrt()
    };
    let median = quantile(&all, 0.5);
    (all[0] < all[all.len() - 1])
        .then(|| plain(&halves).max(plain(&map(&halves, |draw| (draw - median).abs()))))
}
