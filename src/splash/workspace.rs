//! A worker's Splash in hand: its tree, and the draw from it (section 4.2).

use std::sync::OnceLock;

use super::thin::{AXES, ThinCalibration, ThinModel, ThinTree};
use crate::chain::{BlockSums, Chain};
use crate::junction::{Calibration, Cliques, Schedule, Semiring, Weights};
use crate::lanes::random::Stream;
use crate::model::Graph;

/// A model's tables at one temperature, in each form that trees read.
pub struct SplashWeights {
    graph: Graph,
    /// Where most trees are thin, it waits for one that is not.
    general: OnceLock<Weights>,
    thin: Option<ThinModel>,
}

/// Its buffers are reused from Splash to Splash.
pub struct Workspace {
    /// Whether the tree in hand is the thin one, or the schedule.
    is_thin: bool,
    thin_tree: ThinTree,
    thin_calibration: ThinCalibration,
    schedule: Schedule,
    calibration: Calibration,
    /// By clique.
    pub variables: Vec<u32>,
    states: Vec<u32>,
    conditional: Vec<f64>,
}

impl SplashWeights {
    /// For trees that are grown to this treewidth.
    pub fn new(graph: &Graph, treewidth: usize) -> Self {
        let thin = if treewidth <= AXES { ThinModel::new(graph) } else { None };
        let general = if thin.is_some() { OnceLock::new() } else { Weights::new(graph).into() };
        Self { graph: graph.clone(), general, thin }
    }

    /// Rough nanoseconds for a variable of a thin tree, if there are such trees.
    pub fn thin_cost(&self) -> Option<f64> {
        self.thin.as_ref().map(ThinModel::update_cost)
    }

    fn general(&self) -> &Weights {
        self.general.get_or_init(|| Weights::new(&self.graph))
    }
}

impl Workspace {
    pub fn new() -> Self {
        Self {
            is_thin: false,
            thin_tree: ThinTree::default(),
            thin_calibration: ThinCalibration::new(),
            schedule: Schedule::default(),
            calibration: Calibration::new(Semiring::SumProduct),
            variables: Vec::new(),
            states: Vec::new(),
            conditional: Vec::new(),
        }
    }

    /// Takes these cliques in hand.
    pub fn compile(&mut self, weights: &SplashWeights, cliques: &Cliques) {
        self.is_thin =
            weights.thin.as_ref().is_some_and(|thin| self.thin_tree.rebuild(thin, cliques));
        if !self.is_thin {
            self.schedule.rebuild(&weights.graph, cliques);
        }
        cliques.variables().clone_into(&mut self.variables);
    }

    /// Calibrates the Splash given the chain's states around it, and draws it jointly. The weights
    /// are those that it was compiled with.
    pub fn draw(
        &mut self,
        weights: &SplashWeights,
        chain: &Chain,
        sums: Option<&BlockSums>,
        rng: &mut Stream,
    ) {
        match &weights.thin {
            Some(thin) if self.is_thin => {
                self.thin_calibration.draw(
                    (thin, &self.thin_tree),
                    chain,
                    sums,
                    &mut self.states,
                    rng,
                );
            }
            _ => self.draw_general(weights.general(), chain, sums, rng),
        }
        for (&variable, &state) in self.variables.iter().zip(&self.states) {
            chain.set_state(variable, state);
        }
    }

    fn draw_general(
        &mut self,
        weights: &Weights,
        chain: &Chain,
        sums: Option<&BlockSums>,
        rng: &mut Stream,
    ) {
        let Self { schedule, calibration, states, conditional, .. } = self;
        calibration
            .collect(schedule, weights, |variable| chain.state(variable), || false)
            .expect("the current state has positive weight");
        calibration.sample(schedule, weights, states, conditional, rng);
        if let Some(sums) = sums {
            calibration
                .distribute(
                    schedule,
                    weights,
                    |variable, marginal, _| sums.add(variable, marginal),
                    || false,
                )
                .expect("nothing interrupts a Splash");
        }
    }
}
