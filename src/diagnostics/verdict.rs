//! Whether to trust a run, from the agreement of its chains and the precision of its estimates.

use serde::{Deserialize, Serialize};

use super::ess::{autocorrelation_time, ess_bulk, ess_tail};
use super::rhat::rhat;
use crate::estimate::Estimate;

/// The limits of a converged run. That on R-hat is for the largest of very many figures, and so is
/// looser than the 1.01 that is usual for one.
pub const RHAT_LIMIT: f64 = 1.05;
pub const LEAST_ESS: f64 = 50.0;
const HELLINGER_LIMIT: f64 = 0.0075;
/// The suspects that are named.
const WORST: usize = 10;

/// The diagnostics of one traced quantity.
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

/// A variable, by the state on which its chains agree least.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Suspect {
    pub variable: usize,
    pub name: String,
    pub rhat: Option<f64>,
    pub mcse: Option<f64>,
}

/// What the marginals of some variables say about convergence. Surveys of parts add up.
#[derive(Debug, Clone, Default)]
pub struct Survey {
    pub variables: usize,
    /// The variables whose R-hat is over the limit.
    pub unsettled: usize,
    pub min_ess: Option<f64>,
    pub max_mcse: f64,
    /// Over the variables: the Hellinger error that the standard errors imply. NaN if one is
    /// unknown.
    hellinger: f64,
    pub worst: Vec<Suspect>,
}

impl Survey {
    /// Adds a variable, from the estimate of each of its states.
    pub fn add(&mut self, variable: usize, states: &[Estimate]) {
        let largest = |figure: fn(&Estimate) -> f64| {
            states.iter().map(figure).reduce(f64::max).filter(|value| !value.is_nan())
        };
        let suspect = Suspect {
            variable,
            name: String::new(),
            rhat: largest(Estimate::rhat),
            mcse: largest(|state| state.mcse),
        };
        let shift =
            |state: &Estimate| ((state.mean + state.mcse).sqrt() - state.mean.sqrt()).powi(2);
        self.variables += 1;
        self.unsettled += usize::from(suspect.rhat > Some(RHAT_LIMIT));
        self.min_ess = least(
            self.min_ess,
            largest(|state| -state.ess()).map(|ess| -ess).filter(|ess| ess.is_finite()),
        );
        self.max_mcse = self.max_mcse.max(suspect.mcse.unwrap_or(f64::INFINITY));
        self.hellinger += (states.iter().map(shift).sum::<f64>() / 2.0).sqrt();
        self.consider(suspect);
    }

    fn consider(&mut self, suspect: Suspect) {
        let place = self
            .worst
            .partition_point(|other| (other.rhat, other.mcse) >= (suspect.rhat, suspect.mcse));
        if place < WORST {
            self.worst.truncate(WORST - 1);
            self.worst.insert(place, suspect);
        }
    }

    pub fn join(mut self, other: Self) -> Self {
        self.variables += other.variables;
        self.unsettled += other.unsettled;
        self.min_ess = least(self.min_ess, other.min_ess);
        self.max_mcse = self.max_mcse.max(other.max_mcse);
        self.hellinger += other.hellinger;
        other.worst.into_iter().for_each(|suspect| self.consider(suspect));
        self
    }

    pub fn mean_hellinger(&self) -> f64 {
        self.hellinger / self.variables.max(1) as f64
    }

    pub fn max_rhat(&self) -> Option<f64> {
        self.worst.first().and_then(|suspect| suspect.rhat)
    }
}

pub fn least(a: Option<f64>, b: Option<f64>) -> Option<f64> {
    a.into_iter().chain(b).reduce(f64::min)
}

pub fn greatest(a: Option<f64>, b: Option<f64>) -> Option<f64> {
    a.into_iter().chain(b).reduce(f64::max)
}

/// Why a run is not to be trusted, gravest first.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Doubt {
    /// The sampler has the wrong distribution.
    Biased,
    /// This many marginals differ between the chains.
    Disagreement(usize),
    /// The log-weight has this R-hat.
    Drift(f64),
    TooShort,
    /// The standard errors imply this mean Hellinger error.
    Imprecise(f64),
    /// Nothing looks wrong, but one chain cannot show that it is stuck.
    Alone,
    /// Nothing looks wrong, but zeros may wall off states that no chain has seen.
    Walled,
}

impl Doubt {
    /// `estimates` is what the run estimates, in the plural.
    pub fn describe(self, estimates: &str) -> String {
        match self {
            Self::Biased => {
                "the synchronous sampler is biased on a graph with no two-coloring".into()
            }
            Self::Disagreement(count) => {
                format!("the chains disagree on {count} of the {estimates}")
            }
            Self::Drift(rhat) => {
                format!("the log-weight drifts or differs by chain (R-hat {rhat:.2})")
            }
            Self::TooShort => "there are too few effective draws to tell".into(),
            Self::Imprecise(error) => format!("the mean Hellinger error is still about {error:.3}"),
            Self::Alone => "nothing looks wrong, but one chain cannot show that it is stuck".into(),
            Self::Walled => {
                "the chains agree, but zeros may wall off states that none has seen".into()
            }
        }
    }
}

/// `log_weight` is left out where it says nothing about the estimates.
pub fn doubt(survey: &Survey, log_weight: Option<&Mixing>) -> Option<Doubt> {
    let (rhat, ess) =
        log_weight.map_or((None, Some(LEAST_ESS)), |mixing| (mixing.rhat, mixing.ess_bulk));
    let error = survey.mean_hellinger();
    if ess.is_none() || error.is_nan() {
        Some(Doubt::TooShort)
    } else if survey.unsettled > 0 {
        Some(Doubt::Disagreement(survey.unsettled))
    } else if let Some(rhat) = rhat.filter(|&rhat| rhat > RHAT_LIMIT) {
        Some(Doubt::Drift(rhat))
    } else if ess < Some(LEAST_ESS) {
        Some(Doubt::TooShort)
    } else {
        (error > HELLINGER_LIMIT).then_some(Doubt::Imprecise(error))
    }
}
