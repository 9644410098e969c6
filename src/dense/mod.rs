//! Single-site Gibbs on dense pairwise models, with every conditional kept up to date.
//!
//! In a complete graph each color is one variable, and a conditional is a sum over all the others.
//! So each chain keeps those sums, its *local fields*, and adds a variable's row of weights to them
//! only when that variable changes. Weights and fields are integers, so the fields never drift.
//!
//! [`matrix`] has the rows, [`fields`] adds them up, [`kernel`] updates sixteen variables, and
//! [`sweep`] is the move.

mod fields;
mod kernel;
mod matrix;
mod sweep;
#[cfg(test)]
mod tests;

pub use sweep::DenseSweep;
