//! Runs any sampler: its set-up, chains, stopping rules and checkpoints, and the pooling of
//! results.

mod auto;
pub mod driver;
mod marginals;
mod options;
pub mod pace;
mod parts;
mod pool;
mod posterior;
mod setup;
mod solvable;
mod store;
mod summary;
#[cfg(test)]
mod tests;

use std::time::Instant;

pub use marginals::run;
pub use options::{MAX_CHAINS, Method, Options};
pub use posterior::Posterior;
pub use setup::reduce;
pub use store::{Identity, Store};
pub use summary::{FORMAT, Summary};

use crate::error::Result;
use crate::machine::{Placement, Workers, limits};
use crate::model::Model;

/// Estimates the marginals of a model, given its evidence.
///
/// Fails if the evidence is impossible, if no state of positive weight can be found, or if the run
/// would not fit in memory.
pub fn sample(model: &Model, options: &Options) -> Result<Posterior> {
    Session::quiet(options, |session| run(model, options, session))
}

/// The surroundings of a run.
pub struct Session<'a> {
    pub workers: &'a Workers,
    pub observer: &'a dyn Observer,
    pub store: Option<&'a Store>,
    /// When the time limit started to count.
    pub started: Instant,
}

impl Session<'_> {
    /// Runs `work` on new workers, with no output and no files.
    pub fn quiet<T: Send>(
        options: &Options,
        work: impl FnOnce(&Session<'_>) -> Result<T> + Send,
    ) -> Result<T> {
        let started = Instant::now();
        let workers = Workers::placed(
            options.threads.unwrap_or_else(limits::default_threads),
            Placement::Compact,
        )?;
        workers.install(|| {
            work(&Session { workers: &workers, observer: &Unobserved, store: None, started })
        })
    }
}

/// Hears how a run is going.
pub trait Observer: Sync {
    fn note(&self, _message: &str) {}
    fn progress(&self, _progress: &Progress) {}
    fn finished(&self) {}
}

struct Unobserved;

impl Observer for Unobserved {}

pub struct Progress {
    pub fraction: f64,
    pub sweep: u64,
    pub burning_in: bool,
    pub updates: u64,
}
