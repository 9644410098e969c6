//! Drives the real binary in scratch folders.

mod bad_input;
mod dogs;
mod fetch;
mod fit;
mod fooling;
mod formats;
mod hard;
mod jobs;
mod logic;
mod pairs;
mod public_data;
mod sampling;
mod support;
mod tails;
mod verdicts;
