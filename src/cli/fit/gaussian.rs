//! `heatbath fit gaussian`.

use std::path::PathBuf;

use clap::Args;

use super::Common;
use crate::error::{Result, with_file};
use crate::format::market::{parse_symmetric, parse_vector};
use crate::minibatch::Batch;
use crate::minibatch::gaussian::Gaussian;
use crate::run::Session;

#[derive(Args)]
pub struct Field {
    /// The mean, as bare numbers or a Matrix Market array [default: zero]
    #[arg(long, value_name = "FILE")]
    mean: Option<PathBuf>,
    #[command(flatten)]
    pub(super) common: Common,
}

impl Field {
    pub fn run(&self, session: &Session<'_>) -> Result<()> {
        let mut plan = self.common.plan("gaussian");
        // A field has no global variables for a batch size to matter to.
        plan.batch = Batch::Full;
        let (order, entries) = plan.read(&self.common.data, parse_symmetric)?;
        let mean = self.mean.as_ref().map_or(Ok(vec![0.0; order]), |path| {
            plan.read(path, |text| parse_vector(text, order))
        })?;
        let model = with_file(&self.common.data, || Gaussian::new(&entries, mean))?;
        let mut outcome = self.common.fit(&model, order, plan, session)?;
        outcome.fit.summary.colors = Some(model.colors.len());
        outcome.deliver(&[], Vec::new(), &[])
    }
}
