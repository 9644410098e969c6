//! The Chromatic sampler: Algorithm 2 of Gonzalez, Low, Gretton and Guestrin (2011).
//!
//! Variables of one color are independent given the rest, so a sweep is one parallel phase a color.
//! Read the files in this order:
//!
//! | In the paper | Here |
//! |---|---|
//! | The input, a k-colored Markov random field | [`compile`] colors the graph, and plans each worker's share of each color |
//! | Algorithm 2, the loop over the colors and its barrier | [`sweep`] |
//! | Its parallel loop over one color's variables | [`deal`] gives each worker its part of that loop, in [`balance`], a [`block`] at a time |
//! | Its Gibbs update, from the conditional of equation 2.3 | [`kernel`], sixteen variables at a time |
//!
//! The rest is ours: [`bits`], the same sweep with its lanes across chains, and [`partial`], phases
//! that update only part of a color, which DoGS schedules.

mod balance;
mod bits;
mod block;
mod compile;
mod deal;
mod kernel;
mod partial;
mod sweep;
#[cfg(test)]
mod tests;

pub use bits::BitSweep;
pub use compile::coloring;
pub use compile::layout::Layout;
pub use compile::order::Order;
pub use partial::PartialSweep;
pub use sweep::Chromatic;
