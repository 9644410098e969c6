//! The Splash sampler: section 4 of Gonzalez, Low, Gretton and Guestrin (2011).
//!
//! Each worker grows a block of bounded treewidth, locks it, and draws it jointly while others draw
//! theirs. Read the files in this order:
//!
//! | In the paper | Here |
//! |---|---|
//! | Algorithm 3, the sampler's loop | [`draw`], with its [`roots`] |
//! | Algorithm 4, the growth of one Splash | [`growth`], over the graph's [`neighborhoods`] |
//! | Its Markov-blanket locks (section 4.1) | [`locks`], taken in the order of a [`queue`] |
//! | Algorithm 5, the extension of the junction tree | [`tree`] |
//! | Calibration and backward sampling (section 4.2) | [`workspace`], by [`thin`] trees or by [`crate::junction`] |
//! | The adaptive score, equation 4.1 (section 4.3) | [`score`] |
//! | Its pictures of Splashes and of update counts | [`activity`] |
//!
//! The rest is ours: Splashes of whole stars in [`growth`], large [`blocks`] around a cutset, the
//! [`focused`] Splashes that run across replicas, the [`repair`] of a start, and [`settings`] that
//! suit the model.

mod activity;
mod blocks;
mod draw;
mod focused;
mod growth;
mod locks;
mod neighborhoods;
mod queue;
mod repair;
mod roots;
mod score;
mod settings;
#[cfg(test)]
mod tests;
mod thin;
mod tree;
mod workspace;

pub use activity::Activity;
pub use blocks::Blocks;
pub use draw::Splash;
pub use focused::{Focus, FocusedSplashes, Region, Sightings, has_hubs};
pub use growth::Growth;
pub use repair::repair_start;
pub use settings::{SplashRequest, SplashSettings};
pub use tree::{Bounds, Tree};
