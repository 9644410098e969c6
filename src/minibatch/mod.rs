//! Mini-batch Gibbs with a tuned batch size ("Adaptive Scan Gibbs Sampler", arXiv:1801.09144).
//!
//! A model's sufficient statistics cover all its data at all times, so every batch size keeps the
//! exact posterior. The [`tuner`] picks the one that gives the most effective draws a second.

mod batch;
mod chain;
pub mod dpmm;
mod fitting;
pub mod gaussian;
pub mod lda;
mod local_global;
pub mod niw;
mod posterior;
pub mod regression;
#[cfg(test)]
mod tests;
pub mod tuner;
mod variates;

pub use batch::Batch;
pub use fitting::{FitRequest, fit, run};
pub use local_global::LocalGlobal;
pub use posterior::{Fit, Parameter};
pub use variates::Random;
