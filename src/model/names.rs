//! Optional names for variables and their states.

use std::borrow::Cow;

use rustc_hash::FxHashMap;

use crate::error::{Result, ensure};

/// Whatever has no name goes by its number.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Names {
    /// By variable. May stop short; an empty string is no name.
    variables: Vec<String>,
    /// By variable. May stop short; an empty list is no names.
    states: Vec<Vec<String>>,
    numbers: FxHashMap<String, u32>,
}

impl Names {
    /// Adopts the lists that [`Names::lists`] gave, checking them against the model.
    pub fn from_lists(
        variables: Vec<String>,
        states: Vec<Vec<String>>,
        cardinalities: &[u32],
    ) -> Result<Self> {
        let fits = |(names, &k): (&Vec<String>, &u32)| [0, k as usize].contains(&names.len());
        ensure!(
            variables.len().max(states.len()) <= cardinalities.len()
                && states.iter().zip(cardinalities).all(fits),
            "the names do not match the variables"
        );
        let mut names = Self { states, ..Self::default() };
        for (variable, name) in variables.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
            names.name_variable(variable, name)?;
        }
        Ok(names)
    }

    pub fn lists(&self) -> (&[String], &[Vec<String>]) {
        (&self.variables, &self.states)
    }

    pub fn is_empty(&self) -> bool {
        self.variables.is_empty() && self.states.is_empty()
    }

    /// Names a variable that comes after all those named so far.
    pub(super) fn name_variable(&mut self, variable: usize, name: &str) -> Result<()> {
        ensure!(!name.is_empty(), "a variable's name is empty");
        ensure!(!self.numbers.contains_key(name), "two variables are named `{name}`");
        self.numbers.insert(name.to_owned(), variable as u32);
        self.variables.resize(variable, String::new());
        self.variables.push(name.to_owned());
        Ok(())
    }

    /// Names the states of a variable that comes after all those whose states are named.
    pub(super) fn name_states(&mut self, variable: usize, names: Vec<String>) {
        self.states.resize(variable, Vec::new());
        self.states.push(names);
    }

    pub fn variable(&self, variable: usize) -> Cow<'_, str> {
        let name = self.variables.get(variable).filter(|name| !name.is_empty());
        name.map_or_else(|| variable.to_string().into(), Cow::from)
    }

    pub fn state(&self, variable: usize, state: usize) -> Cow<'_, str> {
        let name = self.states.get(variable).and_then(|names| names.get(state));
        name.map_or_else(|| state.to_string().into(), Cow::from)
    }

    pub fn find_variable(&self, name: &str) -> Option<usize> {
        self.numbers.get(name).map(|&variable| variable as usize)
    }

    pub fn states_of(&self, variable: usize) -> &[String] {
        self.states.get(variable).map_or(&[], Vec::as_slice)
    }
}
