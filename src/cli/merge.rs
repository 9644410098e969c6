//! `heatbath merge`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::terminal::{say, summarize};
use crate::error::{Result, ensure, with_file};
use crate::report::folder::{Earlier, Folder, SUMMARY};
use crate::report::merge::{Merger, check};
use crate::report::results;

/// Pool the results of several runs on one model, with diagnostics across them
#[derive(Args)]
pub struct MergeCommand {
    /// Result folders, or folders that hold a rank-N folder for each task
    #[arg(value_name = "DIR", required = true)]
    folders: Vec<PathBuf>,
    /// The folder for the pooled results
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Replace the results that it holds
    #[arg(long, visible_alias = "force")]
    overwrite: bool,
}

impl MergeCommand {
    pub fn run(&self) -> Result<()> {
        let paths: Vec<PathBuf> = self.folders.iter().flat_map(|folder| tasks(folder)).collect();
        let is_out = |path: &PathBuf| {
            path.canonicalize()
                .is_ok_and(|path| self.out.canonicalize().is_ok_and(|out| out == path))
        };
        ensure!(
            !paths.iter().any(is_out),
            "{} is one of the runs: merge into another folder",
            self.out.display()
        );
        let runs = paths
            .into_iter()
            .map(|path| results::read_summary(&path).map(|summary| (path, summary)));
        let runs: Vec<_> = runs.collect::<Result<_>>()?;
        check(&runs)?;

        let mut pool = None;
        for (path, summary) in runs {
            let (posterior, names) = results::read(&path, summary)?;
            let (merger, _) = pool.get_or_insert_with(|| (Merger::new(&posterior), names));
            with_file(&path, || merger.add(posterior))?;
        }
        let (merger, names) = pool.expect("at least one folder is given");
        let posterior = merger.finish(&names);
        let folder = Folder::open(
            &self.out,
            if self.overwrite { Earlier::Overwrite } else { Earlier::Refuse },
        )?;
        results::write(&folder, &posterior, &names, None)?;
        summarize(&posterior.summary);
        say(format_args!("results  {}", self.out.display()));
        Ok(())
    }
}

/// A folder's tasks in the order of their ranks, or else the folder itself.
fn tasks(folder: &Path) -> Vec<PathBuf> {
    let ranked = |entry: std::fs::DirEntry| {
        Some((
            entry.file_name().to_str()?.strip_prefix("rank-")?.parse::<u64>().ok()?,
            entry.path(),
        ))
    };
    let mut tasks: Vec<(u64, PathBuf)> =
        std::fs::read_dir(folder).into_iter().flatten().flatten().filter_map(ranked).collect();
    tasks.sort();
    if tasks.is_empty() || folder.join(SUMMARY).exists() {
        vec![folder.into()]
    } else {
        tasks.into_iter().map(|task| task.1).collect()
    }
}
