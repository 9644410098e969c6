//! What a run gets from the program around it.

use std::sync::Arc;
use std::time::Instant;

use super::options::Options;
use super::store::Store;
use crate::error::Result;
use crate::machine::{CancelToken, Workers, limits};

/// How far a session has come.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Progress {
    /// The way to the nearest limit, from 0 to 1. A run that stops by itself may end sooner.
    pub fraction: f64,
    /// The sweeps of each chain so far, burn-in included.
    pub sweep: u64,
    /// Whether the latest sweeps were burn-in.
    pub burning_in: bool,
    /// The single-variable updates of all chains so far.
    pub updates: u64,
}

pub type Callback<'a, T> = Box<dyn FnMut(&T) + Send + 'a>;

#[allow(missing_docs, reason = "the bindings only pass it on")]
pub struct Context<'a> {
    pub workers: Arc<Workers>,
    /// When the time limit started to count.
    pub started: Instant,
    pub cancel: CancelToken,
    pub store: Option<Store>,
    pub on_progress: Callback<'a, Progress>,
    /// Hears lines for a person: what was chosen, and warnings.
    pub on_note: Callback<'a, str>,
}

impl Context<'_> {
    /// Starts the clock and new workers. Nothing is heard or stored.
    pub fn new(options: &Options) -> Result<Self> {
        let started = Instant::now();
        let threads = options.threads.unwrap_or_else(limits::default_threads);
        Ok(Self { started, ..Self::on(Workers::placed(threads, options.placement)?.into()) })
    }

    /// The same on workers that are there already.
    pub fn on(workers: Arc<Workers>) -> Self {
        Self {
            workers,
            started: Instant::now(),
            cancel: CancelToken::new(),
            store: None,
            on_progress: Box::new(|_| ()),
            on_note: Box::new(|_| ()),
        }
    }

    pub(crate) fn note(&mut self, message: &str) {
        (self.on_note)(message);
    }
}
