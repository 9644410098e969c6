//! What a run returns.

use serde::{Deserialize, Serialize};

use crate::diagnostics::Trace;
use crate::model::Lists;
use crate::sampler::Activity;

/// The estimated marginals of a model, given its evidence.
#[derive(Debug, Clone)]
pub struct Posterior {
    pub(crate) marginals: Lists<f64>,
    /// The standard error of each probability, in the same order.
    pub(crate) errors: Vec<f32>,
    pub(crate) trace: Trace,
    pub(crate) summary: Summary,
    pub(crate) activity: Option<Activity>,
}

impl Posterior {
    /// The probability of each state of a variable. An observed variable has a point mass.
    ///
    /// Panics if there is no such variable.
    pub fn marginal(&self, variable: usize) -> &[f64] {
        &self.marginals[variable]
    }

    /// Whether every marginal was computed exactly, and not estimated.
    pub fn is_exact(&self) -> bool {
        self.summary.exact
    }

    /// The Monte Carlo standard error of one probability, unless the run was too short to tell.
    ///
    /// Panics if there is no such variable or state.
    pub fn standard_error(&self, variable: usize, state: usize) -> Option<f64> {
        let error = self.errors[self.marginals.range(variable)][state];
        error.is_finite().then_some(error.into())
    }
}

/// The content of `summary.json`, which `docs/outputs.md` describes.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Summary {
    pub version: String,
    /// The version of the result folder's layout.
    pub format: u32,
    pub seed: u64,
    pub variables: usize,
    pub free_variables: usize,
    pub factors: usize,
    pub colors: Option<usize>,
    pub sampler: String,
    pub kernel: String,
    pub threads: usize,
    pub sweeps: u64,
    pub burn_in: u64,
    pub updates: u64,
    pub setup_seconds: f64,
    pub sampling_seconds: f64,
    pub updates_per_second: Option<f64>,
    pub chains: Vec<ChainSummary>,
    pub between_chain_variance: Option<f64>,
    pub max_mcse: Option<f64>,
    pub exact: bool,
    pub converged: Option<bool>,
    pub max_rhat: Option<f64>,
    pub min_ess: Option<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ChainSummary {
    pub final_log_weight: f64,
}
