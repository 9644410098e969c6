//! The [`Model`] that users hold: a graph with its names and the evidence on it.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::array::Array;
use super::arrays::MAX_LOG_WEIGHT;
use super::graph::Graph;
use super::names::Names;
use crate::error::{Error, Result, bail, ensure};
use crate::io::text::quote;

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
    pub(crate) warnings: Vec<String>,
}

impl Model {
    pub(crate) fn new(graph: Graph, names: impl Into<Arc<Names>>) -> Self {
        Self {
            graph,
            names: names.into(),
            evidence: BTreeMap::new(),
            colors: None,
            warnings: Vec::new(),
        }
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

    /// What reading the model and its evidence had to assume, or found amiss: a line for each.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    pub(crate) fn with_warnings(mut self, warnings: impl IntoIterator<Item = String>) -> Self {
        self.warnings.extend(warnings);
        self
    }

    /// Whether the other model has these scopes, zeros and evidence.
    pub(crate) fn has_structure_of(&self, other: &Self) -> bool {
        self.evidence == other.evidence
            && self.graph.has_scopes_of(&other.graph)
            && self.graph.has_zeros_of(&other.graph)
    }

    /// Multiplies every log-weight by `beta`. Zeros stay zeros.
    pub(crate) fn scale(&mut self, beta: f64) -> Result<()> {
        for factor in self.graph.factors() {
            for &log in factor.log_weights() {
                ensure!(
                    log.is_infinite() || (beta * log).abs() <= MAX_LOG_WEIGHT,
                    kind = Limit,
                    "the log-weight {log} would be scaled beyond ±{MAX_LOG_WEIGHT:e}"
                );
            }
        }
        // Adding zero turns -0 into 0, so that equal tables keep equal bits.
        let scaled = |log: f64| if log.is_finite() { beta * log + 0.0 } else { log };
        self.graph = self.graph.map_weights(scaled, |_| false);
        Ok(())
    }

    /// Fixes a variable at a state. Observing it at a second, different state is an error.
    pub fn observe(&mut self, variable: usize, state: usize) -> Result<()> {
        self.check_observation(variable, state)?;
        let name = self.names.variable(variable);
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

    pub(crate) fn check_observation(&self, variable: usize, state: usize) -> Result<()> {
        let count = self.variable_count();
        ensure!(
            variable < count,
            "variable {variable} is out of range: the model has {count}, counted from 0"
        );
        let states = self.cardinality(variable);
        ensure!(
            state < states,
            "state {state} is out of range: variable {} has {states} states, counted from 0",
            self.names.variable(variable)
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
        match (self.find(text), text.parse()) {
            (Some(variable), _) => Ok(variable),
            (None, Ok(number)) if self.has_labels() => self.numbered(number),
            (None, Ok(number)) if number < self.variable_count() => Ok(number),
            _ => bail!(
                "unknown variable {}: give a name, or a number below {}",
                quote(text),
                self.variable_count()
            ),
        }
    }

    /// Whether every variable has a whole number for a name, which need not be its position.
    pub(crate) fn has_labels(&self) -> bool {
        self.names.are_labels(self.variable_count())
    }

    /// The variable that a number stands for: its label if there are labels, or else its position.
    pub(crate) fn numbered(&self, number: usize) -> Result<usize> {
        if !self.has_labels() {
            return Ok(number);
        }
        match self.find(&number.to_string()) {
            Some(variable) => Ok(variable),
            None => bail!(
                "unknown variable `{number}`: this model's variables go by their labels, such as \
                 {}",
                self.names.variable(0)
            ),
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
        state.ok_or_else(|| self.unknown_state(variable, text))
    }

    pub(crate) fn unknown_state(&self, variable: usize, text: &str) -> Error {
        let known = match self.names.states_of(variable) {
            [] => format!("0 to {}", self.cardinality(variable) - 1),
            names => names[..names.len().min(30)].join(", "),
        };
        let (name, text) = (self.names.variable(variable), quote(text));
        Error::new(format_args!("variable {name} has no state {text}: its states are {known}"))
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
