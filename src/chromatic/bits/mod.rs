//! Algorithm 2 on sixteen chains at once, with a variable's sixteen states in the bits of a word.
//!
//! It is for binary pairwise models. A weight is read once for all the chains, and each chain has
//! its own random numbers. It shares the layout and the deal of the sweep across variables.
//!
//! | File | Job |
//! |---|---|
//! | [`code`] | Compiles a block, in the quickest of three forms for each group |
//! | [`weighted`] | Any weights: a neighbor's word is the mask of one addition |
//! | [`counted`] | Couplings of one size: adders of bits count a whole group's neighbors at once |
//! | [`tabled`] | With equal fields too, as in a ±J glass, a count looks up its threshold |
//! | [`kernel`] | Takes a block through those |
//! | [`sweep`] | The move |

mod code;
mod counted;
mod kernel;
mod sweep;
mod tabled;
#[cfg(test)]
mod tests;
mod weighted;

pub use sweep::BitSweep;
