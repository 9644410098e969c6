//! Formats of models and data, one a file. [`kind`] tells which a model has, and [`files`] reads
//! and writes it.
//!
//! The readers of Bayesian networks build a [`network`], which checks its [`conditional`] tables.
//! Where tools disagree, a reader leaves a warning on the model.

pub mod answers;
mod bif;
#[cfg(feature = "cli")]
pub mod cases;
mod conditional;
#[cfg(all(feature = "cli", feature = "fit"))]
pub mod corpus;
mod dimacs;
mod ergo;
pub mod evid;
pub mod files;
mod graphlab;
pub mod hbg;
mod hugin;
mod kind;
mod libdai;
pub mod loading;
pub mod mar;
pub mod market;
mod network;
mod noisy_max;
#[cfg(feature = "cli")]
pub mod picture;
mod quadratic;
pub mod selection;
#[cfg(feature = "cli")]
pub mod sheet;
mod tables;
mod uai;
mod uai_bayes;
pub mod variables;
mod xdsl;
mod xmlbif;

pub use kind::Format;
