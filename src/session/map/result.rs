//! What a search for the most probable state returns.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

/// The joint state of greatest weight that [`map`](crate::map) found.
#[derive(Debug, Clone)]
pub struct BestState {
    pub(crate) state: Vec<usize>,
    /// Those of states with positive weight.
    pub(crate) improvements: Vec<Improvement>,
    pub(crate) summary: MapSummary,
}

impl BestState {
    /// The state of each variable, observed ones included.
    pub fn state(&self) -> &[usize] {
        &self.state
    }

    /// As [`Model::log_weight`](crate::Model::log_weight) gives it. It is −∞ only if no state of
    /// positive weight was found.
    pub fn log_weight(&self) -> f64 {
        self.summary.best_log_weight.unwrap_or(f64::NEG_INFINITY)
    }

    /// Whether it is proved that no state is better.
    pub fn is_optimal(&self) -> bool {
        self.summary.optimal
    }
}

/// A moment at which the best state got better.
#[derive(Debug, Clone, Copy, Deserialize, Pod, Zeroable)]
#[repr(C)]
pub struct Improvement {
    pub sweep: u64,
    pub seconds: f64,
    pub log_weight: f64,
}

/// The content of `summary.json` for `map`, which `docs/outputs.md` describes.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct MapSummary {
    pub version: String,
    pub format: u32,
    pub fingerprint: Option<String>,
    pub seed: u64,
    pub variables: usize,
    pub free_variables: usize,
    pub factors: usize,
    pub method: String,
    pub threads: usize,
    pub sweeps: u64,
    pub seconds: f64,
    /// `None` if the state has weight zero, from this many factors.
    pub best_log_weight: Option<f64>,
    pub violated_factors: usize,
    pub optimal: bool,
    pub seconds_to_best: f64,
    /// Whether a signal ended the search before its limits.
    pub interrupted: bool,
    pub verdict: String,
}

impl MapSummary {
    /// Puts the figures into words.
    pub fn judge(&mut self) {
        self.verdict = if self.optimal {
            "optimal: no state has a greater weight".into()
        } else if self.best_log_weight.is_some() {
            "not proved optimal: this is the best state that was found".into()
        } else {
            format!(
                "NO state of positive weight was found: the best has a zero in {} of the factors",
                self.violated_factors
            )
        };
    }
}
