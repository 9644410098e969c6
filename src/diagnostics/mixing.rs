//! The diagnostics of a traced log-weight, together.

use serde::{Deserialize, Serialize};

use super::draws::{Draws, map, sorted};
use super::ess::{autocorrelation_time, ess_bulk, ess_tail};
use super::rhat::rhat;

/// Log-weights this close count as equal. Ranks would otherwise tell chains apart by their
/// rounding.
const RESOLUTION: f64 = 0.02;

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Mixing {
    pub rhat: Option<f64>,
    pub ess_bulk: Option<f64>,
    pub ess_tail: Option<f64>,
    /// In sweeps. It cannot resolve less than the trace's stride.
    pub autocorrelation_time: Option<f64>,
}

impl Mixing {
    pub fn of(chains: &Draws, stride: u64) -> Self {
        let chains = &resolved(chains);
        let time = autocorrelation_time(chains).map(|time| time * stride as f64);
        Self {
            rhat: rhat(chains),
            ess_bulk: ess_bulk(chains),
            ess_tail: ess_tail(chains),
            autocorrelation_time: time,
        }
    }

    /// The worse of each figure. An effective size that either lacks is unknown.
    pub fn worst(self, other: Self) -> Self {
        let least = |a: Option<f64>, b: Option<f64>| Some(a?.min(b?));
        Self {
            rhat: greatest(self.rhat, other.rhat),
            ess_bulk: least(self.ess_bulk, other.ess_bulk),
            ess_tail: least(self.ess_tail, other.ess_tail),
            autocorrelation_time: greatest(self.autocorrelation_time, other.autocorrelation_time),
        }
    }
}

/// Lowers each draw to the least of those that it cannot be told from.
fn resolved(chains: &Draws) -> Draws {
    let mut levels = sorted(chains);
    levels.retain(|level| level.is_finite());
    levels.dedup_by(|next, level| *next - *level <= RESOLUTION);
    map(chains, |draw| {
        if draw.is_finite() {
            levels[levels.partition_point(|&level| level <= draw) - 1]
        } else {
            draw
        }
    })
}

pub fn least(a: Option<f64>, b: Option<f64>) -> Option<f64> {
    a.into_iter().chain(b).reduce(f64::min)
}

pub fn greatest(a: Option<f64>, b: Option<f64>) -> Option<f64> {
    a.into_iter().chain(b).reduce(f64::max)
}
