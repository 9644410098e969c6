//! Lasting sums of marginals, with the scatter of their batch means, in 20 bytes each.

use std::ops::Range;

use fearless_simd::{Level, dispatch};
use rayon::prelude::*;

use super::batches::{Close, Settle};
use crate::chain::EMPTY_SUM;
use crate::error::Result;
use crate::io::archive::Archive;
use crate::lanes::simd;
use crate::machine::pages;

/// One chain's sums for one state of one variable.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Tally {
    /// The sum over all settled sweeps. If it has a minus sign, it is what that sum lacks of their
    /// number.
    total: f64,
    /// The root of Σ(S − nm)² over the closed batches. The square would underflow in a tail.
    pub scatter: f32,
}

impl Tally {
    /// The state's probability, if this many sweeps are settled.
    #[inline]
    pub fn mean(self, sweeps: f64) -> f64 {
        f64::from(self.is_of_complement()) + self.total / sweeps
    }

    /// Whether it is the probability of being at any other state that has all its digits.
    #[inline]
    pub fn is_of_complement(self) -> bool {
        self.total.is_sign_negative()
    }

    /// The tally of being at any other state.
    #[inline]
    pub fn complement(self) -> Self {
        Self { total: -self.total, ..self }
    }

    /// The tally of state 1 of a binary variable, from a tally for each state.
    pub fn of_binary([zero, one]: [Self; 2]) -> Self {
        if zero.total < one.total { zero.complement() } else { one }
    }
}

/// Many tallies. Each takes in the pending sum of a few sweeps at a time.
pub struct Tallies {
    total: Vec<f64>,
    /// The settled part of the open batch's sum.
    open: Vec<f32>,
    scatter: Vec<f32>,
    /// Σn(S − nm), which moves the scatter along when the mean moves.
    weighted_residual: Vec<f32>,
    level: Level,
}

impl Tallies {
    pub fn new(len: usize) -> Self {
        Self {
            total: pages::zeroed(len),
            open: pages::zeroed(len),
            scatter: pages::zeroed(len),
            weighted_residual: pages::zeroed(len),
            level: simd::level(),
        }
    }

    pub fn len(&self) -> usize {
        self.total.len()
    }

    pub fn is_blank(&self) -> bool {
        self.total.iter().all(|&total| total == 0.0)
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

    /// Takes in some of the pending sums, which are one to a tally, and empties them.
    pub fn settle(&mut self, range: Range<usize>, pending: &mut [f32], settle: &Settle) {
        let part = TallyPart {
            pending: &mut pending[range.clone()],
            total: &mut self.total[range.clone()],
            open: &mut self.open[range.clone()],
            scatter: &mut self.scatter[range.clone()],
            weighted_residual: &mut self.weighted_residual[range],
        };
        part.settle(self.level, settle);
    }

    /// The same for all of them, on all workers if they are many.
    pub fn settle_in_parallel(&mut self, pending: &mut [f32], settle: &Settle) {
        const PART: usize = 1 << 16;
        let parts = (
            pending.par_chunks_mut(PART),
            self.total.par_chunks_mut(PART),
            self.open.par_chunks_mut(PART),
            self.scatter.par_chunks_mut(PART),
            self.weighted_residual.par_chunks_mut(PART),
        );
        parts.into_par_iter().for_each(|(pending, total, open, scatter, weighted_residual)| {
            TallyPart { pending, total, open, scatter, weighted_residual }
                .settle(self.level, settle);
        });
    }

    #[inline]
    pub fn persist(&mut self, index: usize, archive: &mut Archive<'_>) -> Result<()> {
        archive.value(&mut self.total[index])?;
        archive.value(&mut self.open[index])?;
        // The minus sign tells the root from the square, which versions 1 and 2 hold here.
        let mut stored = -self.scatter[index];
        archive.value(&mut stored)?;
        self.scatter[index] = if stored > 0.0 { stored.sqrt() } else { stored.abs() };
        archive.value(&mut self.weighted_residual[index])
    }
}

/// Some tallies, with their pending sums.
struct TallyPart<'a> {
    pending: &'a mut [f32],
    total: &'a mut [f64],
    open: &'a mut [f32],
    scatter: &'a mut [f32],
    weighted_residual: &'a mut [f32],
}

impl TallyPart<'_> {
    fn settle(self, level: Level, settle: &Settle) {
        let Self { pending, total, open, scatter, weighted_residual } = self;
        dispatch!(level, _ => {
            take_in(pending, total, open);
            if let Some(close) = settle.close {
                close_batch(&close, total, open, scatter, weighted_residual);
            }
        });
    }
}

#[inline(always)]
fn take_in(pending: &mut [f32], total: &mut [f64], open: &mut [f32]) {
    for ((pending, total), open) in pending.iter_mut().zip(total).zip(open) {
        *total += f64::from(*pending);
        *open += *pending;
        *pending = EMPTY_SUM.copysign(*pending);
    }
}

#[inline(always)]
fn close_batch(
    close: &Close,
    total: &[f64],
    open: &mut [f32],
    scatter: &mut [f32],
    weighted_residual: &mut [f32],
) {
    let moments = scatter.iter_mut().zip(weighted_residual);
    for ((&total, open), (scatter, weighted_residual)) in total.iter().zip(open).zip(moments) {
        add_batch(close, total, std::mem::take(open), scatter, weighted_residual);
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
    let (batch, weighted) = (f64::from(batch), f64::from(*weighted_residual));
    let mean = total * close.per_sweep;
    let shift = mean - (total - batch) * close.per_earlier_sweep;
    let residual = batch - close.length * mean;
    let growth = shift * (shift * close.squares - 2.0 * weighted) + residual * residual;
    *scatter = (f64::from(*scatter).powi(2) + growth).abs().sqrt() as f32;
    *weighted_residual = (weighted + close.length * residual - shift * close.squares) as f32;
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
        assert!((f64::from(tally.scatter).powi(2) / scatter - 1.0).abs() < 1e-4);
    }
}
