//! Discrete factor graphs, with their names and evidence.

mod array;
mod arrays;
mod bit_weights;
mod builder;
pub mod citations;
mod components;
mod coupling;
mod domains;
mod evidence;
mod factor;
pub mod generate;
mod graph;
mod incidence;
mod lists;
mod mapping;
mod names;
mod pairwise;
mod probing;
mod reduce;
pub mod start;
mod strips;
#[cfg(test)]
mod tests;
pub mod validate;
mod walls;

pub use array::Array;
pub use arrays::{Arrays, CLAUSE, MAX_ENTRIES, MAX_LOG_WEIGHT, VALUES_AHEAD};
pub use builder::{LARGEST_CLAUSE_TABLE, ModelBuilder};
pub use components::unite;
pub use coupling::{Couplings, OddsRange};
pub use domains::Domains;
pub use evidence::Model;
pub use factor::{Clause, Factor, Mask};
pub use graph::{Graph, next_state, normalize_logs};
pub use lists::Lists;
pub use mapping::Mapping;
pub use names::Names;
pub use pairwise::{Pairwise, binary_bond_weight, bond_weight};
pub use reduce::{Reduced, impossible};
pub use strips::{Strip, StripShape, TILE};
pub use walls::Knots;
