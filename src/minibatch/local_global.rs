//! What a model must offer to be fitted.

use std::ops::Range;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::variates::Random;

/// A posterior over many local variables and a few global ones, for [`fit`](crate::fit).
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
