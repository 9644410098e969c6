//! The machine: its CPUs and memory, and workers pinned to them.

mod affinity;
mod barrier;
pub mod limits;
mod topology;
mod workers;

pub use barrier::Barrier;
pub use topology::Topology;
pub use workers::{Crews, MAX_THREADS, Workers};
