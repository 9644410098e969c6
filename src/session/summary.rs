//! The content of `summary.json`, which `docs/outputs.md` describes.

use serde::{Deserialize, Serialize};

use super::context::Context;
use super::history::History;
use super::options::Options;
use crate::diagnostics::verdict::{Doubt, Grounds, Survey, Suspect, doubt_marginals};
use crate::diagnostics::{Mixing, Verdict, greatest, least};
use crate::estimate::LogZ;
use crate::lanes::random::ChainSeed;
use crate::model::Names;
use crate::tempering::LadderFigures;

/// The version of the result folder's layout.
pub const FORMAT: u32 = 1;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Summary {
    pub version: String,
    pub format: u32,
    pub fingerprint: Option<String>,
    pub seed: u64,
    pub variables: usize,
    pub free_variables: usize,
    pub factors: usize,
    pub colors: Option<usize>,
    pub sampler: String,
    pub choice: Option<String>,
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
    pub bias_bound: Option<f64>,
    pub updates_per_draw: Option<u64>,
    /// If the run is tempered: the most rungs in a ladder, and the round trips of all its ladders.
    pub rungs: Option<usize>,
    pub round_trips: Option<u64>,
    /// In natural logs, with its standard error and the part of that which allows for bias.
    pub log_z: Option<f64>,
    pub log_z_error: Option<f64>,
    pub log_z_bias: Option<f64>,
    pub exact: bool,
    pub converged: Option<bool>,
    pub verdict: String,
    pub doubt: Option<Doubt>,
    pub advice: Option<String>,
    pub grounds: Option<Grounds>,
    pub max_rhat: Option<f64>,
    pub min_ess: Option<f64>,
    pub max_mcse: Option<f64>,
    /// The mean that the standard errors imply, in the component where it is largest.
    pub hellinger_error: Option<f64>,
    pub log_weight: Option<Mixing>,
    pub worst_variables: Vec<Suspect>,
    /// By part of the graph that is tempered.
    pub ladders: Vec<LadderFigures>,
    /// What `fit` adds about its model.
    #[serde(flatten)]
    pub extra: serde_json::Map<String, serde_json::Value>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ChainSummary {
    pub final_log_weight: Option<f64>,
    /// Together these name the chain's random numbers.
    pub seed: u64,
    pub stream: u64,
    pub sweeps: u64,
}

impl Summary {
    /// What is known of a run at the end of its set-up, which is now.
    pub fn new(options: &Options, seeds: &[ChainSeed], context: &Context<'_>) -> Self {
        let chain = |seed: &ChainSeed| ChainSummary {
            final_log_weight: None,
            seed: seed.seed,
            stream: seed.chain,
            sweeps: 0,
        };
        Self {
            version: env!("CARGO_PKG_VERSION").into(),
            format: FORMAT,
            seed: options.seed,
            threads: context.workers.cores(),
            setup_seconds: context.started.elapsed().as_secs_f64(),
            chains: seeds.iter().map(chain).collect(),
            ..Self::default()
        }
    }

    /// Records the run's length, and ends its trace with `last`, which starts with each chain's
    /// log-weight.
    pub fn record(&mut self, history: &mut History, updates: u64, last: Vec<f64>) {
        self.sweeps = history.batches.kept();
        self.burn_in = history.pace.burn_in.min(history.pace.sweep);
        self.updates = updates;
        self.sampling_seconds = history.seconds();
        self.updates_per_second =
            Some(updates as f64 / self.sampling_seconds).filter(|rate| rate.is_finite());
        for (chain, &log_weight) in self.chains.iter_mut().zip(&last) {
            (chain.sweeps, chain.final_log_weight) = (self.sweeps, Some(log_weight));
        }
        let last = history.point(last);
        history.trace.finish(last);
    }

    pub fn set_ladders(&mut self, ladders: Vec<LadderFigures>) {
        self.rungs = ladders.iter().map(|ladder| ladder.rungs.len()).max();
        let trips = ladders.iter().flat_map(|ladder| &ladder.round_trips);
        self.round_trips = trips.copied().reduce(u64::saturating_add);
        self.ladders = ladders;
    }

    pub fn set_log_z(&mut self, log_z: Option<LogZ>) {
        self.log_z = log_z.map(|log_z| log_z.value);
        self.log_z_error = log_z.map(|log_z| log_z.error());
        self.log_z_bias = log_z.map(|log_z| log_z.bias);
    }

    pub fn log_z(&self) -> Option<LogZ> {
        let (value, error, bias) = (self.log_z?, self.log_z_error?, self.log_z_bias?);
        Some(LogZ { value, noise: (error * error - bias * bias).max(0.0).sqrt(), bias })
    }

    /// Records the worst figures of some marginals, and the verdict on them.
    pub fn judge(&mut self, survey: Survey, grounds: Grounds, names: &Names) {
        (self.grounds, self.hellinger_error) = (Some(grounds), Some(survey.component_hellinger));
        self.max_mcse = Some(survey.max_mcse).filter(|error| error.is_finite());
        if self.exact {
            self.log_weight = None;
            self.set_verdict(Verdict::exact());
            return;
        }
        let mixing = self.log_weight.unwrap_or_default();
        self.max_rhat = greatest(survey.max_rhat(), mixing.rhat);
        self.min_ess = least(survey.min_ess, least(mixing.ess_bulk, mixing.ess_tail));
        let doubt = doubt_marginals(&survey, self.log_weight.as_ref(), grounds.blind_spot());
        let sampler = if self.choice.is_some() { "auto" } else { &self.sampler };
        self.set_verdict(Verdict::new(doubt, sampler, "marginals"));
        self.worst_variables = survey.worst;
        for suspect in &mut self.worst_variables {
            suspect.name = names.variable(suspect.variable).into();
        }
    }

    pub fn set_verdict(&mut self, Verdict { converged, line, doubt, advice }: Verdict) {
        (self.converged, self.verdict) = (converged, line);
        (self.doubt, self.advice) = (doubt, advice.map(String::from));
    }
}
