//! What the verdict needs to know of each marginal. It is far less than the marginals take in
//! memory, so a large model has room for it beside its lists of factors.

use rayon::prelude::*;

use super::partition::Partition;
use super::sampler::Marginals;
use crate::estimate::{Batches, Estimate, Settle, Tally, pool_states};

const CHUNK: usize = 1 << 12;

/// NaN if the marginal is not estimated.
#[derive(Clone, Copy)]
pub struct Glance {
    /// The least probability of a state, over an even share.
    pub rarest: f32,
    /// The probability of being off the most probable state.
    pub uncertainty: f32,
}

impl Glance {
    const UNKNOWN: Self = Self { rarest: f32::NAN, uncertainty: f32::NAN };

    fn new(states: &[Estimate]) -> Self {
        let means = states.iter().map(|state| state.mean);
        let (least, most) = (means.clone().fold(1.0, f64::min), means.fold(0.0, f64::max));
        Self { rarest: (least * states.len() as f64) as f32, uncertainty: (1.0 - most) as f32 }
    }
}

/// At each of this many free variables, as they would be if the run ended here.
pub fn glances(partition: &Partition, variables: usize, batches: &Batches) -> Vec<Glance> {
    let (batches, settle) = batches.ended();
    let mut glances = vec![Glance::UNKNOWN; variables];
    glances.par_chunks_mut(CHUNK).enumerate().for_each(|(chunk, glances)| {
        let mut reader = EstimateReader::new(partition, &batches, settle);
        for (variable, glance) in ((chunk * CHUNK) as u32..).zip(glances) {
            let estimates = reader.read(variable);
            if !estimates.is_empty() {
                *glance = Glance::new(estimates);
            }
        }
    });
    glances
}

/// Reads the estimates of one free variable after another.
pub struct EstimateReader<'a> {
    partition: &'a Partition,
    batches: &'a Batches,
    settle: Option<Settle>,
    /// Of the variable that was read last: by summed state and chain, and by state.
    pub tallies: Vec<Tally>,
    pub estimates: Vec<Estimate>,
}

impl<'a> EstimateReader<'a> {
    /// `settle` closes the last of the batches.
    pub fn new(partition: &'a Partition, batches: &'a Batches, settle: Option<Settle>) -> Self {
        Self { partition, batches, settle, tallies: Vec::new(), estimates: Vec::new() }
    }

    /// By state. There are none if the variable is solved exactly, or is not estimated.
    pub fn read(&mut self, variable: u32) -> &[Estimate] {
        let (sampler, place) = self.partition.home(variable);
        self.tallies.clear();
        self.estimates.clear();
        if let Marginals::Estimated(estimator) = &sampler.marginals
            && estimator.estimates(place)
        {
            estimator.read(&sampler.chains, place, self.settle.as_ref(), &mut self.tallies);
            pool_states(&self.tallies, sampler.chains.len(), self.batches, &mut self.estimates);
        }
        &self.estimates
    }
}
