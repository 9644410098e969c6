//! Running sums of marginals, with their Monte Carlo errors by batch means, in 20 bytes each.
//!
//! Kept sweeps fall into batches that grow with the run, so the batches outlast any
//! autocorrelation that the run itself outlasts. With batch sums S of lengths n and overall mean
//! m, the variance of m is about Σ(S − nm)² / (N² − Σn²). Long batches weigh most in that sum,
//! so the short early ones do not bias it.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::io::archive::Archive;
use crate::machine::pages;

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
    close: Option<Close>,
}

#[derive(Debug, Clone, Copy)]
struct Close {
    length: f64,
    /// The sweeps, and Σn², before this batch.
    before: f64,
    squares: f64,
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

    /// Counts at most [`Batches::room`] more sweeps, and says if a settlement is due.
    pub fn keep(&mut self, sweeps: u64) -> Option<Settle> {
        self.kept += sweeps;
        (self.room() == 0).then(|| self.settle(self.kept == self.batch_end()))
    }

    /// Closes the last batch early, at the end of a run.
    pub fn finish(&mut self) -> Option<Settle> {
        (!self.is_closed()).then(|| self.settle(true))
    }

    fn settle(&mut self, close: bool) -> Settle {
        self.settled = self.kept;
        let close = close.then(|| {
            let before = std::mem::replace(&mut self.closed, self.kept);
            let length = (self.kept - before) as f64;
            let close = Close { length, before: before as f64, squares: self.squares };
            self.squares += length * length;
            close
        });
        Settle { close }
    }
}

/// One chain's sums for one state of one variable.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Tally {
    /// The sum over all settled sweeps.
    pub total: f64,
    /// Σ(S − nm)² over the closed batches.
    pub scatter: f32,
}

/// Many tallies, each with a pending sum that a sampler adds to.
pub struct Tallies {
    pub pending: Vec<f32>,
    total: Vec<f64>,
    /// The settled part of the open batch's sum.
    open: Vec<f32>,
    scatter: Vec<f32>,
    /// Σn(S − nm), which moves the scatter along when the mean moves.
    weighted_residual: Vec<f32>,
}

impl Tallies {
    pub fn new(len: usize) -> Self {
        Self {
            pending: pages::zeroed(len),
            total: pages::zeroed(len),
            open: pages::zeroed(len),
            scatter: pages::zeroed(len),
            weighted_residual: pages::zeroed(len),
        }
    }

    pub fn get(&self, index: usize) -> Tally {
        Tally { total: self.total[index], scatter: self.scatter[index] }
    }

    #[inline]
    pub fn persist(&mut self, index: usize, archive: &mut Archive<'_>) -> Result<()> {
        archive.value(&mut self.total[index])?;
        [&mut self.pending, &mut self.open, &mut self.scatter, &mut self.weighted_residual]
            .into_iter()
            .try_for_each(|sums| archive.value(&mut sums[index]))
    }

    pub fn persist_all(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        (0..self.total.len()).try_for_each(|index| self.persist(index, archive))
    }

    pub fn settle(&mut self, settle: &Settle) {
        self.settle_range(0..self.pending.len(), settle);
    }

    pub fn settle_range(&mut self, range: Range<usize>, settle: &Settle) {
        let sums = self.pending[range.clone()]
            .iter_mut()
            .zip(&mut self.total[range.clone()])
            .zip(&mut self.open[range.clone()]);
        let Some(Close { length, before, squares }) = settle.close else {
            for ((pending, total), open) in sums {
                *total += f64::from(*pending);
                *open += std::mem::take(pending);
            }
            return;
        };
        let (per_sweep, per_earlier) = ((before + length).recip(), before.max(1.0).recip());
        let (length32, squares) = (length as f32, squares as f32);
        let moments =
            self.scatter[range.clone()].iter_mut().zip(&mut self.weighted_residual[range]);
        for (((pending, total), open), (scatter, weighted_residual)) in sums.zip(moments) {
            *total += f64::from(*pending);
            let sum = f64::from(std::mem::take(open) + std::mem::take(pending));
            let mean = *total * per_sweep;
            let shift = (mean - (*total - sum) * per_earlier) as f32;
            let residual = (sum - length * mean) as f32;
            *scatter += shift * (shift * squares - 2.0 * *weighted_residual) + residual * residual;
            *weighted_residual += length32 * residual - shift * squares;
        }
    }
}

/// A probability pooled over chains.
#[derive(Debug, Clone, Copy)]
pub struct Estimate {
    pub mean: f64,
    /// Its Monte Carlo standard error. NaN with a single batch of a single chain.
    pub mcse: f64,
    /// The variance of the chains' own means. NaN with a single chain.
    pub spread: f64,
}

impl Estimate {
    /// From the variance of the mean that the batches give, and the spread of `count` chains.
    pub fn pooled(mean: f64, within: f64, spread: f64, count: f64) -> Self {
        // The batches give the steadier figure. The chains' spread takes over once it is more than
        // chance would make it, as it is when they are stuck apart.
        let (between, chance) = (spread / count, 1.0 + 4.0 * (2.0 / (count - 1.0)).sqrt());
        let trust_batches = within.is_finite() && (between.is_nan() || between <= chance * within);
        Self {
            mean: mean.clamp(0.0, 1.0),
            mcse: if trust_batches { within } else { between }.sqrt(),
            spread,
        }
    }

    /// The variance of a single draw of this state, but no less than that of a state of probability
    /// about 1 in 200. So a rare state that a few chains happen to visit raises no alarm.
    fn draw_variance(&self) -> f64 {
        const FLOOR: f64 = 0.005;
        (self.mean * (1.0 - self.mean) - self.spread.max(0.0)).max(FLOOR)
    }

    /// The potential scale reduction of the state's indicator.
    pub fn rhat(&self) -> f64 {
        (1.0 + self.spread / self.draw_variance()).sqrt()
    }

    /// The independent draws that would give this standard error.
    pub fn ess(&self) -> f64 {
        (self.mean * (1.0 - self.mean)).max(self.draw_variance()) / (self.mcse * self.mcse)
    }
}

/// Pools the chains' tallies of one state. All batches must be closed.
pub fn estimate(chains: &[Tally], batches: &Batches) -> Estimate {
    let (count, sweeps) = (chains.len() as f64, batches.closed as f64);
    let mean = chains.iter().map(|tally| tally.total).sum::<f64>() / (count * sweeps);
    let spread: f64 = chains.iter().map(|tally| (tally.total / sweeps - mean).powi(2)).sum();
    let scatter: f64 = chains.iter().map(|tally| f64::from(tally.scatter.max(0.0))).sum();

    let within = scatter / (count * count * (sweeps * sweeps - batches.squares));
    Estimate::pooled(mean, within, spread / (count - 1.0), count)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::lanes::random::Stream;

    #[test]
    fn streaming_sums_equal_the_two_pass_formula() {
        let mut rng = Stream::seed_from_u64(1);
        let (mut batches, mut tallies) = (Batches::default(), Tallies::new(1));
        let (mut sums, mut open) = (Vec::new(), (0.0, 0.0));
        for sweep in 0..20_000 {
            let value: f32 = rng.random::<f32>() * if sweep < 5000 { 0.5 } else { 1.0 };
            tallies.pending[0] += value;
            open = (open.0 + 1.0, open.1 + f64::from(value));
            if let Some(settle) = batches.keep(1) {
                tallies.settle(&settle);
            }
            if batches.is_closed() {
                sums.push(std::mem::take(&mut open));
            }
        }
        tallies.settle(&batches.finish().unwrap());
        sums.push(open);

        let mean = sums.iter().map(|batch| batch.1).sum::<f64>() / 20_000.0;
        let scatter: f64 = sums.iter().map(|(n, sum)| (sum - n * mean).powi(2)).sum();
        assert!((estimate(&[tallies.get(0)], &batches).mean - mean).abs() < 1e-6);
        assert!((f64::from(tallies.get(0).scatter) / scatter - 1.0).abs() < 1e-4);
    }
}
