//! The [`Model`] that users hold: a graph with its names and the evidence on it.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::array::Array;
use super::graph::Graph;
use super::names::Names;
use crate::error::{Result, bail, ensure};

/// A discrete factor graph and the evidence on it.
///
/// Make one with a [`ModelBuilder`](crate::ModelBuilder) or [`Model::read`]. Clones share the
/// factors.
#[derive(Clone)]
pub struct Model {
    pub(crate) graph: Graph,
    pub(crate) names: Arc<Names>,
    /// The observed state of each observed variable.
    pub(crate) evidence: BTreeMap<u32, u32>,
    /// A color for each variable, if the file held them. Checked before use.
    pub(crate) colors: Option<Array<u32>>,
}

impl Model {
    pub(crate) fn new(graph: Graph, names: impl Into<Arc<Names>>) -> Self {
        Self { graph, names: names.into(), evidence: BTreeMap::new(), colors: None }
    }

    /// The number of variables, observed ones included.
    pub fn variable_count(&self) -> usize {
        self.graph.variable_count()
    }

    /// The number of factors.
    pub fn factor_count(&self) -> usize {
        self.graph.factor_count()
    }

    /// The number of states of a variable. Panics if there is no such variable.
    pub fn cardinality(&self, variable: usize) -> usize {
        self.graph.cardinalities()[variable] as usize
    }

    /// The number of the variable with this name.
    pub fn find(&self, name: &str) -> Option<usize> {
        self.names.find_variable(name)
    }

    /// Fixes a variable at a state. Observing it at a second, different state is an error.
    pub fn observe(&mut self, variable: usize, state: usize) -> Result<()> {
        let count = self.variable_count();
        ensure!(
            variable < count,
            "variable {variable} is out of range: the model has {count}, counted from 0"
        );
        let (name, states) = (self.names.variable(variable), self.cardinality(variable));
        ensure!(
            state < states,
            "state {state} is out of range: variable {name} has {states} states, counted from 0"
        );
        let observed = *self.evidence.entry(variable as u32).or_insert(state as u32) as usize;
        ensure!(
            observed == state,
            kind = ImpossibleEvidence,
            "contradictory evidence: variable {name} is observed as both {} and {}",
            self.names.state(variable, observed),
            self.names.state(variable, state)
        );
        Ok(())
    }

    /// The sum of the natural logs of the factors, given a state for every variable.
    pub fn log_weight(&self, state: &[usize]) -> Result<f64> {
        let in_range = |(&state, &states): (&usize, &u32)| state < states as usize;
        ensure!(
            state.len() == self.variable_count()
                && state.iter().zip(self.graph.cardinalities()).all(in_range),
            "a joint state needs one state in range for each variable"
        );
        Ok(self.graph.log_weight(|variable| state[variable as usize] as u32))
    }

    /// The variable that a user means by a name or a number.
    pub(crate) fn resolve_variable(&self, text: &str) -> Result<usize> {
        let count = self.variable_count();
        match self.find(text).or_else(|| text.parse().ok()) {
            Some(variable) if variable < count => Ok(variable),
            _ => bail!("unknown variable `{text}`: give a name, or a number below {count}"),
        }
    }

    /// The state that a user means by a name, a number, or `true` or `false`.
    pub(crate) fn resolve_state(&self, variable: usize, text: &str) -> Result<usize> {
        let names = self.names.states_of(variable);
        let is_boolean = names.is_empty() && self.cardinality(variable) == 2;
        let words: &[&str] = if is_boolean { &["false", "true"] } else { &[] };
        let state = (names.iter().position(|name| name == text))
            .or_else(|| names.iter().position(|name| name.eq_ignore_ascii_case(text)))
            .or_else(|| words.iter().position(|word| word.eq_ignore_ascii_case(text)))
            .or_else(|| text.parse().ok());
        let Some(state) = state else {
            let known = match names {
                [] => format!("0 to {}", self.cardinality(variable) - 1),
                _ => names.join(", "),
            };
            let name = self.names.variable(variable);
            bail!("variable {name} has no state `{text}`: its states are {known}");
        };
        Ok(state)
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Model")
            .field("variables", &self.variable_count())
            .field("factors", &self.factor_count())
            .field("observed", &self.evidence.len())
            .finish()
    }
}
