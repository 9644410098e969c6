//! Moves that change many variables at once, found from the tables alone.
//!
//! [`swendsen_wang`] relabels random clusters of bonds, which removes critical slowing. A
//! [`relabeling`] of a whole component crosses between modes that a symmetry nearly relates.

mod relabeling;
mod swendsen_wang;
#[cfg(test)]
mod tests;

pub use relabeling::Relabeling;
pub use swendsen_wang::SwendsenWang;
