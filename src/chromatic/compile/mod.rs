//! From a graph to what the kernels read, in the order of the work:
//!
//! 1. [`order`] cuts the variables into tiles of near neighbors.
//! 2. [`coloring`] gives the k-coloring that Algorithm 2 takes as its input.
//! 3. [`layout`] packs each color into groups of a vector's lanes, and those into blocks.
//! 4. [`crews`] decides how many workers share a chain.
//! 5. [`plan`] compiles each worker's blocks: from a group's [`terms`] to their [`code`].
//!
//! Only the last step looks at the weights.

pub mod code;
pub mod coloring;
pub mod crews;
pub mod layout;
pub mod order;
pub mod plan;
pub mod terms;
