//! The UAI competition's `.MAR` files of marginals.

use std::io::Write;

use super::answers::parse_last;
use crate::error::Result;
use crate::io::line::write_items;
use crate::io::tokens::Tokens;
use crate::model::Lists;

/// The last solution in the file. A variable that was not estimated has `NaN` for each state.
pub fn parse(text: &str) -> Result<Lists<f64>> {
    parse_last(text, &["MAR"], parse_solution)
}

fn parse_solution(mut tokens: Tokens<'_>) -> Result<Lists<f64>> {
    let mut marginals = Lists::default();
    let mut marginal: Vec<f64> = Vec::new();
    for variable in 0..tokens.length("variables")? {
        for _ in 0..tokens.length(format_args!("states of variable {variable}"))? {
            if tokens.take_word("NaN") {
                marginal.push(f64::NAN);
                continue;
            }
            let log = tokens.log_weight(format_args!("a probability of variable {variable}"))?;
            marginal.push(log.exp());
        }
        let total: f64 = marginal.iter().sum();
        if (total - 1.0).abs() > 0.02 {
            return Err(tokens.error(format_args!(
                "the probabilities of variable {variable} add up to {total:.4}, not 1"
            )));
        }
        marginals.push(marginal.drain(..));
    }
    tokens.finish("the last variable")?;
    Ok(marginals)
}

pub fn write(marginals: &Lists<f64>, out: &mut dyn Write) -> Result<()> {
    write!(out, "MAR\n{}", marginals.len())?;
    write_items(out, marginals.len(), |variable, line| {
        line.text(" ").integer(marginals[variable].len());
        marginals[variable].iter().fold(line, |line, &p| line.text(" ").probability(p));
    })?;
    Ok(writeln!(out)?)
}
