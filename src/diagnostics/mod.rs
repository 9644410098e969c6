//! From tallies and traces to estimates, their errors and a verdict. Nothing here knows of a
//! sampler.

mod distance;
pub mod draws;
mod ess;
mod rhat;
mod tally;
#[cfg(test)]
mod tests;
mod trace;
pub mod verdict;

pub use distance::score;
pub use ess::{autocorrelation, autocorrelation_time, ess_bulk, ess_tail};
pub use rhat::rhat;
pub use tally::{Batches, Estimate, Settle, Tallies, Tally, estimate};
pub use trace::{Point, Trace};
