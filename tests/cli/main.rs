//! Drives the real binary in scratch folders.

mod bad_input;
mod dogs;
mod fetch;
mod fit;
mod formats;
mod jobs;
mod logic;
mod public_data;
mod sampling;
mod support;
mod verdicts;
