//! One tree over a whole graph, or over all but a cutset: its log Z, marginals and best state.

use rand::Rng;

use super::bucket::Semiring;
use super::calibrate::{Calibration, Halt};
use super::cliques::Cliques;
use super::cutset::EliminationPlan;
use super::schedule::Schedule;
use super::weights::Weights;
use crate::model::{Graph, Lists};

/// What exact inference says of a graph.
pub struct Solution {
    /// By variable.
    pub marginals: Lists<f64>,
    pub log_z: f64,
}

pub struct WholeTree {
    pub(super) schedule: Schedule,
    weights: Weights,
    calibration: Calibration,
    cutset: Vec<u32>,
    /// By variable: the case in hand, and the state that was traced back last.
    state: Vec<u32>,
}

impl WholeTree {
    pub fn new(graph: &Graph, plan: EliminationPlan<'_>, semiring: Semiring) -> Self {
        Self {
            schedule: Schedule::new(graph, &Cliques::eliminate(graph, plan.eliminated())),
            weights: Weights::new(graph),
            calibration: Calibration::new(semiring),
            cutset: plan.conditioned().to_vec(),
            state: vec![0; graph.variable_count()],
        }
    }

    /// Collects the messages with the cutset at these states. After sum-product, returns log Z
    /// given them. It is the log-weight of any one state less its log-probability, so no scale of
    /// any table or message has to be accounted for.
    pub fn collect(&mut self, case: &[u32], interrupt: impl Fn() -> bool) -> Result<f64, Halt> {
        let Self { schedule, weights, calibration, cutset, state } = self;
        for (&variable, &own) in cutset.iter().zip(case) {
            state[variable as usize] = own;
        }
        calibration.collect(schedule, weights, |variable| state[variable as usize], interrupt)?;
        let mut by_clique = Vec::new();
        let log_probability = calibration.trace_heaviest(schedule, weights, &mut by_clique);
        for (variable, own) in schedule.variables().zip(by_clique) {
            state[variable as usize] = own;
        }
        Ok(weights.graph.log_weight(|variable| state[variable as usize]) - log_probability)
    }

    /// After max-product: the best state of the case in hand.
    pub fn best_state(&self) -> &[u32] {
        &self.state
    }

    /// After sum-product: each variable's marginal in the case in hand.
    pub fn marginals(&mut self, interrupt: impl Fn() -> bool) -> Result<Lists<f64>, Halt> {
        let Self { schedule, weights, calibration, cutset, state } = self;
        let states = weights.graph.cardinalities().iter();
        let mut marginals: Lists<f64> = states.map(|&states| (0..states).map(|_| 0.0)).collect();
        let by_clique = calibration.marginals(schedule, weights, interrupt)?;
        for (variable, marginal) in schedule.variables().zip(by_clique.iter()) {
            let entries = marginals.range(variable as usize);
            marginals.items_mut()[entries].copy_from_slice(marginal);
        }
        for &variable in &*cutset {
            let entry =
                marginals.range(variable as usize).start + state[variable as usize] as usize;
            marginals.items_mut()[entry] = 1.0;
        }
        Ok(marginals)
    }

    /// Frees what only the marginals need.
    pub fn shrink(&mut self) {
        self.calibration.shrink();
    }

    /// After sum-product: draws a joint state of the case in hand, and gives `set` each variable
    /// with its state.
    pub fn draw(&self, rng: &mut impl Rng, mut set: impl FnMut(u32, u32)) {
        let Self { schedule, weights, calibration, cutset, state } = self;
        let mut by_clique = Vec::with_capacity(state.len());
        calibration.sample(schedule, weights, &mut by_clique, &mut Vec::new(), rng);
        for (variable, own) in schedule.variables().zip(by_clique) {
            set(variable, own);
        }
        for &variable in cutset {
            set(variable, state[variable as usize]);
        }
    }
}

/// The state of the greatest weight, by max-product.
pub fn most_probable_state(
    graph: &Graph,
    plan: EliminationPlan<'_>,
    interrupt: impl Fn() -> bool,
) -> Result<Vec<u32>, Halt> {
    let mut tree = WholeTree::new(graph, plan, Semiring::MaxProduct);
    let (mut best, mut greatest) = (Err(Halt::Infeasible), f64::NEG_INFINITY);
    for case in plan.cases(graph) {
        match tree.collect(&case, &interrupt) {
            Err(Halt::Infeasible) => continue,
            outcome => outcome?,
        };
        let state = tree.best_state();
        let log_weight = graph.log_weight(|variable| state[variable as usize]);
        if log_weight > greatest {
            (best, greatest) = (Ok(state.to_vec()), log_weight);
        }
    }
    best
}
