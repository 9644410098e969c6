//! The interface between the samplers and whatever runs them.

use std::time::Instant;

use crate::diagnostics::{Settle, Tally};

/// A set of Markov chains over one graph.
pub trait Sampler: Send + Sync {
    /// Advances every chain.
    fn advance(&mut self, leg: Leg);

    /// A variable's marginal, if it is known exactly and so has no tallies.
    fn exact_marginal(&self, _variable: u32) -> Option<&[f64]> {
        None
    }

    /// A chain's settled tally for one state. A binary variable is asked about state 1 only.
    fn tally(&self, chain: usize, variable: u32, state: u32) -> Tally;

    /// A chain's current state of one variable.
    fn state(&self, chain: usize, variable: u32) -> u32;

    /// A chain's current log-weight, cheaply, and good enough for a trace.
    fn log_weight(&mut self, chain: usize) -> f64;

    /// The single-variable updates that all chains have made.
    fn updates(&self) -> u64;

    fn profile(&self) -> Profile;

    /// Where a block sampler works, for pictures.
    fn activity(&self) -> Option<Activity> {
        None
    }
}

/// A stretch of sweeps, possibly of none.
#[derive(Debug, Clone, Copy)]
pub struct Leg {
    pub sweeps: u64,
    /// Whether the marginals are tallied.
    pub kept: bool,
    /// Afterward, moves the pending tallies into the lasting sums.
    pub settle: Option<Settle>,
    /// A sampler whose sweeps are long may cut them short at this time.
    pub deadline: Option<Instant>,
}

impl Leg {
    pub fn burn_in(sweeps: u64) -> Self {
        Self { sweeps, kept: false, settle: None, deadline: None }
    }

    pub fn kept(sweeps: u64, settle: Option<Settle>) -> Self {
        Self { sweeps, kept: true, settle, deadline: None }
    }
}

/// What a run reports about its sampler, and plans by.
#[derive(Debug, Clone)]
pub struct Profile {
    pub name: String,
    pub kernel: String,
    pub colors: Option<usize>,
    /// Rough nanoseconds for one thread to sweep one chain, from the model alone.
    pub sweep_cost: f64,
    /// The fewest sweeps in a leg that keep the workers busy.
    pub grain: u64,
    /// Whether every marginal is exact.
    pub exact: bool,
}

impl Profile {
    pub fn new(name: &str, kernel: String, sweep_cost: f64) -> Self {
        Self { name: name.into(), kernel, colors: None, sweep_cost, grain: 1, exact: false }
    }
}

/// By variable: which of some Splashes that are live together holds it, and its updates so far.
#[derive(Debug, Clone)]
pub struct Activity {
    pub splashes: Vec<Option<u16>>,
    pub updates: Vec<u32>,
}
