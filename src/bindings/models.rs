//! Models from arrays, files and bytes, and what can be asked of them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayon::prelude::*;

use super::call::Monitor;
use super::record::{Field, Record};
use crate::error::{Error, Result, bail, ensure};
use crate::format::loading::{ModelFiles, OwnEvidence};
use crate::format::{Format, hbg};
use crate::io::text::quote;
use crate::machine::limits;
use crate::model::{Model, ModelBuilder, Names, validate};

/// Factors whose variables have the same cardinalities, in the same order.
pub struct FactorBlock<'a> {
    pub count: usize,
    /// A row for each factor.
    pub scopes: &'a [i64],
    /// A row for each factor, or one for them all.
    pub tables: &'a [f64],
}

/// A model that is being added to.
pub struct Draft {
    builder: ModelBuilder,
    /// Has its names and its evidence.
    base: Model,
}

impl Draft {
    pub fn extending(model: &Model) -> Self {
        Self { builder: ModelBuilder::extending(&model.graph), base: model.clone() }
    }

    /// On an error, which names the factor by its place among these, none is added.
    pub fn add(&mut self, blocks: &[FactorBlock<'_>], are_logs: bool) -> Result<()> {
        self.builder.all_or_none(|builder| {
            let mut first = 0;
            for block in blocks {
                add_block(builder, block, are_logs, first)?;
                first += block.count;
            }
            Ok(())
        })
    }

    pub fn finish(self) -> Model {
        Model { graph: self.builder.graph(), colors: None, ..self.base }
    }
}

fn add_block(
    builder: &mut ModelBuilder,
    block: &FactorBlock<'_>,
    are_logs: bool,
    first: usize,
) -> Result<()> {
    let &FactorBlock { count, scopes, tables } = block;
    // Arrays that grow take twice their size for a moment.
    let bytes = 2 * (8 * count + 4 * scopes.len() + 8 * tables.len());
    limits::reserve(bytes as f64, "adding these factors")?;
    builder.reserve(count, scopes.len());

    let (arity, mut scope, mut logs) = (scopes.len() / count.max(1), Vec::new(), Vec::new());
    let (mut shape, mut size): (Vec<u32>, usize) = (Vec::new(), 0);
    let mut add = |factor: usize| -> Result<()> {
        scope.clear();
        for &variable in &scopes[factor * arity..][..arity] {
            let Ok(variable) = u32::try_from(variable) else {
                bail!("variable {variable} is out of range");
            };
            scope.push(variable);
        }
        let own_size = validate::scope(&scope, builder.cardinalities())?;
        let own_shape = scope.iter().map(|&variable| builder.cardinalities()[variable as usize]);
        if factor == 0 {
            (shape, size) = (own_shape.collect(), own_size);
        } else if !own_shape.clone().eq(shape.iter().copied()) {
            bail!(
                "its variables have {:?} states, and its table has the shape {shape:?}",
                Vec::from_iter(own_shape)
            );
        } else if tables.len() == size {
            return builder.repeat_table(&scope);
        }
        let Some(table) = tables.get(factor * size..).and_then(|rest| rest.get(..size)) else {
            bail!("it has no table of {size} entries");
        };
        if are_logs {
            return builder.table(&scope, table);
        }
        validate::weights(table)?;
        logs.clear();
        logs.extend(table.iter().map(|weight| weight.ln()));
        builder.table(&scope, &logs)
    };
    for factor in 0..count {
        add(factor).map_err(|error| error.about(format_args!("factor {}", first + factor)))?;
    }
    Ok(())
}

/// A model with no factors. Either list of names may be empty.
pub fn of_variables(
    cardinalities: &[i64],
    variables: Vec<String>,
    states: Vec<Vec<String>>,
) -> Result<Model> {
    let mut builder = ModelBuilder::new();
    for (variable, &states) in cardinalities.iter().enumerate() {
        let added = builder.variable(usize::try_from(states).unwrap_or(0));
        added.map_err(|error| error.about(format_args!("variable {variable}")))?;
    }
    let graph = builder.graph();
    validate::state_count(graph.state_count())?;
    let names = Names::from_lists(variables, states, graph.cardinalities())?;
    Ok(Model::new(graph, Arc::new(names)))
}

/// As the command line does. Any list of `evidence` takes the place of the model's own.
pub fn read(
    path: &Path,
    format: Option<&str>,
    evidence: Option<&[PathBuf]>,
    query: Option<&str>,
    monitor: &Monitor,
) -> Result<Model> {
    let named = |name: &str| {
        Format::named(name).ok_or_else(|| {
            let known = Format::NAMES.map(|(_, names)| names[0]).join(", ");
            Error::new(format_args!("unknown format {}: the formats are {known}", quote(name)))
        })
    };
    let own = if evidence.is_some() { OwnEvidence::Replaced } else { OwnEvidence::Kept };
    let format = format.map(named).transpose()?;
    let files = ModelFiles { path, format, evidence: evidence.unwrap_or_default(), query };
    let mut model = files.load(own, |note| monitor.note(note))?;
    for warning in model.warnings.drain(..) {
        monitor.note(&format!("warning: {}: {warning}", path.display()));
    }
    Ok(model)
}

/// Those of a `.hbg` file.
pub fn to_bytes(model: &Model) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    hbg::write(model, &mut bytes)?;
    Ok(bytes)
}

pub fn from_bytes(bytes: &[u8]) -> Result<Model> {
    hbg::from_bytes(bytes)
}

pub fn cardinalities(model: &Model) -> &[u32] {
    model.graph.cardinalities()
}

/// Of the variables, and of each one's states. Both may stop short, and an empty entry is no name.
pub fn names(model: &Model) -> (&[String], &[Vec<String>]) {
    model.names.lists()
}

pub fn evidence(model: &Model) -> Record {
    let mut record = Record::default();
    record.add("variables", Field::Indices(model.evidence.keys().copied().collect()));
    record.add("states", Field::Indices(model.evidence.values().copied().collect()));
    record
}

pub fn observed(model: &Model, variables: &[u32], states: &[u32]) -> Result<Model> {
    let mut model = model.clone();
    for (&variable, &state) in variables.iter().zip(states) {
        model.observe(variable as usize, state as usize)?;
    }
    Ok(model)
}

pub fn scaled(model: &Model, beta: f64) -> Result<Model> {
    let mut model = model.clone();
    model.scale(beta)?;
    Ok(model)
}

/// Cuts `count` joint states apart, and checks them.
pub(super) fn joint_states<'a>(
    model: &Model,
    states: &'a [u32],
    count: usize,
) -> Result<Vec<&'a [u32]>> {
    let variables = model.variable_count();
    ensure!(states.len() == count * variables, "a joint state needs a state for each variable");
    let rows = Vec::from_iter((0..count).map(|row| &states[row * variables..][..variables]));
    for row in &rows {
        for (variable, &state) in row.iter().enumerate() {
            model.check_observation(variable, state as usize)?;
        }
    }
    Ok(rows)
}

pub fn log_weights(model: &Model, states: &[u32], count: usize) -> Result<Vec<f64>> {
    let log_weight = |row: &[u32]| model.graph.log_weight(|variable| row[variable as usize]);
    Ok(joint_states(model, states, count)?.into_par_iter().map(log_weight).collect())
}
