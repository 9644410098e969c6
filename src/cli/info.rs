//! `heatbath info`.

use clap::Args;
use serde_json::{Value, json};

use super::model::ModelArgs;
use super::terminal::print;
use crate::chromatic::{Order, coloring};
use crate::dogs::Influence;
use crate::error::{Result, with_file};
use crate::report::results::write_json;
use crate::session::reduce_within_memory;

/// Describe a model
#[derive(Args)]
pub struct InfoCommand {
    #[command(flatten)]
    model: ModelArgs,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl InfoCommand {
    pub fn run(&self) -> Result<()> {
        let model = self.model.load()?;
        let reduced = with_file(&self.model.path, || reduce_within_memory(&model))?;
        let (whole, free) = (&model.graph, &reduced.graph);
        let mut blanket = Vec::new();
        let degrees = free.variables().map(|variable| {
            free.blanket(variable, &mut blanket);
            blanket.len()
        });
        let (ends, max_degree) = degrees.fold((0, 0), |(sum, most), d| (sum + d, d.max(most)));
        let influence = Influence::new(free, 1.0).total();
        let facts = json!({
            "variables": whole.variable_count(),
            "factors": whole.factor_count(),
            "pairwise_factors": whole.factors().filter(|factor| factor.scope.len() == 2).count(),
            "clauses": whole.factors().filter(|factor| factor.is_clause()).count(),
            "max_arity": whole.factors().map(|factor| factor.scope.len()).max(),
            "max_cardinality": whole.cardinalities().iter().max(),
            "has_zeros": whole.has_zeros(),
            "has_names": !model.names.is_empty(),
            "stored_coloring": model.colors.is_some(),
            "observed": model.evidence.len(),
            "free_variables": free.variable_count(),
            "edges": ends / 2,
            "max_degree": max_degree,
            "colors": coloring::count(&coloring::color(free, &Order::new(free))),
            "total_influence": influence,
            "influence_under_1": influence < 1.0,
        });
        print_facts(&facts, self.json)
    }
}

/// Prints an object as JSON, or for a person as a name and a value on each line.
pub fn print_facts(facts: &Value, json: bool) -> Result<()> {
    print(|out| {
        if json {
            return write_json(facts, out);
        }
        for (key, value) in facts.as_object().into_iter().flatten() {
            let value = match value {
                Value::Null => "none".into(),
                Value::Bool(yes) => if *yes { "yes" } else { "no" }.into(),
                Value::String(text) => text.clone(),
                Value::Number(number) if number.is_f64() => {
                    significant(number.as_f64().unwrap_or(f64::NAN))
                }
                other => other.to_string(),
            };
            writeln!(out, "{:<23} {value}", key.replace('_', " "))?;
        }
        Ok(())
    })
}

fn significant(value: f64) -> String {
    if value == 0.0 || value.abs() >= 1e-4 { format!("{value:.6}") } else { format!("{value:.4e}") }
}
