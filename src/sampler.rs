//! The interface between the samplers and whatever runs them.

use crate::diagnostics::{Settle, Tally};

/// A set of Markov chains over one graph.
pub trait Sampler: Send + Sync {
    /// Advances every chain.
    fn advance(&mut self, leg: Leg);

    /// A chain's settled tally for one state. A binary variable is asked about state 1 only.
    fn tally(&self, chain: usize, variable: u32, state: u32) -> Tally;

    /// A chain's current state of one variable.
    fn state(&self, chain: usize, variable: u32) -> u32;

    /// A chain's current log-weight, cheaply, and good enough for a trace.
    fn log_weight(&mut self, chain: usize) -> f64;

    /// The single-variable updates that all chains have made.
    fn updates(&self) -> u64;

    fn profile(&self) -> Profile;
}

/// A stretch of sweeps, possibly of none.
#[derive(Debug, Clone, Copy)]
pub struct Leg {
    pub sweeps: u64,
    /// Whether the marginals are tallied.
    pub kept: bool,
    /// Afterward, moves the pending tallies into the lasting sums.
    pub settle: Option<Settle>,
}

/// What a run reports about its sampler, and plans by.
#[derive(Debug, Clone)]
pub struct Profile {
    pub name: &'static str,
    pub kernel: String,
    pub colors: Option<usize>,
    /// Rough nanoseconds for one thread to sweep one chain, from the model alone.
    pub sweep_cost: f64,
}
