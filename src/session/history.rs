//! What a run has done, over all its resumptions.

use super::pace::Pace;
use crate::diagnostics::Mixing;
use crate::error::{Result, ensure};
use crate::estimate::{Batches, Point, Trace};
use crate::io::archive::Archive;

#[derive(Clone)]
pub struct History {
    pub pace: Pace,
    pub batches: Batches,
    /// Its first columns are the chains' log-weights.
    pub trace: Trace,
    /// The seconds of sampling before the checkpoint that this run resumed from.
    earlier_seconds: f64,
}

impl History {
    pub fn new(pace: Pace, trace: Trace) -> Self {
        Self { pace, batches: Batches::default(), trace, earlier_seconds: 0.0 }
    }

    /// The time spent sampling.
    pub fn seconds(&self) -> f64 {
        self.earlier_seconds + self.pace.elapsed().as_secs_f64()
    }

    pub fn point(&self, values: Vec<f64>) -> Point {
        Point { sweep: self.pace.sweep, seconds: self.seconds(), values }
    }

    /// The diagnostics of the log-weight after burn-in.
    pub fn mixing(&self, chains: usize) -> Mixing {
        Mixing::of(&self.trace.columns(0..chains, self.pace.burn_in), self.trace.stride)
    }

    pub fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        let mut seconds = self.seconds();
        archive.value(&mut seconds)?;
        if archive.is_reading() {
            self.earlier_seconds = seconds;
        }
        self.pace.persist(archive)?;
        archive.json(&mut self.batches)?;
        ensure!(
            self.batches.is_sound() && self.batches.kept() == self.pace.kept(),
            "its counts disagree"
        );
        self.trace.persist(archive)
    }
}
