//! Splashes that are fixed beforehand, and drawn in sixteen replicas at once.
//!
//! A fixed block can have a good order of elimination, and needs no locks. Read the files in this
//! order:
//!
//! | File | Job |
//! |---|---|
//! | [`region`] | A block's variables, and the labels that they choose between |
//! | [`focus`] | Puts regions where chains disagree |
//! | [`tree`] | Compiles a region's junction tree into additions of tables |
//! | [`kernel`] | Calibrates a tree and draws from it |
//! | [`rota`] | The move: which regions are drawn side by side |

mod focus;
mod kernel;
mod region;
mod rota;
#[cfg(test)]
mod tests;
mod tree;

pub use focus::{Focus, Sightings, has_hubs};
pub use region::Region;
pub use rota::FocusedSplashes;
