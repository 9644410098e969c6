//! The arguments that name a model and its evidence, and how they become a model.

use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use super::args::finite;
use super::terminal::say;
use crate::error::Result;
use crate::format::Format;
use crate::format::loading::{ModelFiles, OwnEvidence};
use crate::model::Model;

#[derive(Args)]
pub struct ModelArgs {
    /// The model, gzipped or not, or - for standard input
    #[arg(value_name = "MODEL")]
    pub path: PathBuf,
    /// The model's format [default: from its extension, or else its first words]
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = format_name())]
    format: Option<Format>,
    /// Multiply every log-weight by this; zeros stay zeros
    #[arg(long, value_name = "B", allow_negative_numbers = true, value_parser = finite)]
    beta: Option<f64>,
    /// A UAI evidence file, or a .db file for a .mln; may be repeated
    /// [default: MODEL.evid beside a UAI or Ergo model, or what the model's file holds]
    #[arg(long, value_name = "FILE")]
    evidence: Vec<PathBuf>,
    /// For a .mln: the predicates to infer, between commas, or a file of atoms
    #[arg(long, value_name = "PREDICATES|FILE")]
    query: Option<String>,
    /// Observe a variable, by name or number; may be repeated
    #[arg(long, value_name = "NAME=STATE", value_parser = observation)]
    observe: Vec<(String, String)>,
}

impl ModelArgs {
    pub fn of(path: PathBuf, format: Option<Format>, evidence: Option<PathBuf>) -> Self {
        let evidence = Vec::from_iter(evidence);
        Self { path, format, beta: None, evidence, query: None, observe: Vec::new() }
    }

    pub fn load(&self) -> Result<Model> {
        self.load_with(OwnEvidence::Kept)
    }

    pub fn load_with(&self, own: OwnEvidence) -> Result<Model> {
        let Self { path, evidence, .. } = self;
        let files =
            ModelFiles { path, format: self.format, evidence, query: self.query.as_deref() };
        let mut model = files.load(own, |line| say(line))?;
        warn_about(&self.path, &mut model);
        if let Some(beta) = self.beta {
            model.scale(beta).map_err(|error| error.about(format_args!("--beta {beta:e}")))?;
        }
        for (name, state) in &self.observe {
            let outcome = model.resolve_variable(name).and_then(|variable| {
                model.observe(variable, model.resolve_state(variable, state)?)
            });
            outcome.map_err(|error| error.about(format_args!("--observe {name}={state}")))?;
        }
        Ok(model)
    }
}

/// Says the model's warnings that are not said yet, which came from this file.
pub fn warn_about(file: &Path, model: &mut Model) {
    for warning in model.warnings.drain(..) {
        say(format_args!("warning: {}: {warning}", file.display()));
    }
}

pub fn format_name() -> impl TypedValueParser<Value = Format> {
    let value = |names: &[&'static str]| PossibleValue::new(names[0]).aliases(&names[1..]);
    PossibleValuesParser::new(Format::NAMES.map(|(_, names)| value(names)))
        .map(|name| Format::named(&name).expect("one of the names"))
}

fn observation(text: &str) -> Result<(String, String), String> {
    let (name, state) = text.rsplit_once('=').ok_or("expected NAME=STATE")?;
    Ok((name.trim().into(), state.trim().into()))
}
