//! Pure functions from estimates and traces to a [`verdict`], and its [`wording`].
//! Nothing here knows of a sampler.

mod distance;
pub mod draws;
mod ess;
mod mixing;
mod rhat;
#[cfg(test)]
mod tests;
pub mod verdict;
mod wording;

pub use distance::score;
pub use ess::{autocorrelation, autocorrelation_time, ess_bulk, ess_tail};
pub use mixing::{Mixing, greatest, least};
pub use rhat::rhat;
pub use wording::Verdict;
