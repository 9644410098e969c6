//! Bayesian networks in the Bayesian Interchange Format.

use std::iter::Peekable;
use std::vec;

use crate::error::{Error, Result, bail, ensure};
use crate::io::text::quote;
use crate::io::tokens::Tokens;
use crate::machine::limits;
use crate::model::{MAX_ENTRIES, Model, ModelBuilder};

const PUNCTUATION: [char; 8] = ['{', '}', '(', ')', '[', ']', ';', '|'];

pub fn parse(text: &str) -> Result<Model> {
    let mut parser = Parser {
        tokens: split(text)?.into_iter().peekable(),
        line: 1,
        builder: ModelBuilder::new(),
        has_table: Vec::new(),
    };
    ensure!(parser.tokens.peek().is_some(), "the file is empty");
    parser.blocks().map_err(|error| error.at_line(parser.line))?;
    if let Some(variable) = parser.has_table.iter().position(|has| !has) {
        bail!(
            "variable {} has no probability block: the file may be truncated",
            parser.builder.names().variable(variable)
        );
    }
    Ok(parser.builder.build())
}

/// Words and punctuation, with their lines. Commas are mere separators.
fn split(mut rest: &str) -> Result<Vec<(&str, usize)>> {
    let is_gap = |c: char| c.is_whitespace() || c == ',';
    let (mut tokens, mut line) = (Vec::new(), 1);
    while let Some(first) = rest.chars().next() {
        let unclosed = || Error::new("a comment or a quotation is never closed").at_line(line);
        let (len, token) = if is_gap(first) {
            (first.len_utf8(), None)
        } else if rest.starts_with("//") {
            (rest.find('\n').unwrap_or(rest.len()), None)
        } else if let Some(comment) = rest.strip_prefix("/*") {
            (comment.find("*/").ok_or_else(unclosed)? + 4, None)
        } else if let Some(quoted) = rest.strip_prefix('"') {
            let len = quoted.find('"').ok_or_else(unclosed)?;
            (len + 2, Some(&quoted[..len]))
        } else {
            let len =
                rest.find(|c| is_gap(c) || PUNCTUATION.contains(&c)).unwrap_or(rest.len()).max(1);
            (len, Some(&rest[..len]))
        };
        tokens.extend(token.map(|token| (token, line)));
        line += rest[..len].matches('\n').count();
        rest = &rest[len..];
    }
    Ok(tokens)
}

struct Parser<'a> {
    tokens: Peekable<vec::IntoIter<(&'a str, usize)>>,
    line: usize,
    builder: ModelBuilder,
    has_table: Vec<bool>,
}

impl<'a> Parser<'a> {
    fn next(&mut self) -> Result<&'a str> {
        let Some((token, line)) = self.tokens.next() else {
            bail!("the file ends inside a block: it may be truncated")
        };
        self.line = line;
        Ok(token)
    }

    fn take(&mut self, word: &str) -> bool {
        self.tokens.peek().is_some_and(|token| token.0.eq_ignore_ascii_case(word))
            && self.next().is_ok()
    }

    fn expect(&mut self, word: &str) -> Result<()> {
        let token = self.next()?;
        ensure!(token.eq_ignore_ascii_case(word), "expected `{word}`, found {}", quote(token));
        Ok(())
    }

    /// The tokens before the next `end`, which is taken too.
    fn until(&mut self, end: &str) -> Result<Vec<&'a str>> {
        let mut tokens = Vec::new();
        while !self.take(end) {
            tokens.push(self.next()?);
        }
        Ok(tokens)
    }

    fn skip_properties(&mut self) -> Result<()> {
        while self.take("property") {
            self.until(";")?;
        }
        Ok(())
    }

    fn blocks(&mut self) -> Result<()> {
        while self.tokens.peek().is_some() {
            match self.next()?.to_ascii_lowercase().as_str() {
                "network" => {
                    self.until("{")?;
                    self.skip_properties()?;
                    self.expect("}")?;
                }
                "variable" => self.variable()?,
                "probability" => self.probability()?,
                other => {
                    bail!("expected `network`, `variable` or `probability`, found {}", quote(other))
                }
            }
        }
        Ok(())
    }

    fn variable(&mut self) -> Result<()> {
        let name = self.next()?;
        self.expect("{")?;
        self.skip_properties()?;
        ["type", "discrete", "["].into_iter().try_for_each(|word| self.expect(word))?;
        let count = self.next()?;
        for word in ["]", "{"] {
            self.expect(word)?;
        }
        let states = self.until("}")?;
        ensure!(
            count.parse() == Ok(states.len()),
            "variable {name} declares {} states, and lists {}",
            quote(count),
            states.len()
        );
        self.builder.named_variable(name, states.len())?;
        self.builder.name_states(states.into_iter().map(String::from).collect());
        self.has_table.push(false);
        self.take(";");
        self.skip_properties()?;
        self.expect("}")
    }

    fn probability(&mut self) -> Result<()> {
        self.expect("(")?;
        let names = self.until(")")?;
        let find = |name: &&str| {
            let variable = self.builder.names().find_variable(name);
            variable.ok_or_else(|| Error::new(format_args!("unknown variable {}", quote(name))))
        };
        let scope: Vec<usize> =
            names.iter().filter(|&&name| name != "|").map(find).collect::<Result<_>>()?;
        let Some((&child, parents)) = scope.split_first() else {
            bail!("a probability block names no variable")
        };
        ensure!(
            !std::mem::replace(&mut self.has_table[child], true),
            "variable {} has two probability blocks",
            names[0]
        );
        let states = self.builder.cardinalities()[child] as usize;
        let rows: f64 =
            parents.iter().map(|&parent| f64::from(self.builder.cardinalities()[parent])).product();
        ensure!(
            rows * states as f64 <= MAX_ENTRIES as f64,
            kind = Limit,
            "the table is over the limit of {MAX_ENTRIES} entries"
        );
        limits::reserve(rows * states as f64 * 24.0, "this table")?;

        // The child changes slowest, as it does in a `table` entry.
        let rows = rows as usize;
        let (mut logs, mut default) = (vec![f64::NAN; states * rows], None);
        self.expect("{")?;
        while self.skip_properties().map(|()| !self.take("}"))? {
            if self.take("table") {
                logs = self.logs(logs.len())?;
            } else if self.take("default") {
                default = Some(self.logs(states)?);
            } else {
                let row = self.row(parents)?;
                ensure!(logs[row].is_nan(), "these states of the parents have a row already");
                for (entry, log) in logs[row..].iter_mut().step_by(rows).zip(self.logs(states)?) {
                    *entry = log;
                }
            }
        }
        for (index, entry) in logs.iter_mut().enumerate().filter(|(_, entry)| entry.is_nan()) {
            let Some(default) = &default else {
                bail!("the table of {} lacks a row for some states of its parents", names[0])
            };
            *entry = default[index / rows];
        }
        self.builder.log_factor(&scope, &logs)
    }

    fn row(&mut self, parents: &[usize]) -> Result<usize> {
        self.expect("(")?;
        let given = self.until(")")?;
        ensure!(
            given.len() == parents.len(),
            "the row names {} states for {} parents",
            given.len(),
            parents.len()
        );
        parents.iter().zip(given).try_fold(0, |row, (&parent, name)| {
            let states = self.builder.names().states_of(parent);
            match states.iter().position(|state| state == name) {
                Some(state) => Ok(row * states.len() + state),
                None => bail!(
                    "variable {} has no state {}",
                    self.builder.names().variable(parent),
                    quote(name)
                ),
            }
        })
    }

    fn logs(&mut self, count: usize) -> Result<Vec<f64>> {
        let tokens = self.until(";")?;
        ensure!(tokens.len() == count, "expected {count} probabilities, found {}", tokens.len());
        let log = |token: &&str| {
            Tokens::new(token).log_weight("a probability").map_err(Error::without_line)
        };
        tokens.iter().map(log).collect()
    }
}
