//! Calibration and backward sampling (section 4.2) for the usual Splash: treewidth 3 or less, on a
//! pairwise model with few states.
//!
//! Its tables are so small that a general junction tree spends its time on finding entries. Here
//! every variable is given the same number of states, and a vector's lanes run along the last axis
//! of a separator. An input then needs only a stride on each axis.
//!
//! [`links`] has the model's tables, [`tree`] what each clique reads, [`slab`] the arithmetic on a
//! clique's table, and [`kernel`] the passes.

mod kernel;
mod links;
mod slab;
#[cfg(test)]
mod tests;
mod tree;

pub use kernel::ThinCalibration;
pub use links::{AXES, ThinModel};
pub use tree::ThinTree;
