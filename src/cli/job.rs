//! The arguments of a batch job: its folder, rank, checkpoints and draws.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;

use super::args::{between, seconds};
use super::signals::{self, JobStage};
use crate::error::{Result, ensure};
use crate::machine::rank::{self, RANKS};
use crate::report::folder::{CHECKPOINT, DRAWS, Earlier, Folder};
use crate::session::{Context, Store};

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct JobArgs {
    #[command(flatten)]
    folder: FolderArgs,
    /// Write the draws to draws.npy
    #[arg(long, requires = "out")]
    save_draws: bool,
    /// Save one draw in this many sweeps
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = between::<u64>(1, 1 << 60))]
    thin: u64,
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct FolderArgs {
    /// The folder for the results and the checkpoint [default: the answer on standard output]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Go on from the folder's checkpoint, or start afresh if there is none
    #[arg(long, requires = "out")]
    resume: bool,
    /// Replace the run that the folder holds
    #[arg(long, visible_alias = "force", requires = "out", conflicts_with = "resume")]
    overwrite: bool,
    /// The time between checkpoints; one is also written at the end, and on a signal
    #[arg(long, value_name = "SECONDS", requires = "out", default_value = "300", value_parser = seconds)]
    checkpoint_every: Duration,
    /// This task's number in a job of many. It takes its own random streams, and writes to
    /// DIR/rank-N [default: from mpirun, srun or a Slurm array]
    #[arg(long, value_name = "N", value_parser = between::<u64>(0, RANKS as usize - 1))]
    rank: Option<u64>,
    /// Ignore any rank in the environment
    #[arg(long, conflicts_with = "rank")]
    no_rank: bool,
}

pub struct Job {
    pub rank: u64,
    pub folder: Option<Folder>,
}

impl JobArgs {
    /// Comes first, so that no signal finds a job with a folder unprepared.
    pub fn listen(&self) -> Result<()> {
        if self.folder.out.is_some() {
            signals::listen()?;
        }
        Ok(())
    }

    /// As [`FolderArgs::open`], with a place for the draws.
    pub fn open(&self, context: &mut Context<'_>) -> Result<Job> {
        let job = self.folder.open(context)?;
        if let (Some(store), Some(folder)) = (&mut context.store, &job.folder) {
            store.draws = self.save_draws.then(|| (folder.path.join(DRAWS), self.thin));
        }
        Ok(job)
    }
}

impl FolderArgs {
    /// Locks the folder, once the input is read. From then on a signal leads the run to a
    /// checkpoint there.
    pub fn open(&self, context: &mut Context<'_>) -> Result<Job> {
        let mut rank = self.rank;
        if rank.is_none() && !self.no_rank {
            rank = rank::detect(rank::from_environment);
        }
        ensure!(
            rank < Some(RANKS),
            kind = Limit,
            "the task's rank is over the limit of {}: give --rank",
            RANKS - 1
        );
        let Some(out) = &self.out else {
            return Ok(Job { rank: rank.unwrap_or(0), folder: None });
        };
        let path = rank.map_or(out.clone(), |rank| out.join(format!("rank-{rank}")));
        let earlier = match (self.resume, self.overwrite) {
            (true, _) => Earlier::Resume,
            (_, true) => Earlier::Overwrite,
            _ => Earlier::Refuse,
        };
        signals::enter(JobStage::SettingUp);
        context.cancel = signals::token();
        context.store = Some(self.store(&path));
        Ok(Job { rank: rank.unwrap_or(0), folder: Some(Folder::open(&path, earlier)?) })
    }

    fn store(&self, folder: &Path) -> Store {
        Store {
            checkpoint: folder.join(CHECKPOINT),
            interval: self.checkpoint_every,
            resume: self.resume,
            draws: None,
        }
    }
}
