//! One mini-batch chain, with running sums of its parameters over every iteration.

use super::batch::Batch;
use super::local_global::LocalGlobal;
use super::variates::Random;
use crate::diagnostics::{autocorrelation_time, draws};
use crate::error::Result;
use crate::io::archive::Archive;

pub struct BatchChain<M: LocalGlobal> {
    pub state: M::State,
    pub random: Random,
    pub values: Vec<f64>,
    /// Sums are of differences from the first kept values, which keeps their digits.
    origin: Vec<f64>,
    sums: Vec<f64>,
    squares: Vec<f64>,
    count: u64,
}

impl<M: LocalGlobal> BatchChain<M> {
    pub fn new(model: &M, parameters: usize, mut random: Random) -> Self {
        let (state, zeros) = (model.start(&mut random), vec![0.0; parameters]);
        let mut chain = Self {
            state,
            random,
            values: zeros.clone(),
            origin: zeros.clone(),
            sums: zeros.clone(),
            squares: zeros,
            count: 0,
        };
        model.parameters(&chain.state, &mut chain.values);
        chain
    }

    /// Updates each local variable once, in order, with global updates between the batches.
    pub fn sweep(&mut self, model: &M, batch: Batch, kept: bool) {
        let locals = model.local_count();
        let (size, globals) = batch.round(locals);
        for first in (0..locals.max(1)).step_by(size) {
            model.update_locals(&mut self.state, first..locals.min(first + size), &mut self.random);
            for _ in 0..globals {
                model.update_global(&mut self.state, &mut self.random);
                if kept {
                    self.tally(model);
                }
            }
        }
        if !kept {
            model.parameters(&self.state, &mut self.values);
        }
    }

    fn tally(&mut self, model: &M) {
        model.parameters(&self.state, &mut self.values);
        if self.count == 0 {
            self.origin.copy_from_slice(&self.values);
        }
        self.count += 1;
        for ((value, origin), (sum, square)) in
            self.values.iter().zip(&self.origin).zip(self.sums.iter_mut().zip(&mut self.squares))
        {
            *sum += value - origin;
            *square += (value - origin).powi(2);
        }
    }

    pub fn forget(&mut self) {
        self.sums.fill(0.0);
        self.squares.fill(0.0);
        self.count = 0;
    }

    /// The mean of a parameter over the kept iterations. NaN if there are none.
    pub fn mean(&self, parameter: usize) -> f64 {
        self.origin[parameter] + self.sums[parameter] / self.count as f64
    }

    pub fn variance(&self, parameter: usize) -> f64 {
        let count = self.count as f64;
        (self.squares[parameter] / count - (self.sums[parameter] / count).powi(2)).max(0.0)
    }

    pub fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.json(&mut self.state)?;
        archive.json(&mut self.random.0)?;
        archive.value(&mut self.count)?;
        [&mut self.values, &mut self.origin, &mut self.sums, &mut self.squares]
            .into_iter()
            .try_for_each(|list| archive.slice(list))
    }
}

/// The mean and the variance of a parameter, over all the chains.
pub fn moments<M: LocalGlobal>(chains: &[BatchChain<M>], parameter: usize) -> (f64, f64) {
    let mean = draws::mean(&Vec::from_iter(chains.iter().map(|chain| chain.mean(parameter))));
    let about_mean =
        |chain: &BatchChain<M>| chain.variance(parameter) + (chain.mean(parameter) - mean).powi(2);
    (mean, draws::mean(&Vec::from_iter(chains.iter().map(about_mean))))
}

/// The effective size of a sample of the given variance, from each chain's means over consecutive
/// stretches of one length. Thinned draws could show no more than their own number.
pub fn effective_size(stretches: &[Vec<f64>], variance: f64) -> Option<f64> {
    let (time, all) = (autocorrelation_time(stretches)?, stretches.concat());
    Some(variance * all.len() as f64 / (draws::variance(&all) * time))
        .filter(|size| size.is_finite() && variance > 0.0)
}

/// Means over stretches, from running means that are taken after the given numbers of sweeps.
pub fn stretches(sweeps: &[f64], means: &[f64]) -> Vec<f64> {
    let between = |(n, m): (&[f64], &[f64])| m[0] + (m[1] - m[0]) * n[1] / (n[1] - n[0]);
    sweeps.windows(2).zip(means.windows(2)).map(between).collect()
}
