//! Whether to trust a run. Every rule and threshold of the verdict is here, for `sample`, `fit` and
//! `merge` alike: the figures that are judged, the doubts that they raise, the grounds on which
//! agreement counts as evidence, and when a run has had enough.

use serde::{Deserialize, Serialize};

use super::mixing::{Mixing, greatest, least};
use crate::estimate::Estimate;

/// The limits of a converged run. That on R-hat is for the largest of very many figures, and so is
/// looser than the 1.01 that is usual for one.
const RHAT_LIMIT: f64 = 1.05;
const LEAST_ESS: f64 = 50.0;
const HELLINGER_LIMIT: f64 = 0.0075;
const MCSE_LIMIT: f64 = 0.03;
/// Chains are apart if their estimates have this standard deviation, and a variance that is more
/// times what their batches allow than the first of the others, plus the second over one less than
/// their number. Chance does that to about one state in a billion.
const APART: f64 = 0.02;
const BEYOND_CHANCE: [f64; 2] = [10.0, 60.0];
/// Each ladder of a tempered run must have carried this many replicas from its hot end to its cold
/// end and back.
pub const LEAST_ROUND_TRIPS: u64 = 10;
/// The variance of a draw counts as no less than that of a state of probability about 1 in 200. So
/// a rare state that a few chains happen to visit raises no alarm.
const LEAST_DRAW_VARIANCE: f64 = 0.005;
/// A run with no limit stops once every marginal has a standard error under the first of these, or
/// every parameter as many effective draws as the second.
const ENOUGH_MCSE: f64 = 0.005;
const ENOUGH_ESS: f64 = 1000.0;
/// The chains that must agree where no bound speaks, and where variables may be frozen. Two modes
/// that are equally easy to fall into get the second to agree once in 128 times.
const LEAST_CHAINS: usize = 2;
const LEAST_STARTS: usize = 8;
/// The limit on the standard error of log Z is the first of these. From a thousand variables on it
/// grows with their square root, as the error of a given number of sweeps does.
const LOG_Z_LIMIT: [f64; 2] = [0.1, 0.003];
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

/// Whether the chains disagree on a state. R-hat alone would pass two that are stuck at 0.4 and
/// 0.6.
fn is_unsettled(state: &Estimate) -> bool {
    let chance = state.chance_spread * (BEYOND_CHANCE[0] + BEYOND_CHANCE[1] / (state.chains - 1.0));
    state_rhat(state) > RHAT_LIMIT || (state.spread > APART * APART && state.spread > chance)
}

/// The Hellinger error that a variable's standard errors imply.
fn implied_hellinger(states: &[Estimate]) -> f64 {
    let shift = |state: &Estimate| ((state.mean + state.mcse).sqrt() - state.mean.sqrt()).powi(2);
    (states.iter().map(shift).sum::<f64>() / 2.0).sqrt()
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
    /// The variables on which the chains disagree.
    pub unsettled: usize,
    /// The same of pairs of variables, and their largest R-hat.
    pub unsettled_pairs: usize,
    pair_rhat: Option<f64>,
    /// Of the ladder that made the fewest, in a tempered run.
    pub round_trips: Option<u64>,
    /// What stands against log Z, if it was asked for.
    log_z_doubt: Option<Doubt>,
    pub min_ess: Option<f64>,
    pub max_mcse: f64,
    /// Over the variables: the Hellinger error that the standard errors imply. NaN if one is
    /// unknown.
    hellinger: f64,
    /// The mean of that in the component where it is largest.
    pub component_hellinger: f64,
    pub worst: Vec<Suspect>,
}

impl Survey {
    /// Adds a variable, from the estimate of each of its states. Returns its Hellinger error.
    pub fn add(&mut self, variable: usize, states: &[Estimate]) -> f64 {
        let largest = |figure: fn(&Estimate) -> f64| {
            states.iter().map(figure).reduce(f64::max).filter(|value| !value.is_nan())
        };
        let suspect = Suspect {
            variable,
            name: String::new(),
            rhat: largest(state_rhat),
            mcse: largest(|state| state.mcse),
        };
        let hellinger = implied_hellinger(states);
        self.variables += 1;
        self.unsettled += usize::from(states.iter().any(is_unsettled));
        self.min_ess = least(
            self.min_ess,
            largest(|state| -state_ess(state)).map(|ess| -ess).filter(|ess| ess.is_finite()),
        );
        self.max_mcse = self.max_mcse.max(suspect.mcse.unwrap_or(f64::INFINITY));
        self.hellinger += hellinger;
        self.consider(suspect);
        hellinger
    }

    /// Adds a pair, from the estimate of each of its cells. The errors of one that is not reported
    /// do not matter.
    pub fn add_pair(&mut self, cells: &[Estimate], is_reported: bool) {
        let rhat = cells.iter().map(state_rhat).reduce(f64::max).filter(|rhat| !rhat.is_nan());
        self.unsettled_pairs += usize::from(cells.iter().any(is_unsettled));
        self.pair_rhat = greatest(self.pair_rhat, rhat);
        if is_reported {
            self.max_mcse = cells.iter().map(|cell| cell.mcse).fold(self.max_mcse, f64::max);
        }
    }

    /// Adds log Z, from its standard error if it has an estimate.
    pub fn add_log_z(&mut self, error: Option<f64>, free_variables: usize) {
        let limit = LOG_Z_LIMIT[0].max(LOG_Z_LIMIT[1] * (free_variables as f64).sqrt());
        self.log_z_doubt = match error {
            None => Some(Doubt::NoLogZ),
            Some(error) if error > limit => Some(Doubt::ImpreciseLogZ(error)),
            Some(_) => None,
        };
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

    fn mean_hellinger(&self) -> f64 {
        let overall = self.hellinger / self.variables.max(1) as f64;
        if self.component_hellinger > overall { self.component_hellinger } else { overall }
    }

    pub fn max_rhat(&self) -> Option<f64> {
        greatest(self.worst.first().and_then(|suspect| suspect.rhat), self.pair_rhat)
    }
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
    /// The chains agree on this many marginals that exact inference on a block shows to be wrong.
    Refuted(usize),
    /// The log-weight has this R-hat.
    Drift(f64),
    /// A ladder made only this many round trips.
    FewRoundTrips(u64),
    TooShort,
    /// The standard errors imply this mean Hellinger error.
    Imprecise(f64),
    /// Some probability has this standard error.
    Uncertain(f64),
    /// log Z has no estimate yet, or has this standard error.
    NoLogZ,
    ImpreciseLogZ(f64),
    /// Nothing looks wrong, but one chain cannot show that it is stuck.
    Alone,
    /// Nothing looks wrong, but variables may be frozen, and there were only this many starts.
    FewStarts(usize),
    /// The figures are fine, but blocks in a few chains hint that this many marginals are wrong.
    Suspected(usize),
    /// Nothing looks wrong, but zeros may wall off states that no chain has seen.
    Walled,
    /// Nothing looks wrong, but a merged run had a doubt, and no record of its grounds.
    Unrecorded,
    /// Nothing looks wrong, but the chains did not start at random, and may share one mode.
    GivenStarts,
}

impl Doubt {
    /// Whether the run may be right all the same, so that its verdict is "unknown".
    pub fn is_open(self) -> bool {
        matches!(
            self,
            Self::Alone
                | Self::FewStarts(_)
                | Self::Suspected(_)
                | Self::Walled
                | Self::Unrecorded
                | Self::GivenStarts
        )
    }
}

/// The most total influence on a variable at which Dobrushin's bound vouches for a run this long.
///
/// With the influence at most 1 − g throughout a component, t sweeps leave each marginal within
/// exp(−gt) of the truth. The kept sweeps must be 20 times 1/g, and their mean within 0.005.
pub fn vouched_influence(burn_in: u64, kept: u64) -> f64 {
    let (burn_in, kept) = (burn_in as f64, kept as f64);
    let for_bias = (10f64.ln() / burn_in).min(200.0 / kept);
    1.0 - for_bias.max(20.0 / kept).max(1e-6)
}

/// Whether a chain may well never have moved a variable, which is off its most probable state with
/// this probability. No [`Challenge`] is made of a single chain, so there little movement counts
/// too.
pub fn is_still(uncertainty: f64, chains: usize, kept: u64) -> bool {
    uncertainty * (kept as f64) < 2.0 || (chains < Challenge::FEWEST_CHAINS && uncertainty < 0.02)
}

/// Whether a run has the batches for its standard errors to be held against exact answers.
pub fn can_be_audited(chains: usize, kept: u64) -> bool {
    chains as u64 * (kept / 32) >= 8
}

/// Whether a state's exact probability shows its estimate to be wrong.
pub fn is_refuted(state: &Estimate, exact: f64) -> bool {
    (state.mean - exact).abs() > (6.0 * state.mcse).max(0.015)
}

/// The evidence that a state is more probable than its estimate allows.
///
/// Its probability given all that lies outside a block has the true one as its mean. So if the
/// estimate holds, the ratio of the two has a mean under 1, and so has its product over independent
/// chains. By Markov's inequality, that product passes 100,000 less than once in as many times.
/// Two or three chains can hardly get so far, and less from them is a suspicion.
#[derive(Clone, Copy)]
pub struct Challenge {
    ceiling: f64,
    ratio: f64,
}

impl Challenge {
    pub const FEWEST_CHAINS: usize = 2;
    const DECISIVE_CHAINS: usize = 4;
    pub const SUSPICIOUS: f64 = 1e3;
    const DECISIVE: f64 = 1e5;

    pub fn new(state: &Estimate) -> Self {
        Self { ceiling: state.mean + 5.0 * state.mcse + 0.005, ratio: 1.0 }
    }

    /// Takes in the state's conditional probability in one more chain.
    pub fn add(&mut self, conditional: f64) {
        self.ratio *= conditional / self.ceiling;
    }

    /// The product that counts in a run of this many chains.
    pub fn bar(chains: usize) -> f64 {
        if chains < Self::DECISIVE_CHAINS { Self::SUSPICIOUS } else { Self::DECISIVE }
    }

    pub fn passes(&self, bar: f64) -> bool {
        self.ratio > bar
    }

    /// What it comes to if the challenges of this many variables pass the bar.
    pub fn doubt(count: usize, chains: usize) -> Doubt {
        if chains < Self::DECISIVE_CHAINS { Doubt::Suspected(count) } else { Doubt::Refuted(count) }
    }
}

/// What is known of one sampled component, apart from its chains' agreement.
#[derive(Default)]
pub struct Circumstances {
    /// A mixing bound holds for the run, or the component's exact marginals bear it out.
    pub is_proven: bool,
    /// Its round trips are judged with the figures.
    pub is_tempered: bool,
    /// Zeros tie variables that no move redraws together. They have a wall, or a state that no
    /// chain could reach.
    pub is_knotted: bool,
    pub is_walled: bool,
    /// Strong coupling holds a variable that the chains never moved.
    pub has_still_variable: bool,
    /// A pilot's chains, from many starts, agreed.
    pub is_piloted: bool,
    /// The caller chose where the chains start, or they go on from other weights.
    pub has_given_starts: bool,
}

/// On what terms a run's agreement is evidence. A summary keeps them for `merge`.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Grounds {
    /// The chains that began at different states, and how many such must agree.
    pub starts: usize,
    pub starts_needed: usize,
    /// A doubt that no further chains can lift.
    pub lasting_doubt: Option<Doubt>,
}

impl Grounds {
    pub fn add_component(&mut self, component: &Circumstances) {
        let needed = if component.is_proven {
            1
        } else if component.is_tempered {
            LEAST_CHAINS
        } else if component.is_knotted || (component.has_still_variable && !component.is_piloted) {
            LEAST_STARTS
        } else {
            LEAST_CHAINS
        };
        self.starts_needed = self.starts_needed.max(needed);
        if component.is_proven || component.is_tempered {
            return;
        }
        if component.is_walled {
            self.add_doubt(Doubt::Walled);
        }
        if component.has_given_starts {
            self.add_doubt(Doubt::GivenStarts);
        }
    }

    /// Of two doubts the first stays, unless only the second says "NOT converged".
    pub fn add_doubt(&mut self, doubt: Doubt) {
        if self.lasting_doubt.is_none_or(|earlier| earlier.is_open() && !doubt.is_open()) {
            self.lasting_doubt = Some(doubt);
        }
    }

    /// Those of a run that is to be merged, which had this doubt. Merging cures a lack of draws or
    /// of chains, and nothing else that a run found. A run of an earlier release has no `recorded`
    /// grounds, and its doubt may have hidden another.
    pub fn add_run(&mut self, recorded: Option<Self>, doubt: Option<Doubt>, chains: usize) {
        let lasting_doubt =
            doubt.map(|doubt| if doubt == Doubt::Walled { doubt } else { Doubt::Unrecorded });
        let run = recorded.unwrap_or(Self { starts: chains, starts_needed: 1, lasting_doubt });
        self.starts = self.starts.saturating_add(run.starts);
        self.starts_needed = self.starts_needed.max(run.starts_needed);
        if let Some(
            found @ (Doubt::Biased
            | Doubt::Disagreement(_)
            | Doubt::PairDisagreement(_)
            | Doubt::Drift(_)),
        ) = doubt
        {
            self.add_doubt(found);
        }
        if let Some(lasting) = run.lasting_doubt {
            self.add_doubt(lasting);
        }
    }

    /// The doubt that is left where the figures raise none.
    pub fn blind_spot(&self) -> Option<Doubt> {
        if self.lasting_doubt.is_some() || self.starts >= self.starts_needed {
            self.lasting_doubt
        } else if self.starts == 1 {
            Some(Doubt::Alone)
        } else {
            Some(Doubt::FewStarts(self.starts))
        }
    }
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
    } else if let Some(Doubt::Refuted(_) | Doubt::Disagreement(_) | Doubt::PairDisagreement(_)) =
        blind_spot
    {
        blind_spot
    } else if rhat > Some(RHAT_LIMIT) {
        rhat.map(Doubt::Drift)
    } else if let Some(trips @ ..LEAST_ROUND_TRIPS) = survey.round_trips {
        Some(Doubt::FewRoundTrips(trips))
    } else if ess < Some(LEAST_ESS) {
        Some(Doubt::TooShort)
    } else if error > HELLINGER_LIMIT {
        Some(Doubt::Imprecise(error))
    } else if survey.max_mcse > MCSE_LIMIT {
        Some(Doubt::Uncertain(survey.max_mcse.min(1.0)))
    } else {
        survey.log_z_doubt.or(blind_spot)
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
            // More of the same may never close a gap between cooling and heating.
            _ if survey.log_z_doubt.is_some() => Self::Stuck,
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
