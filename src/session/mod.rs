//! A run, from a model and options to a posterior. [`interface`] is what callers see.
//!
//! | Job | Files |
//! |---|---|
//! | Choosing a method | [`choice`] decides, from the [`problem`] and what is [`solvable`]. [`setup`] builds a [`sampler`] for each part of a [`partition`], with chains at their [`starts`] |
//! | Driving it | [`driver`] runs legs at the [`pace`] that the [`options`] set, keeps the [`history`], and answers to the caller's [`context`]. A [`store`] has its checkpoints and [`draws`]. [`inference`] is what it drives here, and `fit` gives it something else |
//! | Summarizing it | [`pool`] makes the marginals of the [`posterior`], and [`summary`] the rest |

mod choice;
mod context;
mod draws;
mod driver;
mod history;
mod inference;
mod interface;
mod options;
mod pace;
mod partition;
mod pool;
mod posterior;
mod problem;
mod sampler;
mod setup;
mod solvable;
mod starts;
mod store;
mod summary;
#[cfg(test)]
mod tests;
mod upgrade;

pub use context::{Context, Progress};
pub use driver::{Driver, Simulation};
pub use history::History;
pub use interface::{Session, SessionBuilder, sample};
pub use options::{MAX_CHAINS, Method, Options};
pub use pace::{Leg, Needs};
pub use posterior::Posterior;
pub use problem::reduce_within_memory;
#[cfg(test)]
pub use sampler::{Marginals, Sampler};
pub use store::{Identity, Store};
pub use summary::{FORMAT, Summary};
