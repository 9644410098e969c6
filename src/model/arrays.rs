//! The flat arrays that a graph is made of, and the limits on their sizes.

use super::array::Array;

/// The most variables, and the most states of one variable, that a model may have.
pub const MAX_VARIABLES: usize = 1 << 30;
pub const MAX_CARDINALITY: usize = 1 << 24;
/// The most scope entries, and the most distinct table entries, over all of a model's factors.
pub const MAX_ENTRIES: usize = (1 << 31) - 1;
/// The largest magnitude of a finite log-weight. It keeps every sum of them finite.
pub const MAX_LOG_WEIGHT: f64 = 1e15;

/// Marks a clause in [`Arrays::tables`].
pub const CLAUSE: u32 = 1 << 31;

/// How far ahead a pass in the order of the factors asks for their values.
pub const VALUES_AHEAD: usize = 512;

/// The arrays of a graph, as a `.hbg` file stores them.
#[derive(Clone)]
pub struct Arrays {
    pub cardinalities: Array<u32>,
    /// Factor `f` spans `scopes[scope_starts[f]..scope_starts[f + 1]]`.
    pub scope_starts: Array<u32>,
    pub scopes: Array<u32>,
    /// Where each factor's entries start in `values`. The top bit marks a clause.
    pub tables: Array<u32>,
    pub values: Array<f64>,
}

impl Arrays {
    pub(super) fn is_binary(&self) -> bool {
        // With no early way out, the loop is in vectors.
        self.cardinalities.iter().fold(0, |misfits, states| misfits | (states ^ 2)) == 0
    }

    /// Says that a pass from end to end has read about this many more factors. A large mapped model
    /// then takes little memory, since what lies behind the pass is let go.
    pub fn pass_over(&self, factors: usize) {
        if let Some(mapping) = self.scopes.mapping() {
            mapping.pass_over(factors * (mapping.len() / self.tables.len().max(1)));
        }
    }

    /// Lets all of a mapped model go from memory, until it is next read.
    pub fn release_pages(&self) {
        if let Some(mapping) = self.scopes.mapping() {
            mapping.release();
        }
    }
}
