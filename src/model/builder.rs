//! Builds a graph factor by factor, checking each and storing equal tables once.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::arrays::{Arrays, CLAUSE, MAX_ENTRIES, MAX_LOG_WEIGHT, MAX_VARIABLES};
use super::evidence::Model;
use super::factor::{Factor, Mask};
use super::graph::{Graph, next_state};
use super::names::Names;
use super::validate;
use crate::error::{Result, bail, ensure};

/// Tables are matched through a cache of this many slots. A full index would cost more than it
/// saves on a model whose millions of tables all differ.
const CACHE_SLOTS: usize = 1 << 14;

/// A clause with no more joint states than this is stored as a table, for the vector kernels.
pub const LARGEST_CLAUSE_TABLE: usize = 64;

/// Assembles a [`Model`]. Variables are numbered from 0 in the order they are added.
#[derive(Debug, Clone)]
pub struct ModelBuilder {
    cardinalities: Vec<u32>,
    scope_starts: Vec<u32>,
    scopes: Vec<u32>,
    tables: Vec<u32>,
    values: Vec<f64>,
    has_zeros: bool,
    recent_tables: Vec<RecentTable>,
    names: Names,
}

#[derive(Debug, Clone, Copy, Default)]
struct RecentTable {
    /// More bits of its hash. They spare a new table a look at an old one, far away in memory.
    tag: u32,
    offset: u32,
}

impl Default for ModelBuilder {
    fn default() -> Self {
        Self::new()
    }
}

impl ModelBuilder {
    /// A model with no variables and no factors.
    pub fn new() -> Self {
        Self {
            cardinalities: Vec::new(),
            scope_starts: vec![0],
            scopes: Vec::new(),
            tables: Vec::new(),
            values: Vec::new(),
            has_zeros: false,
            recent_tables: vec![RecentTable::default(); CACHE_SLOTS],
            names: Names::default(),
        }
    }

    /// Adds a variable with states `0..cardinality`, and returns its number.
    pub fn variable(&mut self, cardinality: usize) -> Result<usize> {
        validate::cardinality(cardinality)?;
        ensure!(
            self.cardinalities.len() < MAX_VARIABLES,
            kind = Limit,
            "over {MAX_VARIABLES} variables"
        );
        self.cardinalities.push(cardinality as u32);
        Ok(self.cardinalities.len() - 1)
    }

    /// Adds a variable under a name that no other variable has, and returns its number.
    pub fn named_variable(&mut self, name: &str, cardinality: usize) -> Result<usize> {
        validate::cardinality(cardinality)?;
        self.names.name_variable(self.cardinalities.len(), name)?;
        self.variable(cardinality)
    }

    /// Adds a factor from its non-negative weights, with the last variable changing fastest.
    pub fn factor(&mut self, scope: &[usize], weights: &[f64]) -> Result<()> {
        validate::weights(weights)?;
        self.log_factor(scope, &weights.iter().map(|weight| weight.ln()).collect::<Vec<_>>())
    }

    /// Adds a factor from the natural logs of its weights. Negative infinity is weight zero.
    pub fn log_factor(&mut self, scope: &[usize], log_weights: &[f64]) -> Result<()> {
        let narrow = |&variable: &usize| u32::try_from(variable).unwrap_or(u32::MAX);
        self.table(&scope.iter().map(narrow).collect::<Vec<_>>(), log_weights)
    }

    /// The finished model, with nothing observed.
    pub fn build(mut self) -> Model {
        let names = std::mem::take(&mut self.names);
        Model::new(self.graph(), names)
    }

    /// A builder that starts with the given variables, which must be valid.
    pub(crate) fn with_variables(cardinalities: Vec<u32>) -> Self {
        Self { cardinalities, ..Self::new() }
    }

    /// A builder that starts with a graph's variables and factors.
    pub(crate) fn extending(graph: &Graph) -> Self {
        let arrays = graph.arrays();
        Self {
            cardinalities: arrays.cardinalities.to_vec(),
            scope_starts: arrays.scope_starts.to_vec(),
            scopes: arrays.scopes.to_vec(),
            tables: arrays.tables.to_vec(),
            values: arrays.values.to_vec(),
            has_zeros: graph.has_zeros(),
            ..Self::new()
        }
    }

    /// Keeps what `add` adds only if that succeeds.
    pub(crate) fn all_or_none(&mut self, add: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let (factors, values, has_zeros) = (self.tables.len(), self.values.len(), self.has_zeros);
        let outcome = add(self);
        if outcome.is_err() {
            self.scopes.truncate(self.scope_starts[factors] as usize);
            self.scope_starts.truncate(factors + 1);
            self.tables.truncate(factors);
            self.values.truncate(values);
            self.recent_tables.fill(RecentTable::default());
            self.has_zeros = has_zeros;
        }
        outcome
    }

    /// Makes room for this many more factors and scope entries.
    pub(crate) fn reserve(&mut self, factors: usize, members: usize) {
        self.scope_starts.reserve(factors);
        self.tables.reserve(factors);
        self.scopes.reserve(members);
    }

    /// Adds a factor with the table of the latest, whose variables had the same cardinalities.
    pub(crate) fn repeat_table(&mut self, scope: &[u32]) -> Result<()> {
        validate::scope(scope, &self.cardinalities)?;
        self.check_room(scope.len(), 0)?;
        self.push_scope(scope, self.tables[self.tables.len() - 1]);
        Ok(())
    }

    pub(crate) fn cardinalities(&self) -> &[u32] {
        &self.cardinalities
    }

    pub(crate) fn table(&mut self, scope: &[u32], logs: &[f64]) -> Result<()> {
        let size = validate::scope(scope, &self.cardinalities)?;
        ensure!(
            logs.len() == size,
            "the table has {} entries, but its scope has {size} joint states",
            logs.len()
        );
        ensure!(
            logs.iter().any(|&log| log != f64::NEG_INFINITY),
            kind = ImpossibleEvidence,
            "the table is all zeros, so no state of the model has positive weight"
        );
        self.push(scope, logs, 0)
    }

    /// Adds a clause, from its log-weights when satisfied and when violated.
    pub(crate) fn clause(
        &mut self,
        scope: &[u32],
        masks: &[Mask<'_>],
        logs: [f64; 2],
    ) -> Result<()> {
        if validate::scope(scope, &self.cardinalities)? > LARGEST_CLAUSE_TABLE {
            let masks = masks.iter().flat_map(|mask| mask.0).copied();
            return self.push(scope, &Vec::from_iter(logs.into_iter().chain(masks)), CLAUSE);
        }
        let (mut digits, mut table) = (vec![0; scope.len()], Vec::new());
        loop {
            table.push(
                logs[usize::from(
                    masks.iter().zip(&digits).all(|(mask, &state)| mask.fails(state)),
                )],
            );
            if !next_state(&mut digits, |place| masks[place].0.len()) {
                return self.table(scope, &table);
            }
        }
    }

    /// Adds a variable for each label and cardinality. The labels increase, and unless they run
    /// from 0 they are names too.
    pub(crate) fn labeled_variables(
        &mut self,
        labeled: impl ExactSizeIterator<Item = (usize, usize)> + DoubleEndedIterator + Clone,
    ) -> Result<()> {
        let count = self.cardinalities.len() + labeled.len();
        let are_positions = labeled.clone().next_back().is_none_or(|(last, _)| last == count - 1);
        validate::variable_count(count)?;
        for (label, states) in labeled {
            if are_positions {
                self.variable(states)?;
            } else {
                self.named_variable(&label.to_string(), states)?;
            }
        }
        Ok(())
    }

    /// Names the states of the latest variable.
    pub(crate) fn name_states(&mut self, names: Vec<String>) {
        self.names.name_states(self.cardinalities.len() - 1, names);
    }

    pub(crate) fn names(&self) -> &Names {
        &self.names
    }

    /// Adds a factor of another graph, on a scope of the same shape.
    pub(crate) fn copy(&mut self, factor: Factor<'_>, scope: &[u32]) {
        self.push(scope, factor.entries(), factor.offset & CLAUSE)
            .expect("a factor that was valid stays so");
    }

    fn push(&mut self, scope: &[u32], entries: &[f64], kind: u32) -> Result<()> {
        if let Some(log) = entries.iter().find(|&&log| !validate::is_log_weight(log)) {
            bail!("the log-weight {log} is not a number within ±{MAX_LOG_WEIGHT:e}");
        }
        self.check_room(scope.len(), entries.len())?;
        let hash = FxBuildHasher.hash_one(bytemuck::cast_slice::<f64, u8>(entries));
        let slot = &mut self.recent_tables[hash as usize % CACHE_SLOTS];
        let tag = (hash >> 32) as u32;
        if slot.tag != tag || !self.values[slot.offset as usize..].starts_with(entries) {
            *slot = RecentTable { tag, offset: self.values.len() as u32 };
            self.values.extend_from_slice(entries);
            self.has_zeros |= entries.contains(&f64::NEG_INFINITY);
        }
        let offset = slot.offset | kind;
        self.push_scope(scope, offset);
        Ok(())
    }

    fn check_room(&self, members: usize, entries: usize) -> Result<()> {
        let sizes = [self.scopes.len() + members, self.values.len() + entries];
        ensure!(
            sizes[0].max(sizes[1]).max(self.tables.len() + 1) <= MAX_ENTRIES,
            kind = Limit,
            "the model is over the limit of {MAX_ENTRIES} factors, scope entries or table entries"
        );
        Ok(())
    }

    fn push_scope(&mut self, scope: &[u32], offset: u32) {
        self.tables.push(offset);
        self.scopes.extend_from_slice(scope);
        self.scope_starts.push(self.scopes.len() as u32);
    }

    pub(crate) fn graph(self) -> Graph {
        let arrays = Arrays {
            cardinalities: self.cardinalities.into(),
            scope_starts: self.scope_starts.into(),
            scopes: self.scopes.into(),
            tables: self.tables.into(),
            values: self.values.into(),
        };
        Graph::new(arrays, self.has_zeros)
    }
}
