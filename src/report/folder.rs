//! A result folder, held by one job at a time.

use std::fs::{self, File, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result, bail, ensure, with_file};
use crate::io::staged::{Staged, TEMPORARY, name_all, sync_folder};

pub const SUMMARY: &str = "summary.json";
pub const CHECKPOINT: &str = "checkpoint.hbc";
pub const DRAWS: &str = "draws.npy";
pub const PAIRS: &str = "pairs.csv";
pub const CASES: &str = "cases.csv";
pub const MARGINALS: [&str; 2] = ["marginals.MAR", "marginals.csv"];
pub const TRACE: &str = "trace.csv";
pub const REPORT: &str = "report.html";
pub const PARTITION: &str = "partition.PR";
pub const STATE_MAP: &str = "state.MAP";
pub const STATE_CSV: &str = "state.csv";
pub const LADDER: &str = "ladder.csv";
/// Every file that a run may write, but for the checkpoint and the summary.
const RESULTS: [&str; 17] = [
    PARTITION,
    STATE_MAP,
    STATE_CSV,
    CASES,
    MARGINALS[0],
    MARGINALS[1],
    PAIRS,
    LADDER,
    TRACE,
    REPORT,
    DRAWS,
    "parameters.csv",
    "assignments.csv",
    "clusters.csv",
    "clusters.svg",
    "topics.csv",
    "documents.csv",
];

/// What to do about an earlier run in the folder.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Earlier {
    Refuse,
    Resume,
    Overwrite,
}

/// A file's name, and what writes it.
pub type ResultFile<'a> = (&'static str, &'a dyn Fn(&mut dyn Write) -> Result<()>);

pub struct Folder {
    pub path: PathBuf,
    /// The system drops the lock when the process ends, however it ends.
    _lock: File,
}

impl Folder {
    /// Makes and locks the folder, and makes sure now that it can be written later.
    pub fn open(path: &Path, earlier: Earlier) -> Result<Self> {
        let lock = with_file(path, || {
            fs::create_dir_all(path)
                .map_err(|error| Error::from(error).about("cannot make the output folder"))?;
            let lock = File::create(path.join(".lock"))
                .map_err(|error| Error::from(error).about("cannot write here"))?;
            // A file system without locks leaves the folder unguarded, but usable.
            if let Err(TryLockError::WouldBlock) = lock.try_lock() {
                bail!(kind = Io, "another job is using this folder: give each its own --out");
            }
            let [is_finished, has_checkpoint] =
                [SUMMARY, CHECKPOINT].map(|name| path.join(name).exists());
            match earlier {
                Earlier::Refuse => ensure!(
                    !is_finished && !has_checkpoint,
                    "the folder already holds a run: go on with --resume, replace \
                     it with --overwrite, or choose another folder"
                ),
                Earlier::Resume => ensure!(
                    has_checkpoint || !is_finished,
                    "the folder holds finished results and no checkpoint: replace \
                     them with --overwrite, or choose another folder"
                ),
                Earlier::Overwrite => {}
            }
            // A job that was killed while writing leaves its temporary files.
            let is_stale =
                |entry: &fs::DirEntry| entry.file_name().to_string_lossy().starts_with(TEMPORARY);
            for entry in fs::read_dir(path)?.flatten().filter(is_stale) {
                fs::remove_file(entry.path())?;
            }
            Ok(lock)
        })?;
        for name in RESULTS.into_iter().chain([SUMMARY, CHECKPOINT]) {
            Staged::create(&path.join(name))?.fill(|out| Ok(writeln!(out)?))?;
        }
        // Draws are written in place, so those of a run that is being replaced go now.
        if earlier == Earlier::Overwrite && path.join(DRAWS).exists() {
            with_file(path, || Ok(fs::remove_file(path.join(DRAWS))?))?;
        }
        Ok(Self { path: path.into(), _lock: lock })
    }

    /// The results of `sample` or of `map` that an earlier run has left, for a run that is about to
    /// replace it. In a folder that held no run, files of those names are the user's own.
    pub fn earlier_results(&self) -> Vec<&'static str> {
        let holds = |name: &str| self.path.join(name).exists();
        if !holds(SUMMARY) {
            Vec::new()
        } else if holds(STATE_MAP) && !holds(MARGINALS[0]) {
            vec![STATE_MAP, STATE_CSV, TRACE, REPORT]
        } else {
            vec![MARGINALS[0], MARGINALS[1], PARTITION, PAIRS, LADDER, TRACE, REPORT]
        }
    }

    /// No file is replaced until all are written. The `stale` ones, of an earlier run, are removed.
    pub fn write(&self, entries: &[ResultFile<'_>], stale: &[&str]) -> Result<()> {
        self.write_with(entries, stale, || Ok(()))
    }

    /// The summary marks a finished run. So the old one goes before anything else changes, and the
    /// new one comes once all else is on disk, with whatever `put_more` puts in place.
    pub fn write_with(
        &self,
        entries: &[ResultFile<'_>],
        stale: &[&str],
        put_more: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let (mut files, mut summary) = (Vec::new(), Vec::new());
        for &(name, write) in entries {
            let staged = Staged::create(&self.path.join(name))?.fill(write)?;
            staged.sync()?;
            if name == SUMMARY { summary.push(staged) } else { files.push(staged) }
        }
        let stale = stale.iter().filter(|&&name| entries.iter().all(|entry| entry.0 != name));
        for path in [SUMMARY].iter().chain(stale).map(|name| self.path.join(name)) {
            if path.is_file() {
                with_file(&path, || Ok(fs::remove_file(&path)?))?;
                sync_folder(&self.path)?;
            }
        }
        put_more()?;
        name_all(files)?;
        name_all(summary)
    }
}
