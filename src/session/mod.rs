//! A run, from a model and options to a posterior. [`interface`] is what callers see, and [`cases`]
//! answers many cases of evidence on one model. [`map`](mod@map) is the run that finds the best
//! state instead.
//!
//! | Job | Files |
//! |---|---|
//! | Choosing a method | [`choice`] decides, from the [`problem`], its [`facts`] and what is [`solvable`]. For the rest, [`escalation`] runs a [`pilot`], which takes a [`census`] of its chains and holds a [`race`] of moves, some with [`tiers`] or [`cores`] of Splashes |
//! | Building it | [`preparation`] leads the set-up. [`assembly`] has [`setup`] build a [`sampler`] for each part of a [`partition`], with chains at their [`starts`] and the fastest [`sweep_kind`] |
//! | Driving it | [`driver`] runs legs at the [`pace`] that the [`options`] set, keeps the [`history`], and answers to the caller's [`context`]. A [`store`] has its checkpoints and [`draws`]. [`inference`] is what it drives here, and `fit` gives it something else |
//! | Summarizing it | [`pool`] makes the marginals of the [`posterior`], [`pairs`] its joint marginals, [`log_z`] its log Z, and [`summary`] the rest |
//! | Judging it | The log-weight is judged in [`strands`]. [`grounds`] finds what else speaks for each component, with a [`glance`] at its estimates and an [`audit`] of them |

mod assembly;
mod audit;
mod cases;
mod census;
mod choice;
mod context;
mod cores;
mod draws;
mod driver;
mod escalation;
mod facts;
mod glance;
mod grounds;
mod history;
mod inference;
mod interface;
mod log_z;
mod map;
mod options;
mod pace;
mod pairs;
mod partition;
mod pilot;
mod pool;
mod posterior;
mod preparation;
mod problem;
mod race;
mod sampler;
mod setup;
mod solvable;
mod starts;
mod store;
mod strands;
mod summary;
mod sweep_kind;
#[cfg(test)]
mod tests;
mod tiers;
mod upgrade;

pub use cases::{Answer, CaseSolver};
pub use context::{Context, Progress};
pub use draws::{DrawSink, Thinned};
pub use driver::{Driver, Simulation};
pub use history::History;
pub use interface::{Session, SessionBuilder, sample};
pub use map::{BestState, Improvement, MapRun, MapSummary, map, map_until};
pub use options::{MAX_CHAINS, Method, Options};
pub use pace::{Leg, Needs};
pub use pairs::PairMarginals;
pub use posterior::Posterior;
pub use problem::reduce_within_memory;
#[cfg(test)]
pub use sampler::{Marginals, Sampler};
pub use store::{Identity, Store};
pub use summary::{FORMAT, Summary};
