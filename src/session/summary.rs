//! The content of `summary.json`, which `docs/outputs.md` describes.

use serde::{Deserialize, Serialize};

use super::Session;
use super::driver::History;
use super::options::Options;
use crate::diagnostics::verdict::{Doubt, Mixing, Survey, Suspect, doubt, greatest, least};
use crate::lanes::random::ChainSeed;
use crate::model::Names;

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
    pub exact: bool,
    pub converged: Option<bool>,
    pub verdict: String,
    pub doubt: Option<Doubt>,
    pub advice: Option<String>,
    pub max_rhat: Option<f64>,
    pub min_ess: Option<f64>,
    pub max_mcse: Option<f64>,
    pub log_weight: Option<Mixing>,
    pub worst_variables: Vec<Suspect>,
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
    pub fn new(options: &Options, seeds: &[ChainSeed], session: &Session<'_>) -> Self {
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
            threads: session.workers.threads(),
            chains: seeds.iter().map(chain).collect(),
            ..Self::default()
        }
    }

    pub fn record(&mut self, history: &History, updates: u64) {
        (self.sweeps, self.burn_in, self.updates) =
            (history.batches.kept(), history.pace.burn_in, updates);
        self.sampling_seconds = history.seconds();
        self.updates_per_second =
            Some(updates as f64 / self.sampling_seconds).filter(|rate| rate.is_finite());
        self.chains.iter_mut().for_each(|chain| chain.sweeps = self.sweeps);
    }

    /// Gives the verdict on some marginals. `blind_spot` is a doubt that no figure could lift.
    pub fn judge(&mut self, survey: Survey, blind_spot: Option<Doubt>, names: &Names) {
        self.max_mcse = Some(survey.max_mcse).filter(|error| error.is_finite());
        if self.exact {
            (self.converged, self.log_weight) = (Some(true), None);
            self.verdict = "exact: the marginals were computed, not estimated".into();
            return;
        }
        let mixing = self.log_weight.unwrap_or_default();
        self.max_rhat = greatest(survey.max_rhat(), mixing.rhat);
        self.min_ess = least(survey.min_ess, least(mixing.ess_bulk, mixing.ess_tail));
        let bias = blind_spot.filter(|&doubt| doubt == Doubt::Biased);
        self.set_verdict(
            bias.or(doubt(&survey, self.log_weight.as_ref())).or(blind_spot),
            "marginals",
        );
        self.worst_variables = survey.worst;
        self.worst_variables
            .iter_mut()
            .for_each(|suspect| suspect.name = names.variable(suspect.variable).into());
    }

    /// `estimates` is what the run estimates, in the plural.
    pub fn set_verdict(&mut self, doubt: Option<Doubt>, estimates: &str) {
        const LONGER: &str =
            "run longer, with --time or --sweeps, and --resume to build on this run";
        let unstick = match self.sampler.split('+').next() {
            Some("splash") => "run longer; a longer --time also lets auto solve more exactly",
            Some("chromatic" | "dogs" | "sequential" | "random" | "synchronous") => {
                "try --sampler splash, or run longer"
            }
            _ => "run longer, with a longer --burn-in",
        };
        let advice = doubt.map(|doubt| match doubt {
            Doubt::Biased => "use --sampler chromatic",
            Doubt::Disagreement(_) | Doubt::Drift(_) | Doubt::Walled => unstick,
            Doubt::TooShort | Doubt::Imprecise(_) => LONGER,
            Doubt::Alone => "run --chains 4",
        });
        let (converged, headline) = match doubt {
            None => (Some(true), "converged"),
            Some(Doubt::Alone | Doubt::Walled) => (None, "unknown"),
            Some(_) => (Some(false), "NOT converged"),
        };
        let finding = doubt
            .map_or("the chains show no sign of trouble".into(), |doubt| doubt.describe(estimates));
        (self.converged, self.doubt, self.advice) = (converged, doubt, advice.map(String::from));
        self.verdict = format!("{headline}: {finding}");
    }
}
