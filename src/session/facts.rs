//! What both the choice of a method and the verdict ask about a graph, each worked out once.

use std::sync::OnceLock;

use crate::dogs::TotalInfluence;
use crate::model::{Graph, Knots, Lists};

/// Coupling is weak where the total influence on a variable is at most this. Single sites then mix
/// within a few hundred sweeps.
pub const WEAK: f64 = 0.99;

pub struct GraphFacts {
    pub graph: Graph,
    components: OnceLock<Lists<u32>>,
    influence: OnceLock<TotalInfluence>,
    knots: OnceLock<Knots>,
}

impl GraphFacts {
    pub fn new(graph: &Graph) -> Self {
        Self {
            graph: graph.clone(),
            components: OnceLock::new(),
            influence: OnceLock::new(),
            knots: OnceLock::new(),
        }
    }

    pub fn components(&self) -> &Lists<u32> {
        self.components.get_or_init(|| self.graph.components())
    }

    pub fn influence(&self) -> &TotalInfluence {
        self.influence.get_or_init(|| TotalInfluence::new(&self.graph))
    }

    pub fn knots(&self) -> &Knots {
        self.knots.get_or_init(|| self.graph.knots())
    }

    /// At every variable.
    pub fn is_weakly_coupled(&self) -> bool {
        !self.influence().is_anywhere_over(&self.graph.on_loan(), WEAK)
    }

    /// Whether the quick bounds show that, if they have been worked out.
    pub fn is_known_to_be_weak(&self) -> bool {
        let is_weak = |all: &TotalInfluence| all.highest() <= WEAK;
        self.influence.get().is_some_and(is_weak)
    }

    pub fn has_walls(&self) -> bool {
        self.knots().has_wall.contains(&true)
    }
}
