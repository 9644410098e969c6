//! The words for a verdict, and what to try next.

use super::verdict::{Doubt, LEAST_ROUND_TRIPS};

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
            Self::Refuted(count) => {
                format!(
                    "exact inference on part of the model contradicts {count} of the {estimates}"
                )
            }
            Self::Suspected(count) => format!(
                "the chains agree, but exact inference on blocks casts doubt on {count} of the {estimates}"
            ),
            Self::Uncertain(error) => format!("the largest standard error is still {error:.3}"),
            Self::FewStarts(starts) => format!(
                "the chains agree, but {starts} starts cannot vouch for variables that may be frozen"
            ),
            Self::Unrecorded => {
                "the chains agree, but a run of an earlier release left a doubt open".into()
            }
            Self::GivenStarts => {
                "the chains agree, but they did not start at random, and may share one mode".into()
            }
            Self::NoLogZ => "log Z has no estimate yet".into(),
            Self::ImpreciseLogZ(error) => {
                format!("the standard error of log Z is still {error:.2}")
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
        let (converged, headline) =
            if doubt.is_open() { (None, "unknown") } else { (Some(false), "NOT converged") };
        let line = format!("{headline}: {}", doubt.describe(estimates));
        Self { converged, line, doubt: Some(doubt), advice: Some(advice(doubt, sampler)) }
    }
}

fn advice(doubt: Doubt, sampler: &str) -> &'static str {
    match doubt {
        Doubt::Biased => "use --sampler chromatic",
        Doubt::Alone | Doubt::FewStarts(_) | Doubt::Suspected(_) => "run --chains 8",
        Doubt::Unrecorded => "resume that run with this release, and merge again",
        Doubt::GivenStarts => "compare with a run from random starts",
        Doubt::Walled => "try --sampler tempering",
        Doubt::TooShort
        | Doubt::Imprecise(_)
        | Doubt::Uncertain(_)
        | Doubt::FewRoundTrips(_)
        | Doubt::NoLogZ
        | Doubt::ImpreciseLogZ(_) => {
            "run longer, with --time or --sweeps, and --resume to build on this run"
        }
        Doubt::Disagreement(_)
        | Doubt::PairDisagreement(_)
        | Doubt::Drift(_)
        | Doubt::Refuted(_) => match sampler.split('+').next() {
            Some("auto") => "run longer; a longer --time also lets auto solve more, and try more",
            Some("chromatic" | "splash" | "dogs" | "sequential" | "random" | "synchronous") => {
                "try --sampler auto or tempering, or run longer"
            }
            _ => "run longer, with a longer --burn-in",
        },
    }
}
