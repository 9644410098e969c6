//! What a fit returns.

use super::batch::Batch;
use super::tuner::Tuning;
use crate::diagnostics::verdict::ParameterFigures;
use crate::estimate::Trace;
use crate::session::Summary;

/// The posterior of one parameter.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Parameter {
    /// As the model gave it.
    pub name: String,
    /// The mean over every kept iteration.
    pub mean: f64,
    /// The standard deviation.
    pub sd: f64,
    /// The 2.5%, 50% and 97.5% quantiles.
    pub quantiles: [f64; 3],
    /// Rank-normalized split R-hat.
    pub rhat: Option<f64>,
    /// The effective number of draws for the mean.
    pub ess: Option<f64>,
}

/// What [`fit`](crate::fit) returns.
pub struct Fit<State> {
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) states: Vec<State>,
    pub(crate) batch: Batch,
    pub(crate) tuning: Option<Tuning>,
    /// A point has each chain's log-weight, and then for each of the `traced` parameters each
    /// chain's value and each chain's running mean.
    pub(crate) trace: Trace,
    pub(crate) traced: Vec<usize>,
    pub(crate) summary: Summary,
}

impl<State> Fit<State> {
    /// In the order of the model's names. Past 1,000 parameters, only an evenly spaced 1,000 have
    /// diagnostics, and the others' quantiles are those of a normal distribution.
    pub fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    /// Each chain's last state.
    pub fn states(&self) -> &[State] {
        &self.states
    }

    /// The batch size that was used. Giving it again repeats the run.
    pub fn batch(&self) -> Batch {
        self.batch
    }

    /// Whether the diagnostics found the run converged. `None` if they cannot tell.
    pub fn converged(&self) -> Option<bool> {
        self.summary.converged
    }
}

impl Parameter {
    pub(super) fn figures(&self) -> ParameterFigures {
        let mcse = self.ess.map(|ess| self.sd / ess.sqrt());
        ParameterFigures { rhat: self.rhat, ess: self.ess, mcse }
    }
}
