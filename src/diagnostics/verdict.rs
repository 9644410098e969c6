//! Whether to trust a run. Every rule and threshold of the verdict is here, for `sample`, `fit` and
//! `merge` alike: the figures that are judged, the doubts that they raise, when a run has had
//! enough, and the words for it.

use serde::{Deserialize, Serialize};

use super::mixing::Mixing;
use crate::estimate::Estimate;

/// The limits of a converged run. That on R-hat is for the largest of very many figures, and so is
/// looser than the 1.01 that is usual for one.
const RHAT_LIMIT: f64 = 1.05;
const LEAST_ESS: f64 = 50.0;
const HELLINGER_LIMIT: f64 = 0.0075;
/// Each ladder of a tempered run must have carried this many replicas from its hot end to its cold
/// end and back.
const LEAST_ROUND_TRIPS: u64 = 10;
/// The variance of a draw counts as no less than that of a state of probability about 1 in 200. So
/// a rare state that a few chains happen to visit raises no alarm.
const LEAST_DRAW_VARIANCE: f64 = 0.005;
/// A run with no limit stops once every marginal has a standard error under the first of these, or
/// every parameter as many effective draws as the second.
const ENOUGH_MCSE: f64 = 0.005;
const ENOUGH_ESS: f64 = 1000.0;
/// The suspects that are named.
pub const WORST: usize = 10;

/// The variance of a single draw of a state.
fn draw_variance(state: &Estimate) -> f64 {
    (state.mean * (1.0 - state.mean) - state.spread.max(0.0)).max(LEAST_DRAW_VARIANCE)
}

/// The potential scale reduction of a state's indicator.
pub fn state_rhat(state: &Estimate) -> f64 {
    (1.0 + state.spread / draw_variance(state)).sqrt()
}

/// The independent draws that would give a state's standard error.
fn state_ess(state: &Estimate) -> f64 {
    (state.mean * (1.0 - state.mean)).max(draw_variance(state)) / (state.mcse * state.mcse)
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
    /// The same of pairs of variables, and their largest R-hat.
    pub unsettled_pairs: usize,
    pair_rhat: Option<f64>,
    /// Of the ladder that made the fewest, in a tempered run.
    pub round_trips: Option<u64>,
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
            rhat: largest(state_rhat),
            mcse: largest(|state| state.mcse),
        };
        let shift =
            |state: &Estimate| ((state.mean + state.mcse).sqrt() - state.mean.sqrt()).powi(2);
        self.variables += 1;
        self.unsettled += usize::from(suspect.rhat > Some(RHAT_LIMIT));
        self.min_ess = least(
            self.min_ess,
            largest(|state| -state_ess(state)).map(|ess| -ess).filter(|ess| ess.is_finite()),
        );
        self.max_mcse = self.max_mcse.max(suspect.mcse.unwrap_or(f64::INFINITY));
        self.hellinger += (states.iter().map(shift).sum::<f64>() / 2.0).sqrt();
        self.consider(suspect);
    }

    /// Adds a pair, from the estimate of each of its cells. The errors of one that is not reported
    /// do not matter.
    pub fn add_pair(&mut self, cells: &[Estimate], is_reported: bool) {
        let rhat = cells.iter().map(state_rhat).reduce(f64::max).filter(|rhat| !rhat.is_nan());
        self.unsettled_pairs += usize::from(rhat > Some(RHAT_LIMIT));
        self.pair_rhat = greatest(self.pair_rhat, rhat);
        if is_reported {
            self.max_mcse = cells.iter().map(|cell| cell.mcse).fold(self.max_mcse, f64::max);
        }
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
        self.unsettled_pairs += other.unsettled_pairs;
        self.pair_rhat = greatest(self.pair_rhat, other.pair_rhat);
        self.round_trips = self.round_trips.into_iter().chain(other.round_trips).min();
        self.min_ess = least(self.min_ess, other.min_ess);
        self.max_mcse = self.max_mcse.max(other.max_mcse);
        self.hellinger += other.hellinger;
        for suspect in other.worst {
            self.consider(suspect);
        }
        self
    }

    pub fn mean_hellinger(&self) -> f64 {
        self.hellinger / self.variables.max(1) as f64
    }

    pub fn max_rhat(&self) -> Option<f64> {
        greatest(self.worst.first().and_then(|suspect| suspect.rhat), self.pair_rhat)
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
    /// The marginals agree, but this many pairs of variables do not.
    PairDisagreement(usize),
    /// The log-weight has this R-hat.
    Drift(f64),
    /// A ladder made only this many round trips.
    FewRoundTrips(u64),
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
    fn describe(self, estimates: &str) -> String {
        match self {
            Self::Biased => {
                "the synchronous sampler is biased on a graph with no two-coloring".into()
            }
            Self::Disagreement(count) => {
                format!("the chains disagree on {count} of the {estimates}")
            }
            Self::PairDisagreement(count) => {
                format!(
                    "the chains disagree on {count} of the pairs of variables that were watched"
                )
            }
            Self::FewRoundTrips(trips) => format!(
                "a ladder made {trips} of the {LEAST_ROUND_TRIPS} round trips that would show it to mix"
            ),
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

/// What a run is, apart from its figures. The two functions are called only if they matter.
pub struct Circumstances<'a> {
    pub chains: usize,
    pub is_biased: bool,
    /// Whether the result is exact, or has a certified bound on its bias.
    pub is_proven: bool,
    pub is_weakly_coupled: &'a dyn Fn() -> bool,
    pub has_walls: &'a dyn Fn() -> bool,
}

/// A doubt that no figure could lift.
pub fn blind_spot(run: &Circumstances<'_>) -> Option<Doubt> {
    if run.is_biased {
        Some(Doubt::Biased)
    } else if run.is_proven || (run.is_weakly_coupled)() {
        None
    } else if run.chains == 1 {
        Some(Doubt::Alone)
    } else if (run.has_walls)() {
        Some(Doubt::Walled)
    } else {
        None
    }
}

/// What is left of some runs' doubts once their `chains` chains are pooled. That cures a lack of
/// draws or of chains, and nothing else that a run found.
pub fn blind_spot_after_merging(doubts: &[Doubt], chains: usize) -> Option<Doubt> {
    let lasts = |doubt: &Doubt| {
        chains < 2
            || matches!(
                doubt,
                Doubt::Biased | Doubt::Walled | Doubt::Disagreement(_) | Doubt::PairDisagreement(_)
            )
    };
    doubts.iter().copied().find(lasts)
}

/// The gravest doubt about some marginals. `log_weight` is left out where it says nothing of them.
pub fn doubt_marginals(
    survey: &Survey,
    log_weight: Option<&Mixing>,
    blind_spot: Option<Doubt>,
) -> Option<Doubt> {
    let (rhat, ess) =
        log_weight.map_or((None, Some(LEAST_ESS)), |mixing| (mixing.rhat, mixing.ess_bulk));
    let error = survey.mean_hellinger();
    if blind_spot == Some(Doubt::Biased) {
        blind_spot
    } else if ess.is_none() || error.is_nan() {
        Some(Doubt::TooShort)
    } else if survey.unsettled > 0 {
        Some(Doubt::Disagreement(survey.unsettled))
    } else if survey.unsettled_pairs > 0 {
        Some(Doubt::PairDisagreement(survey.unsettled_pairs))
    } else if rhat > Some(RHAT_LIMIT) {
        rhat.map(Doubt::Drift)
    } else if let Some(trips @ ..LEAST_ROUND_TRIPS) = survey.round_trips {
        Some(Doubt::FewRoundTrips(trips))
    } else if ess < Some(LEAST_ESS) {
        Some(Doubt::TooShort)
    } else if error > HELLINGER_LIMIT {
        Some(Doubt::Imprecise(error))
    } else {
        blind_spot
    }
}

/// The diagnostics of one parameter of `fit`.
pub struct ParameterFigures {
    pub rhat: Option<f64>,
    pub ess: Option<f64>,
    pub mcse: Option<f64>,
}

/// The gravest doubt about the parameters of `fit`.
pub fn doubt_parameters(
    parameters: &[ParameterFigures],
    log_weight: &Mixing,
    chains: usize,
) -> Option<Doubt> {
    let unsettled = parameters.iter().filter(|parameter| parameter.rhat > Some(RHAT_LIMIT)).count();
    let ess = parameters.iter().map(|parameter| parameter.ess).fold(log_weight.ess_bulk, least);
    if unsettled > 0 {
        Some(Doubt::Disagreement(unsettled))
    } else if log_weight.rhat > Some(RHAT_LIMIT) {
        log_weight.rhat.map(Doubt::Drift)
    } else if log_weight.ess_bulk.is_none() || ess < Some(LEAST_ESS) {
        Some(Doubt::TooShort)
    } else if chains == 1 {
        Some(Doubt::Alone)
    } else {
        None
    }
}

/// Whether a run that stops by itself should.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Precision {
    Enough,
    Lacking,
    /// The chains disagree, so more sweeps may never be enough.
    Stuck,
}

impl Precision {
    /// `mcse` is the standard error that the user asked for, and `usual` any that the command has
    /// for when there is none.
    pub fn of_marginals(
        survey: &Survey,
        log_weight: Option<&Mixing>,
        mcse: Option<f64>,
        usual: Option<f64>,
    ) -> Self {
        match doubt_marginals(survey, log_weight, None) {
            Some(
                Doubt::Disagreement(_)
                | Doubt::PairDisagreement(_)
                | Doubt::Drift(_)
                | Doubt::FewRoundTrips(_),
            ) => Self::Stuck,
            Some(Doubt::TooShort) => Self::Lacking,
            Some(_) if mcse.is_none() => Self::Lacking,
            _ if survey.max_mcse <= mcse.or(usual).unwrap_or(ENOUGH_MCSE) => Self::Enough,
            _ => Self::Lacking,
        }
    }

    pub fn of_parameters(
        parameters: &[ParameterFigures],
        log_weight: &Mixing,
        chains: usize,
        mcse: Option<f64>,
    ) -> Self {
        let is_precise = |parameter: &ParameterFigures| match mcse {
            Some(wanted) => parameter.mcse.is_none_or(|mcse| mcse <= wanted),
            None => parameter.ess.is_none_or(|ess| ess >= ENOUGH_ESS),
        };
        match doubt_parameters(parameters, log_weight, chains) {
            Some(Doubt::Disagreement(_) | Doubt::Drift(_)) => Self::Stuck,
            None | Some(Doubt::Alone) if parameters.iter().all(is_precise) => Self::Enough,
            _ => Self::Lacking,
        }
    }
}

/// A doubt or the lack of one, as the user is told it.
pub struct Verdict {
    pub converged: Option<bool>,
    pub line: String,
    pub doubt: Option<Doubt>,
    pub advice: Option<&'static str>,
}

impl Verdict {
    pub fn exact() -> Self {
        let line = "exact: the marginals were computed, not estimated".into();
        Self { converged: Some(true), line, doubt: None, advice: None }
    }

    /// `sampler` is the name of what ran, or `auto` if that chose it, and `estimates` what it
    /// estimates, in the plural.
    pub fn new(doubt: Option<Doubt>, sampler: &str, estimates: &str) -> Self {
        let Some(doubt) = doubt else {
            let line = "converged: the chains show no sign of trouble".into();
            return Self { converged: Some(true), line, doubt: None, advice: None };
        };
        let (converged, headline) = match doubt {
            Doubt::Alone | Doubt::Walled => (None, "unknown"),
            _ => (Some(false), "NOT converged"),
        };
        let line = format!("{headline}: {}", doubt.describe(estimates));
        Self { converged, line, doubt: Some(doubt), advice: Some(advice(doubt, sampler)) }
    }
}

fn advice(doubt: Doubt, sampler: &str) -> &'static str {
    match doubt {
        Doubt::Biased => "use --sampler chromatic",
        Doubt::Alone => "run --chains 4",
        Doubt::TooShort | Doubt::Imprecise(_) | Doubt::FewRoundTrips(_) => {
            "run longer, with --time or --sweeps, and --resume to build on this run"
        }
        Doubt::Disagreement(_) | Doubt::PairDisagreement(_) | Doubt::Drift(_) | Doubt::Walled => {
            match sampler.split('+').next() {
                Some("auto") => {
                    "run longer; a longer --time also lets auto solve more, and try more"
                }
                Some("chromatic" | "splash" | "dogs" | "sequential" | "random" | "synchronous") => {
                    "try --sampler auto or tempering, or run longer"
                }
                _ => "run longer, with a longer --burn-in",
            }
        }
    }
}
