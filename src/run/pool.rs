//! Pools the chains' tallies into marginals over the model's own variables and states.

use rayon::prelude::*;

use crate::diagnostics::{Batches, Tally, estimate};
use crate::model::{Lists, Model, Reduced};
use crate::pages;
use crate::sampler::Sampler;

const CHUNK: usize = 1 << 12;

pub struct Pooled {
    pub marginals: Lists<f64>,
    pub errors: Vec<f32>,
    /// The variance across chains of each free variable's expected state, averaged.
    pub between_chain_variance: f64,
}

impl Pooled {
    /// The largest standard error. `None` if the run is too short to have them.
    pub fn max_mcse(&self) -> Option<f64> {
        let largest = |most: f32, &error: &f32| error.is_finite().then_some(most.max(error));
        self.errors.iter().try_fold(0.0, largest).map(f64::from)
    }
}

pub fn pool(
    model: &Model,
    reduced: &Reduced,
    sampler: &dyn Sampler,
    chains: usize,
    batches: &Batches,
) -> Pooled {
    let mut starts = pages::with_capacity(model.variable_count() + 1);
    starts.push(0);
    for &states in model.graph.cardinalities() {
        starts.push(starts[starts.len() - 1] + states);
    }
    let total = starts[model.variable_count()] as usize;
    let (mut marginals, mut errors) = (pages::zeroed::<f64>(total), pages::zeroed::<f32>(total));

    let (mut marginals_left, mut errors_left) = (&mut marginals[..], &mut errors[..]);
    let chunks: Vec<_> = (0..model.variable_count())
        .step_by(CHUNK)
        .map(|first| {
            let variables = first..model.variable_count().min(first + CHUNK);
            let len = ..(starts[variables.end] - starts[first]) as usize;
            (variables, marginals_left.split_off_mut(len).zip(errors_left.split_off_mut(len)))
        })
        .collect();
    let variances: Vec<f64> = chunks
        .into_par_iter()
        .map(|(variables, slices)| {
            let (marginals, errors) = slices.expect("the chunks add up to the whole");
            let mut tallies = vec![Tally::default(); chains];
            let mut expected = vec![0.0; chains];
            let mut variance = 0.0;
            for variable in variables.clone() {
                let first = (starts[variable] - starts[variables.start]) as usize;
                let value = |state: u32| reduced.model_state(variable, state);
                let entry = |state: u32| first + value(state) as usize;
                let Some(place) = reduced.place(variable) else {
                    marginals[entry(0)] = 1.0;
                    continue;
                };
                if let Some(exact) = sampler.exact_marginal(place) {
                    (0..).zip(exact).for_each(|(state, &p)| marginals[entry(state)] = p);
                    continue;
                }
                let states = reduced.graph.cardinality(place) as u32;
                expected.fill(0.0);
                for state in u32::from(states == 2)..states {
                    for (chain, (tally, sum)) in tallies.iter_mut().zip(&mut expected).enumerate() {
                        *tally = sampler.tally(chain, place, state);
                        *sum += f64::from(value(state) - value(0)) * tally.total;
                    }
                    let pooled = estimate(&tallies, batches);
                    (marginals[entry(state)], errors[entry(state)]) =
                        (pooled.mean, pooled.mcse as f32);
                }
                if states == 2 {
                    (marginals[entry(0)], errors[entry(0)]) =
                        (1.0 - marginals[entry(1)], errors[entry(1)]);
                } else {
                    let marginal = &mut marginals[first..=entry(states - 1)];
                    let total: f64 = marginal.iter().sum();
                    marginal.iter_mut().for_each(|probability| *probability /= total);
                }
                variance += sample_variance(&expected) / (batches.kept() as f64).powi(2);
            }
            variance
        })
        .collect();
    let between_chain_variance =
        variances.iter().sum::<f64>() / reduced.graph.variable_count() as f64;
    Pooled { marginals: Lists::from_parts(starts, marginals), errors, between_chain_variance }
}

fn sample_variance(values: &[f64]) -> f64 {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (values.len() as f64 - 1.0)
}
