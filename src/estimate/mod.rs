//! Estimators.

mod tally;
mod trace;

pub use tally::{Batches, Estimate, Settle, Tallies, Tally, estimate};
pub use trace::{Point, Trace};
