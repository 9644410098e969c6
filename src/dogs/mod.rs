//! Dobrushin-optimized Gibbs scans: Mitliagkas and Mackey (2017).
//!
//! Bounds on [`influence`] give any scan a [`variation`](mod@variation), which bounds its bias on
//! some targets. [`optimize`] lowers that for serial scans, and [`phases`] for scans that go color
//! by color. The [`totals`] of the same bounds say where the coupling is weak.

mod compare;
mod influence;
pub mod learn;
mod optimize;
mod phases;
mod scheduled;
mod targets;
#[cfg(test)]
mod tests;
mod totals;
mod variation;

pub use compare::{Comparison, compare};
pub use influence::Influence;
pub use scheduled::Dogs;
pub use targets::{EPSILON, resolve_targets};
pub use totals::TotalInfluence;
pub use variation::variation;
