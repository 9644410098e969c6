//! Vector lanes across replicas: sixteen states of one model, each at a temperature of its own.
//!
//! One read of a factor serves all sixteen, so no graph is too irregular, too dense or too small.
//! Read the files in this order:
//!
//! | File | Job |
//! |---|---|
//! | [`interactions`] | The model, sorted by its tables into biases, bonds and the rest |
//! | [`panels`] | A dense model's bonds, as a matrix |
//! | [`pack`] | Sixteen replicas, and the interface of a move on them |
//! | [`view`] | How a kernel reads the model at a pack's states and temperatures |
//! | [`sweep`] | The Chromatic sweep, whose updates are in [`kernel`] |
//! | [`energy`] | What a swap of temperatures needs to know of a state |

mod energy;
mod interactions;
mod kernel;
mod pack;
mod panels;
mod sweep;
#[cfg(test)]
mod tests;
mod view;

pub use energy::Energy;
pub use interactions::{Bias, Bond, Edge, Interactions, Member, Table};
pub use kernel::ColdSums;
pub use pack::{Pack, PackMove, PackStep, PackedStates, Rung, persist_states, with_scratch};
pub use sweep::PackSweep;
pub use view::PackView;
