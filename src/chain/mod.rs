//! What every sampler is made of: chains, and the interface of the moves on them.
//!
//! - A [`Chain`] is a joint state ([`states`]) at an inverse temperature ([`temperature`]).
//! - A [`Move`] changes chains' states, and leaves each chain's tempered model invariant.
//! - A Gibbs move computes [`conditionals`] on its way, and adds them up for whoever asks, with
//!   care for the [`tails`]. That is all that it knows of the estimators, which are in
//!   [`crate::estimate`].

mod conditionals;
mod markov;
mod moves;
mod states;
mod tails;
mod temperature;

pub use conditionals::{BlockSums, Conditionals, LaneSums, SiteSums, SumIndex, summed_states};
pub use markov::{Chain, Ticks};
pub use moves::{Certificate, Move, Profile, Turn};
pub use states::{BitStates, Position, Positions, States};
pub use tails::{EMPTY_SUM, add_binary, add_binary_from, add_binary_lanes};
pub use temperature::{ByTemperature, Tempered};
