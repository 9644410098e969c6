//! The batches whose means give the Monte Carlo errors.
//!
//! Kept sweeps fall into batches that grow with the run, so the batches outlast any
//! autocorrelation that the run itself outlasts. With batch sums S of lengths n and overall mean
//! m, the variance of m is about Σ(S − nm)² / (N² − Σn²). Long batches weigh most in that sum,
//! so the short early ones do not bias it.

use serde::{Deserialize, Serialize};

const SHORTEST_BATCH: u64 = 32;
/// A batch is this fraction of the run before it, which keeps about 17 effective batches.
const GROWTH: u64 = 8;
/// Single-precision sums are settled before they lose digits.
const LONGEST_PENDING: u64 = 256;

/// Divides a chain's kept sweeps into batches. The division depends on nothing but their count.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Batches {
    /// Sweeps kept, settled, and in closed batches.
    kept: u64,
    settled: u64,
    closed: u64,
    /// Σn² over the closed batches.
    squares: f64,
}

/// An order to add the pending sweeps to the lasting sums.
#[derive(Debug, Clone, Copy)]
pub struct Settle {
    /// The sweeps that are pending.
    pub sweeps: u64,
    pub(super) close: Option<Close>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Close {
    pub length: f64,
    /// Σn² before this batch.
    pub squares: f64,
    /// One over the sweeps before this batch, if there are any, and over those to its end.
    pub per_earlier_sweep: f64,
    pub per_sweep: f64,
}

impl Batches {
    /// Whether these counts could have come from a run.
    pub fn is_sound(&self) -> bool {
        self.kept < 1 << 62
            && self.closed <= self.settled
            && self.settled <= self.kept
            && self.kept < self.batch_end().min(self.settled + LONGEST_PENDING)
    }

    pub fn kept(&self) -> u64 {
        self.kept
    }

    /// Whether every kept sweep is in a closed batch.
    pub fn is_closed(&self) -> bool {
        self.closed == self.kept
    }

    fn batch_end(&self) -> u64 {
        self.closed + SHORTEST_BATCH.max(self.closed / GROWTH)
    }

    /// The sweeps that may be kept before the next settlement.
    pub fn room(&self) -> u64 {
        self.batch_end().min(self.settled + LONGEST_PENDING) - self.kept
    }

    /// The sweeps in closed batches, and Σn² over those.
    pub(super) fn closed(&self) -> (f64, f64) {
        (self.closed as f64, self.squares)
    }

    /// Counts at most [`Batches::room`] more sweeps, and says if a settlement is due.
    pub fn keep(&mut self, sweeps: u64) -> Option<Settle> {
        self.kept += sweeps;
        if self.room() > 0 {
            return None;
        }
        Some(self.settle(self.kept == self.batch_end()))
    }

    /// What ending the run here would give: these batches with the last one closed early, and the
    /// settlement that does that, if one is needed.
    pub fn ended(&self) -> (Self, Option<Settle>) {
        let mut ended = self.clone();
        let settle = if self.is_closed() { None } else { Some(ended.settle(true)) };
        (ended, settle)
    }

    fn settle(&mut self, closes: bool) -> Settle {
        let sweeps = self.kept - self.settled;
        self.settled = self.kept;
        if !closes {
            return Settle { sweeps, close: None };
        }
        let length = (self.kept - self.closed) as f64;
        let close = Close {
            length,
            squares: self.squares,
            per_earlier_sweep: (self.closed.max(1) as f64).recip(),
            per_sweep: (self.kept as f64).recip(),
        };
        self.closed = self.kept;
        self.squares += length * length;
        Settle { sweeps, close: Some(close) }
    }
}
