//! Junction trees, with their structure kept apart from their numbers.
//!
//! | Structure, which no weight enters | Numbers |
//! |---|---|
//! | [`ordering`]: an order of elimination, and its [`refinement`] by [`rotation`] | [`weights`]: a graph's tables, scaled |
//! | [`cliques`]: the tree that an order gives | [`calibrate`]: the messages, by sum-product or max-product |
//! | [`cutset`]: what to leave out of a tree that is too large | [`products`]: what goes into each |
//! | [`schedule`]: what each clique reads, by which [`patterns`] | [`bucket`] and [`table`]: one clique's arithmetic |
//! | [`cursor`]: how workers share a clique | [`wide`]: the same for a large clique |
//!
//! One schedule serves any number of calibrations: at other temperatures, with other states outside
//! the tree, and in either semiring. A tree over a [`whole`] graph gives its log Z, its marginals
//! and its best state. [`exact`] and [`conditioned`] draw from one, and [`pairs`] gives its joint
//! marginals. A [`block`] is solved given the states around it, and so one tree answers many cases
//! of [`findings`].

mod block;
mod bucket;
mod calibrate;
mod cliques;
mod conditioned;
mod cursor;
mod cutset;
mod exact;
mod filled;
mod findings;
mod ordering;
mod pairs;
mod patterns;
mod products;
mod refinement;
mod rotation;
mod schedule;
mod size;
mod table;
#[cfg(test)]
mod tests;
mod weights;
mod whole;
mod wide;

pub use block::BlockMarginals;
pub use bucket::Semiring;
pub use calibrate::{Calibration, Halt};
pub use cliques::Cliques;
pub use conditioned::Conditioned;
pub use cutset::{EliminationPlan, MOST_CASES, PAGE_COST, ROOMY, choose_cutset};
pub use exact::Exact;
pub use findings::FindingsTree;
pub use ordering::MarkovNetwork;
pub use pairs::exact_pairs;
pub use schedule::Schedule;
pub use size::{Budget, Ordering};
pub use weights::{Weights, extent};
pub use whole::{Solution, most_probable_state};
