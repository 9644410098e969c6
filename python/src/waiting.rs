//! Waits for a call without the GIL. Now and then it takes that back, to show the call's progress
//! and to let Python handle its signals.

use std::sync::Arc;
use std::time::Duration;

use heatbath::Options;
use heatbath::bindings::{Call, Context, Lease, Monitor};
use pyo3::prelude::*;

use crate::convert::{Error, exception};

const POLL: Duration = Duration::from_millis(50);
/// A canceled call has this long to end, if nothing is wanted back from it. Readers and planners do
/// not look at the token, and are then left to end by themselves.
const GRACE: Duration = Duration::from_millis(200);

/// A `heatbath._progress.Watcher`.
pub type Watcher<'py> = Bound<'py, PyAny>;

/// Runs `work` on workers of its own, as the options place them.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    options: &Options,
    watcher: Option<&Watcher<'_>>,
    work: impl FnOnce(Context<'static>) -> heatbath::Result<T> + Send + 'static,
) -> PyResult<T> {
    Crew::new(options)?.run(py, watcher, work)
}

/// Workers, and the means to watch them.
pub struct Crew {
    pub lease: Lease,
    pub monitor: Arc<Monitor>,
}

impl Crew {
    pub fn new(options: &Options) -> PyResult<Self> {
        Ok(Self { lease: Lease::new(options).map_err(exception)?, monitor: Arc::default() })
    }

    pub fn run<T: Send + 'static>(
        &mut self,
        py: Python<'_>,
        watcher: Option<&Watcher<'_>>,
        work: impl FnOnce(Context<'static>) -> heatbath::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let mut call = self.lease.start(&self.monitor, work);
        match self.watch(py, &mut call, watcher) {
            Ok(outcome) => {
                let result = self.unless_panicked(outcome)?.map_err(exception)?;
                self.pass_notes(watcher)?;
                Ok(result)
            }
            Err(interruption) => {
                self.monitor.cancel.cancel();
                if !matches!(py.detach(|| call.wait(GRACE)), Some(Ok(_))) {
                    self.lease.retire();
                }
                Err(interruption)
            }
        }
    }

    /// Lends what is in `home` to `work`. It comes back even after an interruption, but not after a
    /// second one, or a panic.
    pub fn lend<S: Send + 'static, T: Send + 'static>(
        &mut self,
        py: Python<'_>,
        home: &mut Option<S>,
        watcher: Option<&Watcher<'_>>,
        work: impl FnOnce(&mut S, &Monitor) -> heatbath::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        self.lease.check_process().map_err(exception)?;
        let Some(mut lent) = home.take() else {
            return Err(Error::new_err("the session was abandoned in an earlier call"));
        };
        self.monitor.reset();
        let monitor = self.monitor.clone();
        let mut call = self.lease.start(&self.monitor, move |_| (work(&mut lent, &monitor), lent));
        let (outcome, interruption) = match self.watch(py, &mut call, watcher) {
            Ok(outcome) => (outcome, None),
            Err(interruption) => {
                self.monitor.cancel.cancel();
                let outcome =
                    self.watch(py, &mut call, None).inspect_err(|_| self.lease.retire())?;
                (outcome, Some(interruption))
            }
        };
        let (result, lent) = self.unless_panicked(outcome)?;
        *home = Some(lent);
        if let Some(interruption) = interruption {
            return Err(interruption);
        }
        self.pass_notes(watcher)?;
        result.map_err(exception)
    }

    /// Fails with whatever a signal handler or the watcher raises.
    fn watch<T: Send>(
        &self,
        py: Python<'_>,
        call: &mut Call<T>,
        watcher: Option<&Watcher<'_>>,
    ) -> PyResult<Result<T, String>> {
        loop {
            if let Some(outcome) = py.detach(|| call.wait(POLL)) {
                return Ok(outcome);
            }
            py.check_signals()?;
            if let Some(watcher) = watcher {
                let progress = self.monitor.progress();
                let figures =
                    progress.map(|own| (own.fraction, own.sweep, own.burning_in, own.updates));
                watcher.call_method1("show", (figures,))?;
            }
        }
    }

    fn unless_panicked<T>(&mut self, outcome: Result<T, String>) -> PyResult<T> {
        outcome.map_err(|message| {
            self.lease.retire();
            Error::new_err(format!("this is a bug in heatbath, and worth a report: {message}"))
        })
    }

    fn pass_notes(&self, watcher: Option<&Watcher<'_>>) -> PyResult<()> {
        if let Some(watcher) = watcher {
            for note in self.monitor.take_notes() {
                watcher.call_method1("hear", (note,))?;
            }
        }
        Ok(())
    }
}
