//! Vector arithmetic, and random numbers: a [`random`] stream a chain, and sixteen lanes at a time.
//! Every state of a factor graph comes from a [`draw`].

pub mod draw;
mod jumps;
pub mod math;
pub mod random;
pub mod simd;
mod streams;
mod vector;

pub use streams::{RunningStreams, Streams};
pub use vector::{LANES, Vector};
