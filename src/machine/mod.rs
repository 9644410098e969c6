//! The machine: its CPUs and memory, the workers on them, and the scheduler's ranks.

mod affinity;
mod barrier;
mod cancel;
mod crews;
mod disjoint;
#[cfg(feature = "hwloc")]
mod hwloc;
pub mod limits;
pub mod pages;
pub mod probe;
pub mod rank;
mod rest;
mod roster;
#[cfg(test)]
mod tests;
mod topology;
mod workers;

pub use affinity::allowed_cpus;
pub use cancel::{CancelToken, canceled};
pub use crews::Crews;
pub use disjoint::Disjoint;
pub use limits::MAX_THREADS;
pub use roster::Roster;
pub use topology::Placement;
pub use workers::Workers;
