//! The UAI competition's model and evidence files.

use std::io::Write;

use super::tables::table_shift;
use crate::error::{Error, ErrorKind, Result};
use crate::io::line::write_items;
use crate::io::tokens::Tokens;
use crate::model::{Graph, Lists, MAX_ENTRIES, Model, ModelBuilder, validate};

pub fn parse(text: &str) -> Result<Model> {
    let mut tokens = Tokens::new(text);
    tokens.keyword(&["MARKOV", "BAYES"])?;
    let mut builder = ModelBuilder::new();
    for variable in 0..tokens.length("variables")? {
        let states = tokens.integer(format_args!("the cardinality of variable {variable}"))?;
        let about = |error: Error| tokens.locate(error.about(format_args!("variable {variable}")));
        builder.variable(states).map_err(about)?;
    }

    let in_factor = |tokens: &Tokens<'_>, factor: usize, error: Error| {
        tokens.locate(error.about(format_args!("factor {factor}")))
    };
    let mut scopes: Lists<u32> = Lists::default();
    let mut scope: Vec<u32> = Vec::new();
    for factor in 0..tokens.length("factors")? {
        for _ in 0..tokens.length(format_args!("variables in factor {factor}"))? {
            let variable = tokens.integer(format_args!("a variable of factor {factor}"))?;
            scope.push(variable.try_into().unwrap_or(u32::MAX));
        }
        validate::scope(&scope, builder.cardinalities())
            .map_err(|e| in_factor(&tokens, factor, e))?;
        if scopes.items().len() + scope.len() > MAX_ENTRIES {
            let cause = format!("the scopes have over {MAX_ENTRIES} entries");
            return Err(tokens.locate(Error::of_kind(ErrorKind::Limit, cause)));
        }
        scopes.push(scope.drain(..));
    }

    let mut logs: Vec<f64> = Vec::new();
    for (factor, scope) in scopes.iter().enumerate() {
        let size = validate::scope(scope, builder.cardinalities())?;
        let length = tokens.length(format_args!("entries in the table of factor {factor}"))?;
        if length != size {
            return Err(tokens.error(format_args!(
                "factor {factor}: the table length is {length}, but its scope has {size} joint states"
            )));
        }
        logs.clear();
        for entry in 0..length {
            logs.push(tokens.log_weight(format_args!("entry {entry} of factor {factor}"))?);
        }
        builder.table(scope, &logs).map_err(|error| in_factor(&tokens, factor, error))?;
    }
    tokens.finish("the last table")?;
    Ok(builder.build())
}

/// Reads a count and that many variable-state pairs, or the older form with a leading 1.
pub fn parse_evidence(text: &str, model: &mut Model) -> Result<()> {
    let mut tokens = Tokens::new(text);
    let length = tokens.clone().count();
    if length == 0 {
        return Ok(());
    }
    let mut count = tokens.integer("the number of observations")?;
    if length.is_multiple_of(2) && count == 1 {
        count = tokens.integer("the number of observations")?;
    }
    for index in 1..=count {
        let variable =
            tokens.integer(format_args!("the variable of observation {index} of {count}"))?;
        let state = tokens.integer(format_args!("the state of observation {index} of {count}"))?;
        model.observe(variable, state).map_err(|error| tokens.locate(error))?;
    }
    tokens.finish(&format!("{count} observations (a file may hold only one sample)"))
}

pub fn write(graph: &Graph, out: &mut dyn Write) -> Result<()> {
    writeln!(out, "MARKOV\n{}", graph.variable_count())?;
    write_items(out, graph.variable_count(), |variable, line| {
        line.text(if variable == 0 { "" } else { " " }).integer(graph.cardinalities()[variable]);
    })?;
    writeln!(out, "\n{}", graph.factor_count())?;
    write_items(out, graph.factor_count(), |factor, line| {
        let scope = graph.factor(factor as u32).scope;
        line.integer(scope.len());
        scope.iter().fold(line, |line, &variable| line.text(" ").integer(variable)).text("\n");
    })?;
    write_items(out, graph.factor_count(), |factor, line| {
        let logs = graph.factor(factor as u32).table();
        let shift = table_shift(logs);
        line.text("\n").integer(logs.len()).text("\n");
        logs.iter().fold(line, |line, log| line.text(" ").weight(log - shift)).text("\n");
    })?;
    Ok(())
}

pub fn write_evidence(model: &Model, out: &mut dyn Write) -> Result<()> {
    write!(out, "{}", model.evidence.len())?;
    for (variable, state) in &model.evidence {
        write!(out, " {variable} {state}")?;
    }
    Ok(writeln!(out)?)
}
