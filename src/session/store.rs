//! Where a run keeps its checkpoint and its draws, and what ties a checkpoint to its run.

use std::path::PathBuf;
use std::time::Duration;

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
#[derive(Clone)]
pub struct Identity(Map<String, Value>);

impl Identity {
    /// `own` has what is particular to the kind of run. Limits and threads may change freely.
    pub fn new(own: Value, options: &Options, chains: usize) -> Self {
        let shared = json!({
            "--seed": options.seed,
            "--rank": options.rank,
            "--chains": chains,
            "--burn-in": options.burn_in,
        });
        Self([own, shared].iter().filter_map(Value::as_object).flat_map(Clone::clone).collect())
    }

    /// A setting that a later release adds is null in an older checkpoint.
    fn check(&self, stored: &Map<String, Value>) -> Result<()> {
        for (key, value) in &self.0 {
            match stored.get(key).unwrap_or(&Value::Null) {
                old if old == value => {}
                _ if key == "model" => bail!("it is from another model, or other evidence or data"),
                Value::Null => bail!("it was made without {key}"),
                Value::Bool(true) => bail!("it was made with {key}"),
                old => bail!("it was made with {key} {old}"),
            }
        }
        Ok(())
    }
}

/// The part of a checkpoint that is read once there are chains to restore.
pub struct Saved {
    pub version: u32,
    file: Vec<u8>,
    unread: usize,
}

impl Saved {
    pub fn bytes(&self) -> &[u8] {
        &self.file[self.file.len() - self.unread..]
    }
}

impl Store {
    /// Opens the checkpoint, if one is wanted and there, and checks that it is of this run. Returns
    /// what the run had decided before it made its chains, and the rest.
    pub fn open<D: DeserializeOwned>(
        &self,
        identity: impl FnOnce(Option<&D>) -> Identity,
    ) -> Result<Option<(D, Saved)>> {
        if !self.resume || !self.checkpoint.exists() {
            return Ok(None);
        }
        let file = with_file(&self.checkpoint, || Ok(std::fs::read(&self.checkpoint)?))?;
        let read = || -> Result<(D, u32, usize)> {
            let (version, bytes) = checkpoint::open(&file)?;
            let mut archive = Archive::Reading(bytes);
            // Another kind of run has other decisions, and its identity says so more clearly.
            let (stored, decisions) = (archive.read_json()?, archive.read_json());
            self.with_thinning(identity(decisions.as_ref().ok())).check(&stored)?;
            Ok((decisions?, version, archive.unread()))
        };
        let (decisions, version, unread) = read().map_err(|error| self.refusal(error))?;
        Ok(Some((decisions, Saved { version, file, unread })))
    }

    /// Writes a checkpoint that [`Store::open`] will read. `persist` writes the decisions
    /// as JSON, and then the rest.
    pub fn save(
        &self,
        identity: Identity,
        persist: impl FnOnce(&mut Archive<'_>) -> Result<()>,
    ) -> Result<()> {
        checkpoint::write(&self.checkpoint, |archive| {
            archive.write_json(&self.with_thinning(identity).0)?;
            persist(archive)
        })
    }

    fn with_thinning(&self, mut identity: Identity) -> Identity {
        let thin = self.draws.as_ref().map(|draws| draws.1);
        identity.0.insert("--save-draws with --thin".into(), thin.into());
        identity
    }

    /// A run has stopped on a signal, with its checkpoint written. `place` says how far it came.
    pub fn interruption(&self, place: &str) -> Error {
        let cause =
            format!("stopped by a signal at {place}; go on from this checkpoint with --resume");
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
