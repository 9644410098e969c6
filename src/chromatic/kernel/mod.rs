//! The kernels: one Gibbs update for each variable of a run of like groups.
//!
//! The vector kernels are written once, over `fearless_simd`, and compiled for each instruction
//! set. Each is a function of its own with a short loop, so that its values stay in registers.
//!
//! [`update`] picks the [`binary`], [`categorical`] or [`precise`] kernel for a run. They reach the
//! chain through [`access`], which has the unsafe code.

mod access;
mod binary;
mod categorical;
mod precise;
mod scratch;
mod update;

pub use access::Kernel;
pub use scratch::Scratch;
