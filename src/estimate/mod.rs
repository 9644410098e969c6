//! Estimators, which watch chains and never move them.
//!
//! The estimator of the [`marginals`] moves its pending sums into lasting [`tallies`] as the
//! [`batches`] tell it to, and the chains' tallies are then [`pooled`]. That of the [`pairs`] does
//! the same with counts of states. A [`trace`] follows the log-weight, and [`log_z`] comes from
//! the works of annealing.

mod batches;
mod log_z;
mod marginals;
mod pairs;
mod pooled;
mod tallies;
mod trace;

pub use batches::{Batches, Settle};
pub use log_z::LogZ;
pub use marginals::RaoBlackwell;
pub use pairs::{PairCounts, Watched};
pub use pooled::{Estimate, pool_states, pool_tallies};
pub use tallies::Tally;
pub use trace::{Point, Trace};
