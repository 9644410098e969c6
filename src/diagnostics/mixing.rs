//! The diagnostics of one traced quantity, together.

use serde::{Deserialize, Serialize};

use super::ess::{autocorrelation_time, ess_bulk, ess_tail};
use super::rhat::rhat;

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Mixing {
    pub rhat: Option<f64>,
    pub ess_bulk: Option<f64>,
    pub ess_tail: Option<f64>,
    /// In sweeps. It cannot resolve less than the trace's stride.
    pub autocorrelation_time: Option<f64>,
}

impl Mixing {
    pub fn of(chains: &[Vec<f64>], stride: u64) -> Self {
        let time = autocorrelation_time(chains).map(|time| time * stride as f64);
        Self {
            rhat: rhat(chains),
            ess_bulk: ess_bulk(chains),
            ess_tail: ess_tail(chains),
            autocorrelation_time: time,
        }
    }
}
