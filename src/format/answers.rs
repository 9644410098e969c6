//! The UAI competition's `.PR` files of log₁₀ Z, and its `.MAP` files of one joint state.

use std::f64::consts::LN_10;
use std::io::Write;

use super::uai;
use crate::error::Result;
use crate::io::line::write_items;
use crate::io::tokens::Tokens;

/// What a solver writes before each solution after its first.
const BEGIN: &str = "-BEGIN-";

/// The question that a file answers.
pub enum Question {
    Marginals,
    Partition,
    State,
}

pub fn question_of(text: &str) -> Result<Question> {
    Ok(match uai::tokens(text).keyword(&["MAR", "PR", "MAP", "MPE"])? {
        "MAR" => Question::Marginals,
        "PR" => Question::Partition,
        _ => Question::State,
    })
}

/// Parses the last solution in a file that opens with one of these words.
pub fn parse_last<T>(
    text: &str,
    tasks: &[&'static str],
    parse: impl Fn(Tokens<'_>) -> Result<T>,
) -> Result<T> {
    let mut tokens = uai::tokens(text);
    let task = tokens.keyword(tasks)?;
    if text.contains(BEGIN) {
        let mut ahead = tokens.clone();
        while let Some(token) = ahead.next() {
            if token == BEGIN {
                tokens = ahead.clone();
            }
        }
        tokens.take_word(task);
    }
    parse(tokens.clone()).or_else(|error| {
        // The form of 2010 starts with the number of evidence samples, on a line of its own.
        if tokens.take_word("1") && tokens.ends_line() {
            return parse(tokens).or(Err(error));
        }
        Err(error)
    })
}

/// Returns log₁₀ Z, as the file has it.
pub fn parse_pr(text: &str) -> Result<f64> {
    parse_last(text, &["PR"], |mut tokens| {
        let log10_z = tokens.number("log10 Z")?;
        tokens.finish("log10 Z")?;
        Ok(log10_z)
    })
}

/// From the natural log.
pub fn write_pr(log_z: f64, out: &mut dyn Write) -> Result<()> {
    Ok(writeln!(out, "PR\n{}", log_z / LN_10)?)
}

/// Older solvers call the task `MPE`.
pub fn parse_map(text: &str) -> Result<Vec<usize>> {
    parse_last(text, &["MAP", "MPE"], |mut tokens| {
        let mut state = Vec::new();
        for variable in 0..tokens.length("variables")? {
            state.push(tokens.integer(format_args!("the state of variable {variable}"))?);
        }
        tokens.finish("the last variable")?;
        Ok(state)
    })
}

pub fn write_map(state: &[usize], out: &mut dyn Write) -> Result<()> {
    write!(out, "MAP\n{}", state.len())?;
    write_items(out, state.len(), |variable, line| {
        line.text(" ").integer(state[variable]);
    })?;
    Ok(writeln!(out)?)
}
