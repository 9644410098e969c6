//! `heatbath map`.

use clap::Args;

use super::args::SearchArgs;
use super::job::FolderArgs;
use super::model::ModelArgs;
use super::signals::{self, JobStage};
use super::terminal::{print, say, summarize_search};
use crate::error::{Error, ErrorKind, Result, with_file};
use crate::format::answers;
use crate::model::generate::Grid;
use crate::report::best;
use crate::report::folder::CHECKPOINT;
use crate::session::{BestState, Context, MapRun, Options};

/// Find a model's most probable state
#[derive(Args)]
pub struct MapCommand {
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    search: SearchArgs,
    #[command(flatten)]
    job: FolderArgs,
}

impl MapCommand {
    pub fn run(&self) -> Result<()> {
        signals::listen()?;
        self.search.workers.enter(|context| self.search(context))
    }

    fn search(&self, mut context: Context<'_>) -> Result<()> {
        let model = self.model.load()?;
        let job = self.job.open(&mut context)?;
        // With no folder too, a signal leaves the best state so far.
        signals::enter(JobStage::SettingUp);
        context.cancel = signals::token();
        let options = Options { rank: job.rank, ..self.search.options() };
        let mut on_checkpoint = |found: &BestState| match &job.folder {
            Some(folder) => best::write_state(folder, found, &model.names),
            None => Ok(()),
        };
        let found = with_file(&self.model.path, || {
            let run = MapRun::new(&model, &options, context)?;
            signals::enter(JobStage::Running);
            run.run(&mut on_checkpoint)
        })?;

        match &job.folder {
            Some(folder) => best::write(folder, &found, &model, Grid::width_of(&model.graph))?,
            None => print(|out| answers::write_map(&found.state, out))?,
        }
        summarize_search(&found.summary);
        if let Some(folder) = &job.folder {
            say(format_args!("results  {}", folder.path.display()));
        }
        if !found.summary.interrupted {
            return Ok(());
        }
        let stopped = "stopped by a signal, with the best state so far written";
        Err(match &job.folder {
            Some(folder) => {
                let cause = format!("{stopped}; go on from this checkpoint with --resume");
                Error::of_kind(ErrorKind::Canceled, cause).in_file(&folder.path.join(CHECKPOINT))
            }
            None => Error::of_kind(ErrorKind::Canceled, stopped),
        })
    }
}
