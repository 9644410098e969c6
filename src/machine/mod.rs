//! The machine: its CPUs and memory, workers pinned to them, and the scheduler's ranks and signals.

mod affinity;
mod barrier;
#[cfg(feature = "hwloc")]
mod hwloc;
pub mod limits;
pub mod probe;
pub mod rank;
pub mod signals;
#[cfg(test)]
mod tests;
mod topology;
mod workers;

pub use barrier::Barrier;
pub use topology::{Placement, Topology};
pub use workers::{Crews, MAX_THREADS, Workers};
