//! `heatbath sample`.

use clap::Args;

use super::args::{ModelArgs, RunArgs, SamplerArgs, TargetArgs};
use super::job::JobArgs;
use super::terminal::{print, say, summarize};
use crate::error::{Result, with_file};
use crate::format::mar;
use crate::model::generate::Grid;
use crate::report::results;
use crate::session::{Method, Options, Session};

/// Estimate a model's marginals
#[derive(Args)]
pub struct SampleCommand {
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    run: RunArgs,
    #[command(flatten)]
    sampler: SamplerArgs,
    #[command(flatten)]
    targets: TargetArgs,
    #[command(flatten)]
    job: JobArgs,
}

impl SampleCommand {
    pub fn run(&self) -> Result<()> {
        self.run.enter(|mut context| {
            let model = self.model.load()?;
            let (targets, job) = (self.targets.read(&model)?, self.job.open(&mut context)?);
            let mut options = Options {
                targets,
                epsilon: self.targets.epsilon,
                rank: job.rank,
                ..self.sampler.options(&self.run)
            };
            if options.method == Method::Auto
                && (!options.targets.is_empty() || options.epsilon.is_some())
            {
                options.method = Method::Dogs;
            }
            let grid = Grid::width_of(&model.graph);
            let posterior = with_file(&self.model.path, || {
                let mut session = Session::in_context(&model, &options, context, None)?;
                session.run()?;
                Ok(session.posterior())
            })?;
            match &job.folder {
                Some(folder) => results::write(folder, &posterior, &model.names, grid)?,
                None => print(|out| mar::write(&posterior.marginals, out))?,
            }
            summarize(&posterior.summary);
            if let Some(folder) = &job.folder {
                say(format_args!("results  {}", folder.path.display()));
            }
            Ok(())
        })
    }
}
