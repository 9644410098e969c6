//! Lasting sums of marginals, with the scatter of their batch means, in 20 bytes each.

use std::ops::Range;

use super::batches::{Close, Settle};
use crate::error::Result;
use crate::io::archive::Archive;
use crate::machine::pages;

/// One chain's sums for one state of one variable.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Tally {
    /// The sum over all settled sweeps.
    pub total: f64,
    /// Σ(S − nm)² over the closed batches.
    pub scatter: f32,
}

/// Many tallies. Each takes in the pending sum of a few sweeps at a time.
pub struct Tallies {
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
            total: pages::zeroed(len),
            open: pages::zeroed(len),
            scatter: pages::zeroed(len),
            weighted_residual: pages::zeroed(len),
        }
    }

    pub fn len(&self) -> usize {
        self.total.len()
    }

    /// A tally as it would be after a settlement with this pending sum. Nothing is changed.
    #[inline]
    pub fn get(&self, index: usize, pending: f32, settle: Option<&Settle>) -> Tally {
        let mut tally = Tally { total: self.total[index], scatter: self.scatter[index] };
        let Some(settle) = settle else { return tally };
        tally.total += f64::from(pending);
        if let Some(close) = &settle.close {
            let (batch, mut residual) = (self.open[index] + pending, self.weighted_residual[index]);
            add_batch(close, tally.total, batch, &mut tally.scatter, &mut residual);
        }
        tally
    }

    /// Takes in some of the pending sums, which are one to a tally, and clears them.
    pub fn settle(&mut self, range: Range<usize>, pending: &mut [f32], settle: &Settle) {
        let pending = &mut pending[range.clone()];
        let (total, open) = (&mut self.total[range.clone()], &mut self.open[range.clone()]);
        let sums = pending.iter_mut().zip(total).zip(open);
        let Some(close) = settle.close else {
            for ((pending, total), open) in sums {
                *total += f64::from(*pending);
                *open += std::mem::take(pending);
            }
            return;
        };
        let moments =
            self.scatter[range.clone()].iter_mut().zip(&mut self.weighted_residual[range]);
        for (((pending, total), open), (scatter, weighted_residual)) in sums.zip(moments) {
            *total += f64::from(*pending);
            let batch = std::mem::take(open) + std::mem::take(pending);
            add_batch(&close, *total, batch, scatter, weighted_residual);
        }
    }

    #[inline]
    pub fn persist(&mut self, index: usize, archive: &mut Archive<'_>) -> Result<()> {
        archive.value(&mut self.total[index])?;
        archive.value(&mut self.open[index])?;
        archive.value(&mut self.scatter[index])?;
        archive.value(&mut self.weighted_residual[index])
    }
}

/// Brings the two moments up to date with one more batch, whose sum is already in `total`.
#[inline(always)]
fn add_batch(
    close: &Close,
    total: f64,
    batch: f32,
    scatter: &mut f32,
    weighted_residual: &mut f32,
) {
    let (batch, squares) = (f64::from(batch), close.squares as f32);
    let mean = total * close.per_sweep;
    let earlier_mean = (total - batch) * close.per_earlier_sweep;
    let shift = (mean - earlier_mean) as f32;
    let residual = (batch - close.length * mean) as f32;
    *scatter += shift * (shift * squares - 2.0 * *weighted_residual) + residual * residual;
    *weighted_residual += close.length as f32 * residual - shift * squares;
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::estimate::{Batches, pool_tallies};
    use crate::lanes::random::Stream;

    #[test]
    fn streaming_sums_equal_the_two_pass_formula() {
        let mut rng = Stream::seed_from_u64(1);
        let (mut batches, mut tallies, mut pending) = (Batches::default(), Tallies::new(1), [0.0]);
        let (mut sums, mut open) = (Vec::new(), (0.0, 0.0));
        for sweep in 0..20_000 {
            let value: f32 = rng.random::<f32>() * if sweep < 5000 { 0.5 } else { 1.0 };
            pending[0] += value;
            open = (open.0 + 1.0, open.1 + f64::from(value));
            if let Some(settle) = batches.keep(1) {
                tallies.settle(0..1, &mut pending, &settle);
            }
            if batches.is_closed() {
                sums.push(std::mem::take(&mut open));
            }
        }
        let (batches, settle) = batches.ended();
        let tally = tallies.get(0, pending[0], Some(&settle.unwrap()));
        sums.push(open);

        let mean = sums.iter().map(|batch| batch.1).sum::<f64>() / 20_000.0;
        let scatter: f64 = sums.iter().map(|(n, sum)| (sum - n * mean).powi(2)).sum();
        assert!((pool_tallies(&[tally], &batches).mean - mean).abs() < 1e-6);
        assert!((f64::from(tally.scatter) / scatter - 1.0).abs() < 1e-4);
    }
}
