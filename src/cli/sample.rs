//! `heatbath sample`.

use std::path::PathBuf;

use clap::Args;

use super::args::{ModelArgs, RunArgs, SamplerArgs};
use super::terminal::{print, say, summarize};
use crate::error::{Result, with_file};
use crate::format::mar;
use crate::format::results::Folder;
use crate::run;

/// Estimate a model's marginals
#[derive(Args)]
pub struct Sample {
    #[command(flatten)]
    model: ModelArgs,
    /// The folder for the results [default: marginals on standard output]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    run: RunArgs,
    #[command(flatten)]
    sampler: SamplerArgs,
}

impl Sample {
    pub fn run(&self) -> Result<()> {
        self.run.enter(|session| {
            let model = self.model.load()?;
            let folder = self.out.as_deref().map(Folder::open).transpose()?;
            let options = self.sampler.options(&self.run);
            let posterior = with_file(&self.model.path, || run::run(&model, &options, session))?;
            match &folder {
                Some(folder) => folder.write(&posterior, &model.names)?,
                None => print(|out| mar::write(&posterior.marginals, out))?,
            }
            summarize(&posterior.summary);
            if let Some(out) = &self.out {
                say(format_args!("results  {}", out.display()));
            }
            Ok(())
        })
    }
}
