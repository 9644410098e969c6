//! Drives the real binary in scratch folders.

mod bad_input;
mod batch;
mod cases;
mod dogs;
mod energies;
mod fetch;
mod fit;
mod fooling;
mod formats;
mod hard;
mod jobs;
mod log_z;
mod logic;
mod map;
mod networks;
mod pairs;
mod public_data;
mod sampling;
mod shapes;
mod support;
mod tails;
mod verdicts;
