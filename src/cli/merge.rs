//! `heatbath merge`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::terminal::{count, say, summarize, summarize_search};
use crate::error::{Result, ensure, with_file};
use crate::report::folder::{Earlier, Folder, SUMMARY};
use crate::report::merge::{Merger, check};
use crate::report::{best, results};
use crate::session::Summary;

/// Pool the results of several runs on one model, with diagnostics across them. Of runs of `map`,
/// keep the best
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
        let paths: Vec<PathBuf> = self.folders.iter().flat_map(|folder| runs_in(folder)).collect();
        let is_out = |path: &PathBuf| {
            path.canonicalize()
                .is_ok_and(|path| self.out.canonicalize().is_ok_and(|out| out == path))
        };
        ensure!(
            !paths.iter().any(is_out),
            "{} is one of the runs: merge into another folder",
            self.out.display()
        );
        let runs = with_summaries(&paths)?;
        if runs.iter().all(|(_, summary)| best::is_of_map(summary)) {
            return self.pick_best(&paths);
        }
        check(&runs)?;

        let mut pool = None;
        for (path, summary) in runs {
            let (posterior, names) = results::read(&path, summary)?;
            let (merger, _) = pool.get_or_insert_with(|| (Merger::new(&posterior), names));
            with_file(&path, || merger.add(posterior))?;
        }
        let (merger, names) = pool.expect("at least one folder is given");
        let posterior = merger.finish(&names);
        let folder = self.open()?;
        results::write(&folder, &posterior, &names, None)?;
        summarize(&posterior.summary);
        say(format_args!("results  {}", self.out.display()));
        Ok(())
    }

    fn pick_best(&self, paths: &[PathBuf]) -> Result<()> {
        let (found, named) = best::read_best(paths)?;
        best::write_copy(&self.open()?, &found, &named)?;
        summarize_search(&found.summary);
        say(format_args!("results  {}", self.out.display()));
        Ok(())
    }

    fn open(&self) -> Result<Folder> {
        Folder::open(&self.out, if self.overwrite { Earlier::Overwrite } else { Earlier::Refuse })
    }
}

/// A folder's own run and its tasks. If those cannot be pooled, the tasks alone: the folder's own
/// results are then of a trial, or of an earlier merge.
fn runs_in(folder: &Path) -> Vec<PathBuf> {
    let tasks = tasks(folder);
    if tasks.is_empty() {
        return vec![folder.into()];
    }
    if !folder.join(SUMMARY).exists() {
        return tasks;
    }
    let all = [&[folder.to_owned()], &tasks[..]].concat();
    let both = format!(
        "warning: {} holds both a run of its own and {}",
        folder.display(),
        count(tasks.len(), "rank folder")
    );
    match with_summaries(&all).and_then(|runs| check(&runs)) {
        Ok(()) => {
            say(format_args!("{both}, and all are pooled; to leave one out, name the others"));
            all
        }
        Err(error) => {
            say(format_args!("{both}, and only the ranks are pooled, because of {error}"));
            tasks
        }
    }
}

fn with_summaries(paths: &[PathBuf]) -> Result<Vec<(PathBuf, Summary)>> {
    paths.iter().map(|path| Ok((path.clone(), results::read_summary(path)?))).collect()
}

/// In the order of their ranks.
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
    tasks.into_iter().map(|task| task.1).collect()
}
