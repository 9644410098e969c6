//! The search for the state of greatest weight, where no junction tree fits.
//!
//! It goes in rounds that double in length. In each, packs of sixteen replicas are annealed
//! (Kirkpatrick, Gelatt and Vecchi, 1983), and then tempered if the model is small enough for
//! sixteen rungs to span its temperatures. What the replicas found is fused into one state, and
//! that is polished by max-product over Splashes. Read the files in this order:
//!
//! | File | Job |
//! |---|---|
//! | [`landscape`] | The model as the search sees it: rescaled, and with penalties for its zeros |
//! | [`polish`] | Max-product over Splashes, which never lowers the weight |
//! | [`fusion`] | The best mixture of a few states |
//! | [`temperatures`] | A trial run finds where the model freezes |
//! | [`walker`] | One pack, and what it makes of its replicas |
//! | [`rounds`] | All the packs, round after round |

mod fusion;
mod landscape;
mod polish;
mod rounds;
mod temperatures;
#[cfg(test)]
mod tests;
mod walker;

pub use landscape::{Candidate, Objective, is_gain};
pub use rounds::{Search, SearchLeg, SearchTerms};
