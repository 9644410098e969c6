//! The interface of a move.

use std::any::Any;
use std::sync::Arc;

use indexmap::IndexSet;

use super::conditionals::Conditionals;
use super::markov::Chain;
use crate::error::Result;
use crate::io::archive::Archive;
use crate::machine::CancelToken;

/// A transition that leaves each chain's [target](Chain::target) invariant.
///
/// A move is made for a list of chains, holds a random stream for each, and always gets them in
/// that order. Chains are dispatched a turn at a time, and never inside a kernel.
pub trait Move: Any + Send + Sync {
    /// Moves every chain, and returns the single-variable updates that this came to.
    fn apply(&mut self, chains: &mut [Chain], turn: Turn<'_>) -> u64;

    /// Fixes whatever the move has been tuning, after which it is exact. May return a note for the
    /// user. A call that is canceled can be made again.
    fn end_adaptation(&mut self, _cancel: &CancelToken) -> Result<Option<String>> {
        Ok(None)
    }

    /// Frees what it can, since it will not be applied again.
    fn retire(&mut self) {}

    fn profile(&self) -> Profile;

    /// Saves or restores the move's own state, in a form that no thread count enters.
    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()>;
}

/// What is asked of a move.
pub struct Turn<'a> {
    /// A sweep is as many updates as there are variables.
    pub sweeps: u64,
    /// Where to add the conditionals that the move draws from, if anyone wants them.
    pub conditionals: Option<&'a mut Conditionals>,
    /// Whether the caller wants the chains back now. A move whose sweeps are long asks between
    /// its steps, and makes up for the rest of the turn in its next.
    pub interrupt: &'a (dyn Fn() -> bool + Sync),
}

impl Turn<'_> {
    /// A turn that nobody watches or interrupts.
    pub fn of(sweeps: u64) -> Self {
        Self { sweeps, conditionals: None, interrupt: &|| false }
    }
}

/// What a run reports about a move, and plans by.
#[derive(Debug, Clone)]
pub struct Profile {
    pub name: String,
    pub kernel: String,
    pub colors: Option<usize>,
    /// Rough nanoseconds for one thread to sweep one chain, from the model alone.
    pub sweep_cost: f64,
    /// The fewest sweeps in a turn that keep the workers busy.
    pub grain: u64,
    /// The sweeps of a turn that it makes in one pass over memory.
    pub fused_sweeps: u64,
    /// The most burn-in that is of any use, unless the caller asks for more.
    pub longest_burn_in: u64,
    pub certificate: Option<Certificate>,
    /// Whether it is nothing but single-site Gibbs updates, which Dobrushin's bound speaks of.
    pub is_single_site: bool,
    /// Whether the move is known to break its promise. One baseline does, to show the harm.
    pub is_biased: bool,
}

/// From any state, one sweep brings these variables this near to their distribution. Nothing is
/// known of the others.
#[derive(Debug, Clone)]
pub struct Certificate {
    /// In increasing order.
    pub targets: Arc<[u32]>,
    pub bias_bound: f64,
    pub updates_per_sweep: u64,
}

impl Profile {
    pub fn new(name: &str, kernel: String, sweep_cost: f64) -> Self {
        Self {
            name: name.into(),
            kernel,
            colors: None,
            sweep_cost,
            grain: 1,
            fused_sweeps: 1,
            longest_burn_in: u64::MAX,
            certificate: None,
            is_single_site: false,
            is_biased: false,
        }
    }

    /// The profile of two moves that each take every turn.
    pub fn join(self, other: Self) -> Self {
        Self {
            name: join_new(&self.name, &other.name, "+"),
            kernel: join_new(&self.kernel, &other.kernel, "; "),
            colors: self.colors.or(other.colors),
            sweep_cost: self.sweep_cost + other.sweep_cost,
            grain: self.grain.max(other.grain),
            fused_sweeps: self.fused_sweeps.max(other.fused_sweeps),
            longest_burn_in: self.longest_burn_in.max(other.longest_burn_in),
            certificate: self.certificate.or(other.certificate),
            is_single_site: self.is_single_site && other.is_single_site,
            is_biased: self.is_biased || other.is_biased,
        }
    }
}

/// Two lists as one, with no item twice.
fn join_new(first: &str, second: &str, separator: &str) -> String {
    let items: IndexSet<&str> = first.split(separator).chain(second.split(separator)).collect();
    Vec::from_iter(items).join(separator)
}
