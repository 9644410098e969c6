//! The marginals of a block given the states around it, at a cost that the rest of the graph does
//! not enter.

use super::bucket::Semiring;
use super::calibrate::Calibration;
use super::cliques::Cliques;
use super::schedule::Schedule;
use super::weights::Weights;
use crate::model::{Graph, Lists};

pub struct BlockMarginals {
    /// The block's variables, and then its blanket's.
    members: Vec<u32>,
    schedule: Schedule,
    weights: Weights,
    calibration: Calibration,
}

impl BlockMarginals {
    /// Eliminates in reverse of `order`.
    pub fn new(graph: &Graph, order: &[u32]) -> Self {
        let (around, members) = graph.around(order);
        let cliques = Cliques::eliminate(&around, &Vec::from_iter(0..order.len() as u32));
        Self {
            members,
            schedule: Schedule::new(&around, &cliques),
            weights: Weights::new(&around),
            calibration: Calibration::new(Semiring::SumProduct),
        }
    }

    pub fn factor_count(&self) -> usize {
        self.weights.graph.factor_count()
    }

    /// In the block's order. `None` if those states leave the block none of positive weight.
    pub fn given(&mut self, state: impl Fn(u32) -> u32) -> Option<Lists<f64>> {
        let Self { members, schedule, weights, calibration } = self;
        let outside = |member: u32| state(members[member as usize]);
        calibration.collect(schedule, weights, outside, || false).ok()?;
        calibration.marginals(schedule, weights, || false).ok()
    }
}
