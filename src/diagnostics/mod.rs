//! From tallies and traces to estimates and their errors. Nothing here knows of a sampler.

mod distance;
mod tally;
mod trace;

pub use distance::score;
pub use tally::{Batches, Settle, Tallies, Tally, estimate};
pub use trace::{Point, Trace};
