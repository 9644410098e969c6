//! `heatbath score`.

use std::f64::consts::LN_10;
use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::{Value, json};

use super::info::print_facts;
use super::model::{ModelArgs, format_name};
use crate::diagnostics::score;
use crate::error::{Result, ensure, with_file};
use crate::format::answers::{self, Question};
use crate::format::{Format, mar};
use crate::io::text::parse_file;
use crate::model::{Lists, Model, ModelBuilder};

/// Compare a .MAR, .PR or .MAP file with a reference
#[derive(Args)]
pub struct ScoreCommand {
    /// The marginals, log Z or state to judge
    estimate: PathBuf,
    /// The true marginals or log Z, or the best state that is known
    reference: PathBuf,
    /// A UAI evidence file. Marginals of its variables are left out, and states must agree with it
    #[arg(long, value_name = "FILE")]
    evidence: Option<PathBuf>,
    /// For states: the model that gives their log-weights [default: NAME beside NAME.MAP, if there
    /// is one]
    #[arg(long, value_name = "MODEL")]
    model: Option<PathBuf>,
    /// The model's format
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = format_name())]
    format: Option<Format>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl ScoreCommand {
    pub fn run(&self) -> Result<()> {
        let estimate = parse_file(&self.estimate, |text| match answers::question_of(text)? {
            Question::Marginals => mar::parse(text).map(Scored::Marginals),
            Question::Partition => answers::parse_pr(text).map(Scored::Partition),
            Question::State => answers::parse_map(text).map(Scored::State),
        })?;
        let facts = match estimate {
            Scored::Marginals(marginals) => self.score_marginals(&marginals)?,
            Scored::Partition(log10_z) => self.score_partition(log10_z)?,
            Scored::State(state) => self.score_state(&state)?,
        };
        print_facts(&facts, self.json)
    }

    fn score_marginals(&self, estimate: &Lists<f64>) -> Result<Value> {
        let reference = parse_file(&self.reference, mar::parse)?;
        let pairs = || estimate.iter().zip(reference.iter());
        let mut shape = ModelBuilder::new();
        with_file(&self.estimate, || {
            check_lengths(estimate.len(), reference.len())?;
            for (variable, (found, wanted)) in pairs().map(|(p, q)| (p.len(), q.len())).enumerate()
            {
                ensure!(
                    found == wanted,
                    "variable {variable} has {found} states, and {wanted} in the reference"
                );
                shape.variable(found)?;
            }
            Ok(())
        })?;
        let mut shape = shape.build();
        if let Some(path) = &self.evidence {
            shape.read_evidence(path)?;
        }
        let unobserved =
            (0..).zip(pairs()).filter(|(variable, _)| !shape.evidence.contains_key(variable));
        Ok(json!(score(unobserved.map(|(_, pair)| pair))))
    }

    fn score_partition(&self, estimate: f64) -> Result<Value> {
        let reference = parse_file(&self.reference, answers::parse_pr)?;
        Ok(json!({
            "log10_z": estimate,
            "reference_log10_z": reference,
            "log10_error": estimate - reference,
            "log_error": (estimate - reference) * LN_10,
        }))
    }

    fn score_state(&self, estimate: &[usize]) -> Result<Value> {
        let reference = parse_file(&self.reference, answers::parse_map)?;
        with_file(&self.estimate, || check_lengths(estimate.len(), reference.len()))?;
        let differing = estimate.iter().zip(&reference).filter(|(own, other)| own != other).count();
        let mut facts = json!({ "variables": estimate.len(), "differing_variables": differing });
        let beside = self.reference.with_extension("");
        let beside = Some(beside).filter(|path| path.is_file() && *path != self.reference);
        if let Some(path) = self.model.clone().or(beside) {
            let model = ModelArgs::of(path, self.format, self.evidence.clone()).load()?;
            let own = log_weight(&model, &self.estimate, estimate)?;
            let other = log_weight(&model, &self.reference, &reference)?;
            facts["log_weight"] = own.into();
            facts["reference_log_weight"] = other.into();
            facts["gain"] = (own - other).into();
        }
        Ok(facts)
    }
}

/// What a file of results holds.
enum Scored {
    Marginals(Lists<f64>),
    Partition(f64),
    State(Vec<usize>),
}

fn check_lengths(found: usize, wanted: usize) -> Result<()> {
    ensure!(found == wanted, "it has {found} variables, and the reference has {wanted}");
    Ok(())
}

fn log_weight(model: &Model, path: &Path, state: &[usize]) -> Result<f64> {
    with_file(path, || {
        let (found, wanted) = (state.len(), model.variable_count());
        ensure!(found == wanted, "it has {found} variables, and the model has {wanted}");
        for (variable, &own) in state.iter().enumerate() {
            model.check_observation(variable, own)?;
            let observed = model.evidence.get(&(variable as u32));
            ensure!(
                observed.is_none_or(|&observed| observed as usize == own),
                "variable {} is not at its observed state",
                model.names.variable(variable)
            );
        }
        model.log_weight(state)
    })
}
