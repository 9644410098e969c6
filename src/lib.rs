//! A fast, exact, parallel Gibbs sampler for large discrete factor graphs.
//!
//! Build a [`Model`] or read one from a file, [`sample`] it, and read the [`Posterior`]:
//!
//! ```
//! use heatbath::{ModelBuilder, Options};
//!
//! let mut builder = ModelBuilder::new();
//! let rain = builder.named_variable("rain", 2)?;
//! let wet = builder.named_variable("wet", 2)?;
//! builder.factor(&[rain], &[0.8, 0.2])?;
//! // The last variable of a scope changes fastest.
//! builder.factor(&[rain, wet], &[0.9, 0.1, 0.1, 0.9])?;
//! let mut model = builder.build();
//! model.observe(wet, 1)?;
//!
//! let mut options = Options::default();
//! options.sweeps = Some(1000);
//! let posterior = heatbath::sample(&model, &options)?;
//! assert!((posterior.marginal(rain)[1] - 0.18 / 0.26).abs() < 1e-4);
//! # Ok::<(), heatbath::Error>(())
//! ```
//!
//! A [`Session`] is the same run in steps, and can be watched and canceled. [`map`] finds the most
//! probable state.

#![warn(missing_docs)]
// What only the command line, `fit` or the bindings call is left for the linker to drop.
#![cfg_attr(not(all(feature = "cli", feature = "fit")), allow(dead_code, unused_imports))]

/// The manual's Rust examples run as tests.
#[cfg(all(doctest, feature = "fit"))]
#[doc = include_str!("../docs/library.md")]
struct Manual;

mod annealing;
mod baseline;
#[cfg(all(feature = "cli", feature = "fit"))]
#[doc(hidden)]
pub mod bindings;
mod chain;
mod chromatic;
#[cfg(feature = "cli")]
mod cli;
mod cluster;
mod dense;
mod diagnostics;
mod dogs;
mod error;
mod estimate;
mod format;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzz;
mod io;
mod junction;
mod lanes;
mod logic;
mod machine;
#[cfg(feature = "fit")]
mod minibatch;
mod model;
mod replica;
#[cfg(feature = "cli")]
mod report;
mod search;
mod session;
mod splash;
mod tempering;
#[cfg(test)]
mod testing;

/// The binary's entry point and allocator, and no part of the library's interface.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::{ExitWhenFull, main as command_line};
pub use diagnostics::{autocorrelation_time, ess_bulk, ess_tail, rhat};
pub use error::{Error, ErrorKind, Result};
pub use machine::{CancelToken, Placement};
#[cfg(feature = "fit")]
pub use minibatch::{Batch, Fit, LocalGlobal, Parameter, Random, fit};
pub use model::{Model, ModelBuilder};
pub use session::{
    BestState, Method, Options, Posterior, Progress, Session, SessionBuilder, map, map_until,
    sample,
};
pub use splash::Growth;
