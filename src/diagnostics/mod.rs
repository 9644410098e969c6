//! From tallies and traces to estimates, their errors and a verdict. Nothing here knows of a
//! sampler.

mod distance;
pub mod draws;
mod ess;
mod rhat;
#[cfg(test)]
mod tests;
pub mod verdict;

pub use distance::score;
pub use ess::{autocorrelation, autocorrelation_time, ess_bulk, ess_tail};
pub use rhat::rhat;
