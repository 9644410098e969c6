//! Drives the real binary in scratch folders.

mod bad_input;
mod formats;
mod logic;
mod public_data;
mod sampling;
mod support;
