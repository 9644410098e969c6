//! Where a run keeps its checkpoint and its draws, and what ties a checkpoint to its run.

use std::path::PathBuf;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use super::options::Options;
use crate::error::{Error, ErrorKind, Result, bail, with_file};
use crate::io::archive::Archive;
use crate::io::checkpoint;

pub struct Store {
    pub checkpoint: PathBuf,
    pub interval: Duration,
    pub resume: bool,
    /// The file for the draws, and the kept sweeps from one to the next.
    pub draws: Option<(PathBuf, u64)>,
}

/// The settings that a resumed run must share with its checkpoint, by the names that users know.
pub struct Identity(Map<String, Value>);

impl Identity {
    /// `own` has what is particular to the kind of run. Limits and threads may change freely.
    pub fn new(own: Value, options: &Options, chains: usize, store: &Store) -> Self {
        let shared = json!({
            "--seed": options.seed,
            "--rank": options.rank,
            "--chains": chains,
            "--burn-in": options.burn_in,
            "--save-draws with --thin": store.draws.as_ref().map(|draws| draws.1),
        });
        Self([own, shared].iter().filter_map(Value::as_object).flat_map(Clone::clone).collect())
    }

    /// A setting that a later release adds is null in an older checkpoint.
    pub fn persist(&self, archive: &mut Archive<'_>) -> Result<()> {
        let mut stored = self.0.clone();
        archive.json(&mut stored)?;
        for (key, value) in &self.0 {
            match stored.get(key).unwrap_or(&Value::Null) {
                old if old == value => {}
                _ if key == "model" => bail!("it is from another model, or other evidence or data"),
                Value::Null => bail!("it was made without {key}"),
                old => bail!("it was made with {key} {old}"),
            }
        }
        Ok(())
    }
}

impl Store {
    /// The checkpoint to resume from, if one is wanted and there.
    pub fn read(&self) -> Result<Option<Vec<u8>>> {
        let read = || with_file(&self.checkpoint, || Ok(std::fs::read(&self.checkpoint)?));
        (self.resume && self.checkpoint.exists()).then(read).transpose()
    }

    /// Checks a checkpoint and its identity, reads its preamble, and returns the rest of it.
    pub fn open<'a, T: Serialize + DeserializeOwned>(
        &self,
        bytes: &'a [u8],
        identity: &Identity,
        preamble: &mut T,
    ) -> Result<Archive<'a>> {
        let opened = checkpoint::open(bytes).and_then(|mut archive| {
            identity.persist(&mut archive).and_then(|()| archive.json(preamble)).map(|()| archive)
        });
        opened.map_err(|error| self.refusal(error))
    }

    /// A run has stopped on a signal, with its checkpoint written.
    pub fn interruption(&self, sweep: u64) -> Error {
        let cause = format!(
            "stopped by a signal at sweep {sweep}; go on from this checkpoint with --resume"
        );
        Error::of_kind(ErrorKind::Canceled, cause).in_file(&self.checkpoint)
    }

    pub fn refusal(&self, error: Error) -> Error {
        Error::new(format_args!(
            "cannot resume from this checkpoint: {error}. To start \
             again, replace --resume with --overwrite"
        ))
        .in_file(&self.checkpoint)
    }
}
