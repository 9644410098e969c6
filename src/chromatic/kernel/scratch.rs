//! The buffers that the kernels reuse from run to run.

use crate::lanes::Vector;

#[derive(Default)]
pub struct Scratch {
    /// Random words, a vector or two for each group of the run.
    pub(super) random: Vec<Vector>,
    /// The binary kernel's log-odds by group, or the categorical kernel's scores by group and
    /// state.
    pub(super) columns: Vec<Vector>,
    /// For each lane, the sum of its tables' rows.
    pub(super) rows: Vec<f32>,
    /// The precise kernel's conditional, as logs and as probabilities.
    pub(super) logs: Vec<f64>,
    pub(super) probabilities: Vec<f64>,
}
