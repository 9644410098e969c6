//! The buffers that the kernels reuse from run to run.

use crate::lanes::{LANES, Vector};

#[derive(Default)]
pub struct Scratch {
    /// Random words, a vector or two for each group of the run.
    pub(super) random: Vec<Vector>,
    /// The binary kernel's log-odds by group, or the categorical kernel's scores by group and
    /// state.
    pub(super) columns: Vec<Vector>,
    pub(super) tables: TableScratch,
    /// The precise kernel's conditional, as logs and as probabilities.
    pub(super) logs: Vec<f64>,
    pub(super) probabilities: Vec<f64>,
}

/// For the tables of one group.
#[derive(Default)]
pub struct TableScratch {
    /// By table and lane: where its row starts.
    pub firsts: Vec<[u32; LANES]>,
    /// By lane: the sum of its rows.
    pub sums: Vec<f32>,
}
