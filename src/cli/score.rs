//! `heatbath score`.

use std::path::PathBuf;

use clap::Args;

use super::info::print_facts;
use crate::diagnostics::score;
use crate::error::{Result, ensure, with_file};
use crate::format::mar;
use crate::io::text;
use crate::model::ModelBuilder;

/// Compare two .MAR files by the Hellinger distance
#[derive(Args)]
pub struct ScoreCommand {
    #[arg(value_name = "ESTIMATE.MAR")]
    /// The marginals to judge
    estimate: PathBuf,
    #[arg(value_name = "REFERENCE.MAR")]
    /// The true marginals
    reference: PathBuf,
    /// Leave out the variables that this UAI evidence file observes
    #[arg(long, value_name = "FILE")]
    evidence: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl ScoreCommand {
    pub fn run(&self) -> Result<()> {
        let estimate = text::parse_file(&self.estimate, mar::parse)?;
        let reference = text::parse_file(&self.reference, mar::parse)?;
        let pairs = || estimate.iter().zip(reference.iter());
        let mut shape = ModelBuilder::new();
        with_file(&self.estimate, || {
            let (found, wanted) = (estimate.len(), reference.len());
            ensure!(found == wanted, "it has {found} variables, and the reference has {wanted}");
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
        print_facts(&serde_json::json!(score(unobserved.map(|(_, pair)| pair))), self.json)
    }
}
