//! What a run returns.

use super::pairs::PairMarginals;
use super::summary::Summary;
use crate::estimate::Trace;
use crate::model::Lists;

/// The estimated marginals of a model, given its evidence.
#[derive(Debug, Clone)]
pub struct Posterior {
    pub(crate) marginals: Lists<f64>,
    /// The standard error of each probability, in the same order.
    pub(crate) errors: Vec<f32>,
    pub(crate) pairs: PairMarginals,
    pub(crate) trace: Trace,
    pub(crate) summary: Summary,
}

impl Posterior {
    /// The probability of each state of a variable. An observed variable has a point mass, and
    /// one that a DoGS schedule does not estimate has NaN. So has a sampled one before any sweep is
    /// kept.
    ///
    /// Panics if there is no such variable.
    pub fn marginal(&self, variable: usize) -> &[f64] {
        &self.marginals[variable]
    }

    /// Leaves the other variables as if they had not been estimated. The verdict stays on them all.
    pub(crate) fn keep_only(&mut self, is_shown: &[bool]) {
        for variable in (0..is_shown.len()).filter(|&variable| !is_shown[variable]) {
            let states = self.marginals.range(variable);
            self.marginals.items_mut()[states.clone()].fill(f64::NAN);
            self.errors[states].fill(f32::NAN);
        }
    }

    /// The sweeps of each chain that the estimates rest on.
    pub fn sweeps(&self) -> u64 {
        self.summary.sweeps
    }

    /// Whether every marginal was computed exactly, and not estimated.
    pub fn is_exact(&self) -> bool {
        self.summary.exact
    }

    /// Whether the diagnostics found the run converged. `None` if they cannot tell.
    pub fn converged(&self) -> Option<bool> {
        self.summary.converged
    }

    /// The verdict on the run, as a line for a person.
    pub fn verdict(&self) -> &str {
        &self.summary.verdict
    }

    /// The natural log of Z, the total weight of the states that agree with the evidence. In a
    /// Bayesian network Z is the probability of the evidence.
    ///
    /// An exact run always has it. Any other needs [`Options::log_z`](crate::Options::log_z), and
    /// may still have been too short.
    pub fn log_z(&self) -> Option<f64> {
        self.summary.log_z
    }

    /// The standard error of [`log_z`](Posterior::log_z), which is 0 if that is exact.
    pub fn log_z_error(&self) -> Option<f64> {
        self.summary.log_z_error
    }

    /// For DoGS: the certified bound on the targets' weighted total variation, if there is one.
    pub fn bias_bound(&self) -> Option<f64> {
        self.summary.bias_bound
    }

    /// The Monte Carlo standard error of one probability, unless the run was too short to tell.
    ///
    /// Panics if there is no such variable or state.
    pub fn standard_error(&self, variable: usize, state: usize) -> Option<f64> {
        let error = self.errors[self.marginals.range(variable)][state];
        error.is_finite().then_some(error.into())
    }
}
