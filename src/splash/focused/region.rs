//! The variables of one fixed Splash.

use rayon::prelude::*;
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use crate::error::{Result, ensure};
use crate::junction::MarkovNetwork;
use crate::machine::CancelToken;
use crate::model::Graph;

#[derive(Clone, Serialize, Deserialize)]
pub struct Region {
    /// In order of elimination.
    pub variables: Vec<u32>,
    /// The labels that each chooses between, in order: two, as a rule. Nothing, if all have all
    /// their states.
    ///
    /// A variable at none of its labels stays where it is. The draw does not change which variables
    /// those are, so it is an exact Gibbs step.
    pub labels: Vec<Vec<u16>>,
}

impl Region {
    /// Regions that each hold all the variables but a small random cutset, in tables of at most
    /// `table` entries.
    pub fn around_cutsets(
        graph: &Graph,
        count: usize,
        table: f64,
        cancel: &CancelToken,
    ) -> Result<Vec<Self>> {
        Self::sparing(graph, count, table, |_| false, cancel)
    }

    /// The same, with some variables kept out of the cutsets as far as can be.
    pub fn sparing(
        graph: &Graph,
        count: usize,
        table: f64,
        is_spared: impl Fn(u32) -> bool + Sync,
        cancel: &CancelToken,
    ) -> Result<Vec<Self>> {
        let network = MarkovNetwork::new(graph, &Vec::from_iter(graph.variables()));
        let region = |seed: u64| {
            cancel.check()?;
            Ok(Self::whole(&network.block(table, seed, &is_spared).order))
        };
        (0..count as u64).into_par_iter().map(region).collect()
    }

    /// With all the labels, and elimination in reverse of `order`.
    pub fn whole(order: &[u32]) -> Self {
        Self { variables: order.iter().rev().copied().collect(), labels: Vec::new() }
    }

    /// For a region that was read from a file.
    pub fn check(&self, graph: &Graph) -> Result<()> {
        const FAULT: &str = "one of its Splashes does not fit the model";
        ensure!(!self.variables.is_empty(), "{FAULT}");
        ensure!(self.labels.is_empty() || self.labels.len() == self.variables.len(), "{FAULT}");
        let mut seen = FxHashSet::default();
        for &variable in &self.variables {
            ensure!(graph.variables().contains(&variable) && seen.insert(variable), "{FAULT}");
        }
        for (&variable, labels) in self.variables.iter().zip(&self.labels) {
            let is_increasing = labels.len() >= 2 && labels.is_sorted_by(|a, b| a < b);
            ensure!(
                is_increasing
                    && usize::from(labels[labels.len() - 1]) < graph.cardinality(variable),
                "{FAULT}"
            );
        }
        Ok(())
    }
}
