//! Result folders: writing them, reading them back, and merging them.
//!
//! A [`folder`] holds the [`results`] of `sample` or what was [`fitted`], and a [`page`] of HTML.
//! Or it holds the [`best`] state, or the answers to many [`cases`].

pub mod best;
pub mod cases;
#[cfg(feature = "fit")]
pub mod fitted;
pub mod folder;
mod ladder;
pub mod merge;
pub mod page;
pub mod pairs;
mod plot;
pub mod results;
