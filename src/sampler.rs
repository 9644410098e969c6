//! The interface between the samplers and whatever runs them.

use std::time::Instant;

use crate::error::Result;
use crate::estimate::{Batches, Settle, Tally};
use crate::io::archive::Archive;
use crate::machine::signals;

/// A set of Markov chains over one graph.
pub trait Sampler: Send + Sync {
    /// Advances every chain.
    fn advance(&mut self, leg: Leg);

    /// Called once, before the first kept sweep. May return a note for the user.
    fn end_burn_in(&mut self) -> Option<String> {
        None
    }

    /// Whether the sampler estimates this variable at all.
    fn estimates(&self, _variable: u32) -> bool {
        true
    }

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

    /// Saves or restores the chains, in the order of the variables and not of any inner layout.
    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()>;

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
    /// Whether time is up, or a signal asks the run to stop.
    pub fn is_cut_short(&self) -> bool {
        signals::is_stopping() || self.deadline.is_some_and(|end| Instant::now() > end)
    }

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
    /// The most burn-in that is of any use, unless the caller asks for more.
    pub longest_burn_in: u64,
    /// For DoGS: the certified bound, and the length of the schedule.
    pub bias_bound: Option<f64>,
    pub updates_per_draw: Option<u64>,
    /// Whether the chains are known to have the wrong distribution.
    pub biased: bool,
}

impl Profile {
    pub fn new(name: &str, kernel: String, sweep_cost: f64) -> Self {
        Self {
            name: name.into(),
            kernel,
            colors: None,
            sweep_cost,
            grain: 1,
            exact: false,
            longest_burn_in: u64::MAX,
            bias_bound: None,
            updates_per_draw: None,
            biased: false,
        }
    }
}

/// By variable: which of some Splashes that are live together holds it, and its updates so far.
#[derive(Debug, Clone)]
pub struct Activity {
    pub splashes: Vec<Option<u16>>,
    pub updates: Vec<u32>,
}

/// Keeps `sweeps` sweeps, after which [`Sampler::tally`] has their sums.
pub fn keep(sampler: &mut dyn Sampler, sweeps: u64) -> Batches {
    let mut batches = Batches::default();
    while batches.kept() < sweeps {
        let sweeps = batches.room().min(sweeps - batches.kept());
        sampler.advance(Leg::kept(sweeps, batches.keep(sweeps)));
    }
    sampler.advance(Leg::kept(0, batches.finish()));
    batches
}
