//! Which move makes the sweeps of the Chromatic sampler. It goes by the tables and the number of
//! chains, and never by the threads.

use serde::{Deserialize, Serialize};

use crate::chromatic::BitSweep;
use crate::dense::DenseSweep;
use crate::lanes::LANES;
use crate::model::{Graph, Pairwise};

/// A model with fewer variables is quick in any way.
const FEWEST_VARIABLES: usize = 64;
/// Bits need a sum for every lane, so at least half of the lanes must be in use.
const FEWEST_CHAINS_IN_BITS: usize = LANES / 2;
const LEAST_DENSE_DEGREE: f64 = 16.0;
/// Rough nanoseconds for each state that is summed, with lanes across the variables of an irregular
/// graph: for an update, and for each bond.
const LANE_COST: [f64; 2] = [1.0, 0.3];
/// The same for a bond, where the lanes share their neighbors.
const SHARED_BOND_COST: f64 = 0.06;
/// Workers cannot share a chain's local fields, so those must be this many times as fast as lanes.
const FIELDS_MARGIN: f64 = 1.5;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum SweepKind {
    /// Lanes across variables, for any model.
    Lanes,
    /// Lanes across chains, whose states are bits.
    Bits,
    /// Local fields.
    Fields,
}

impl SweepKind {
    pub fn fastest(graph: &Graph, chains: usize) -> Self {
        let variables = graph.variable_count();
        let may_be_dense =
            2.0 * graph.factor_count() as f64 > LEAST_DENSE_DEGREE * variables as f64;
        let may_pack = graph.is_binary() && chains >= FEWEST_CHAINS_IN_BITS;
        if variables < FEWEST_VARIABLES || !(may_be_dense || may_pack) {
            return Self::Lanes;
        }
        let Some(model) = Pairwise::new(graph) else { return Self::Lanes };
        let planes = (model.biases.len() / variables) as f64;
        let of_bond =
            if may_be_dense && is_layered(graph) { SHARED_BOND_COST } else { LANE_COST[1] };
        let in_lanes = planes * LANE_COST[0] + planes.sqrt() * of_bond * model.mean_degree();
        let (mut best, mut least) = (Self::Lanes, in_lanes / FIELDS_MARGIN);
        if may_pack && let Some(cost) = BitSweep::update_cost(&model, chains) {
            (best, least) = (Self::Bits, cost);
        }
        if may_be_dense && DenseSweep::update_cost(&model).is_some_and(|cost| cost < least) {
            best = Self::Fields;
        }
        best
    }

    /// What a checkpoint that names none was made with.
    pub fn of_old_checkpoints() -> Option<Self> {
        Some(Self::Lanes)
    }
}

/// Whether most variables have the neighbors of the next, as in a restricted Boltzmann machine.
fn is_layered(graph: &Graph) -> bool {
    const PROBES: usize = 16;
    let probes = graph.variables().step_by(graph.variable_count() / PROBES).take(PROBES);
    let is_like_next = |&own: &u32| graph.neighbors(own).eq(graph.neighbors(own + 1));
    2 * probes.filter(is_like_next).count() > PROBES
}
