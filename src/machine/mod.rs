//! The machine: its CPUs and memory, workers pinned to them, and the scheduler's ranks and signals.

mod affinity;
mod barrier;
#[cfg(feature = "hwloc")]
mod hwloc;
pub mod limits;
pub mod pages;
pub mod probe;
pub mod rank;
pub mod signals;
#[cfg(test)]
mod tests;
mod topology;
mod workers;

pub use barrier::Barrier;
pub use limits::MAX_THREADS;
pub use topology::Placement;
pub use workers::{Crews, Workers};
