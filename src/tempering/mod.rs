//! Non-reversible parallel tempering (Syed, Bouchard-Côté, Deligiannidis and Doucet, 2022), and the
//! move that runs every sampler whose lanes go across replicas.
//!
//! Each chain is the cold end of a ladder of its own, and ladders exchange no states. With a single
//! rung there is no tempering, and the lanes hold sixteen chains. Read the files in this order:
//!
//! | File | Job |
//! |---|---|
//! | [`mix`] | The moves of one scan, and how often each is made |
//! | [`ladder`] | One chain's replicas: the even and odd swaps, and the round trips |
//! | [`spacing`] | Where the rungs go, and how many there are |
//! | [`cohort`] | The ladders that share some packs, and their scan |
//! | [`ensemble`] | All the cohorts as one move, with the rounds of tuning |
//! | [`figures`] | What a run reports about its ladders |

mod cohort;
mod ensemble;
mod figures;
mod ladder;
mod mix;
mod spacing;
#[cfg(test)]
mod tests;

pub use ensemble::Ensemble;
pub use figures::{LadderFigures, RungFigures};
pub use ladder::Ladder;
pub use mix::{Mix, Scan, Tier};
pub use spacing::{MAX_RUNGS, Spacing, equalize};
