//! Mini-batch Gibbs with a tuned batch size ("Adaptive Scan Gibbs Sampler", arXiv:1801.09144).
//!
//! A model's sufficient statistics cover all its data at all times, so every batch size keeps the
//! exact posterior. The [`tuner`] picks the one that gives the most effective draws a second.

mod chain;
pub mod dpmm;
mod fitting;
pub mod gaussian;
pub mod lda;
pub mod niw;
mod random;
pub mod regression;
#[cfg(test)]
mod tests;
pub mod tuner;

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

pub use fitting::{Fit, Parameter, Request, fit, run};
pub use random::Random;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result, bail};

/// A posterior over many local variables and a few global ones, for [`fit`].
///
/// Each update must leave the posterior invariant by itself, whatever came before it.
pub trait LocalGlobal: Sync {
    /// One chain's variables and sufficient statistics. Checkpoints hold it as JSON.
    type State: Send + Sync + Serialize + DeserializeOwned;

    /// The number of local variables, or of the groups in which they are updated.
    fn local_count(&self) -> usize;

    /// A random state to start from.
    fn start(&self, random: &mut Random) -> Self::State;

    /// Draws these local variables, and brings the sufficient statistics up to date.
    fn update_locals(&self, state: &mut Self::State, locals: Range<usize>, random: &mut Random);

    /// Draws the global variables.
    fn update_global(&self, state: &mut Self::State, random: &mut Random);

    /// The names of the quantities to estimate.
    fn parameter_names(&self) -> Vec<String>;

    /// Writes those quantities. It is called after every global update, so it should be cheap.
    fn parameters(&self, state: &Self::State, values: &mut [f64]);

    /// The log of the posterior density, up to a constant.
    fn log_weight(&self, state: &Self::State) -> f64;

    /// Called after each kept sweep, for a model that gathers more than its parameters.
    fn observe(&self, _state: &mut Self::State) {}

    /// Rough nanoseconds for one local and one global update. They set the length of a run that has
    /// no limit, which a clock could not do repeatably.
    fn costs(&self) -> [f64; 2] {
        [100.0, 1000.0]
    }
}

/// How many local updates come between global ones. It parses from `auto`, `full`, `16` or `1/4`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Batch {
    /// Chosen by measurement.
    #[default]
    Auto,
    /// All of them.
    Full,
    /// This many.
    Locals(usize),
    /// One, for every this many global updates.
    Globals(usize),
}

impl Batch {
    /// The local and the global updates of one round.
    fn round(self, locals: usize) -> (usize, usize) {
        match self {
            Self::Auto | Self::Full => (locals.max(1), 1),
            Self::Locals(count) => (count.min(locals).max(1), 1),
            Self::Globals(count) => (1, count.max(1)),
        }
    }

    /// The global updates in a sweep, which updates each local variable once.
    fn iterations(self, locals: usize) -> usize {
        let (batch, globals) = self.round(locals);
        locals.max(1).div_ceil(batch) * globals
    }
}

impl FromStr for Batch {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let count = |text: &str| {
            text.parse::<u32>().ok().filter(|&count| count > 0).map(|count| count as usize)
        };
        Ok(
            match (
                text.to_ascii_lowercase().as_str(),
                count(text),
                text.strip_prefix("1/").and_then(count),
            ) {
                ("auto", ..) => Self::Auto,
                ("full", ..) => Self::Full,
                (_, Some(locals), _) => Self::Locals(locals),
                (_, _, Some(globals)) => Self::Globals(globals),
                _ => {
                    bail!("expected auto, full, a positive whole number, or a fraction such as 1/4")
                }
            },
        )
    }
}

impl fmt::Display for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => f.write_str("auto"),
            Self::Full => f.write_str("full"),
            Self::Locals(count) => write!(f, "{count}"),
            Self::Globals(count) => write!(f, "1/{count}"),
        }
    }
}
