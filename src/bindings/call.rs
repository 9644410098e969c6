//! Work on threads that are kept from call to call, since starting them costs more than a small run.
//!
//! A forked child has its parent's pools, but none of their threads. So every pool knows its
//! process, and no call touches rayon's global pool, which does not.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::error::{Result, ensure};
use crate::machine::{CancelToken, Placement, Workers, allowed_cpus};
use crate::session::{Context, Options, Progress};

const MOST_IDLE: usize = 4;

/// Nobody waits for this lock, because a fork may have left it held for good.
static IDLE: Mutex<Vec<Pool>> = Mutex::new(Vec::new());

#[derive(Clone)]
struct Pool {
    terms: PoolTerms,
    workers: Arc<Workers>,
}

#[derive(Clone, PartialEq)]
struct PoolTerms {
    process: u32,
    threads: Option<usize>,
    placement: Placement,
    /// Of the thread that started it.
    cpus: Option<Vec<usize>>,
}

impl Pool {
    fn is_inherited(&self) -> bool {
        self.terms.process != std::process::id()
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        if self.is_inherited() {
            // Stopping its threads would take locks that they may have held at the fork.
            std::mem::forget(self.workers.clone());
        }
    }
}

/// Workers for one caller, who gives them one call at a time.
pub struct Lease {
    pool: Pool,
    is_reusable: bool,
}

impl Lease {
    /// With the options' threads and placement.
    pub fn new(options: &Options) -> Result<Self> {
        let &Options { threads, placement, .. } = options;
        let terms =
            PoolTerms { process: std::process::id(), threads, placement, cpus: allowed_cpus() };
        if let Ok(mut idle) = IDLE.try_lock()
            && let Some(found) = idle.iter().rposition(|pool| pool.terms == terms)
        {
            return Ok(Self { pool: idle.remove(found), is_reusable: true });
        }
        Ok(Self {
            pool: Pool { terms, workers: Context::new(options)?.workers },
            is_reusable: true,
        })
    }

    /// Starts the clock, and the work.
    pub fn start<T: Send + 'static>(
        &self,
        monitor: &Arc<Monitor>,
        work: impl FnOnce(Context<'static>) -> T + Send + 'static,
    ) -> Call<T> {
        let (watcher, listener) = (monitor.clone(), monitor.clone());
        let context = Context {
            cancel: monitor.cancel.clone(),
            on_progress: Box::new(move |progress| watcher.news().progress = Some(*progress)),
            on_note: Box::new(move |note| listener.note(note)),
            ..Context::on(self.pool.workers.clone())
        };
        let (sender, outcome) = mpsc::channel();
        self.pool.workers.spawn(move || {
            // The caller may have stopped waiting.
            let _ = sender.send(catch_unwind(AssertUnwindSafe(|| work(context))));
        });
        Call { outcome }
    }

    /// Fails if the workers stayed behind in a parent process.
    pub fn check_process(&self) -> Result<()> {
        ensure!(
            !self.pool.is_inherited(),
            "a session cannot be used in a forked child: start a new one there"
        );
        Ok(())
    }

    /// For workers that are still busy, or that a panic has passed through. They end by themselves.
    pub fn retire(&mut self) {
        self.is_reusable = false;
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if self.is_reusable
            && let Ok(mut idle) = IDLE.try_lock()
        {
            if idle.len() == MOST_IDLE {
                idle.remove(0);
            }
            idle.push(self.pool.clone());
        }
    }
}

pub struct Call<T> {
    outcome: Receiver<std::thread::Result<T>>,
}

impl<T> Call<T> {
    /// What the work returned, or the message of its panic. `None` if it is not over in time.
    pub fn wait(&mut self, patience: Duration) -> Option<Result<T, String>> {
        let outcome = self.outcome.recv_timeout(patience).ok()?;
        Some(outcome.map_err(|payload| match payload.downcast::<String>() {
            Ok(message) => *message,
            Err(payload) => payload.downcast_ref::<&str>().copied().unwrap_or_default().into(),
        }))
    }
}

/// What passes between a call and its caller while it runs.
#[derive(Default)]
pub struct Monitor {
    pub cancel: CancelToken,
    news: Mutex<News>,
}

#[derive(Default)]
struct News {
    progress: Option<Progress>,
    /// Of a call that is several runs, in place of the fraction of the one in hand.
    fraction: Option<f64>,
    notes: Vec<String>,
}

impl Monitor {
    fn news(&self) -> MutexGuard<'_, News> {
        self.news.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// For the next call.
    pub fn reset(&self) {
        self.cancel.reset();
        *self.news() = News::default();
    }

    /// `None` during set-up.
    pub fn progress(&self) -> Option<Progress> {
        let news = self.news();
        news.progress.map(|own| Progress { fraction: news.fraction.unwrap_or(own.fraction), ..own })
    }

    pub fn take_notes(&self) -> Vec<String> {
        std::mem::take(&mut self.news().notes)
    }

    pub(super) fn note(&self, note: &str) {
        self.news().notes.push(note.into());
    }

    pub(super) fn set_fraction(&self, fraction: f64) {
        self.news().fraction = Some(fraction);
    }
}
