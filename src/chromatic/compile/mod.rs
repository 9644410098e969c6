//! From a graph to what the kernels read, in the order of the work:
//!
//! 1. [`order`] cuts the variables into tiles of near neighbors, and finds the factors [`nearby`].
//! 2. [`coloring`] gives the k-coloring that Algorithm 2 takes as its input.
//! 3. [`layout`] packs each color into groups of a vector's lanes, and those into blocks. It cuts
//!    [`hubs`] into pieces.
//! 4. [`crews`] decides how many workers share a chain, in equal [`shares`].
//! 5. Each worker compiles its [`shard`] of the [`plan`]: from a group's [`terms`] to their
//!    [`code`], with a short cut for [`spins`].
//! 6. An [`itinerary`] orders the blocks, with the links between the [`tiles`] of a large model.
//!
//! Only the fifth step looks at the weights.

pub mod code;
pub mod coloring;
pub mod crews;
pub mod hubs;
pub mod itinerary;
pub mod layout;
pub mod nearby;
pub mod order;
pub mod plan;
pub mod shard;
pub mod shares;
pub mod spins;
pub mod terms;
pub mod tiles;
