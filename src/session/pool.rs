//! Pools the chains' tallies into marginals over the model's own variables and states.

use std::ops::Range;

use rayon::prelude::*;

use super::partition::Partition;
use super::problem::Problem;
use super::sampler::Marginals;
use crate::chain::summed_states;
use crate::diagnostics::draws::variance;
use crate::diagnostics::verdict::Survey;
use crate::estimate::{Batches, Estimate, Settle, Tally, pool_binary, pool_tallies};
use crate::machine::pages;
use crate::model::{Lists, Reduced};

const CHUNK: usize = 1 << 12;

pub struct Pooled {
    pub marginals: Lists<f64>,
    pub errors: Vec<f32>,
    /// The variance across chains of each free variable's expected state, averaged.
    pub between_chain_variance: f64,
    pub survey: Survey,
}

/// The marginals as they would be if the run ended here.
pub fn pool_marginals(problem: &Problem, partition: &Partition, batches: &Batches) -> Pooled {
    let (model, (batches, settle)) = (&problem.model, batches.ended());
    let mut starts = pages::with_capacity(model.variable_count() + 1);
    starts.push(0);
    for &states in model.graph.cardinalities() {
        starts.push(starts[starts.len() - 1] + states);
    }
    let total = starts[model.variable_count()] as usize;
    let (mut marginals, mut errors) = (pages::zeroed::<f64>(total), pages::zeroed::<f32>(total));

    let (mut marginals_left, mut errors_left) = (&mut marginals[..], &mut errors[..]);
    let cut = |first: usize| {
        let variables = first..model.variable_count().min(first + CHUNK);
        let len = ..(starts[variables.end] - starts[first]) as usize;
        let (marginals, errors) = marginals_left
            .split_off_mut(len)
            .zip(errors_left.split_off_mut(len))
            .expect("the chunks add up to the whole");
        (variables, marginals, errors)
    };
    let chunks: Vec<_> = (0..model.variable_count()).step_by(CHUNK).map(cut).collect();
    let pool_chunk = |(variables, marginals, errors): (Range<usize>, &mut [f64], &mut [f32])| {
        let mut pooler = Pooler::new(problem, partition, &batches, settle);
        for variable in variables.clone() {
            let [first, end] =
                [variable, variable + 1].map(|v| (starts[v] - starts[variables.start]) as usize);
            pooler.add(variable, &mut marginals[first..end], &mut errors[first..end]);
        }
        (pooler.survey, pooler.variance, pooler.counted)
    };
    let parts: Vec<(Survey, f64, usize)> = chunks.into_par_iter().map(pool_chunk).collect();
    let join =
        |a: (Survey, f64, usize), b: (Survey, f64, usize)| (a.0.join(b.0), a.1 + b.1, a.2 + b.2);
    let (survey, variance, counted) = parts.into_iter().fold(Default::default(), join);
    Pooled {
        marginals: Lists::from_parts(starts, marginals),
        errors,
        between_chain_variance: variance / counted as f64,
        survey,
    }
}

/// Pools variable after variable.
struct Pooler<'a> {
    reduced: &'a Reduced,
    partition: &'a Partition,
    /// With the last one closed by `settle`.
    batches: &'a Batches,
    settle: Option<Settle>,
    survey: Survey,
    /// The between-chain variances of the free variables that are estimated, and their number.
    variance: f64,
    counted: usize,
    /// Of the variable in hand: by state and chain, by chain, and by state.
    tallies: Vec<Tally>,
    expected: Vec<f64>,
    estimates: Vec<Estimate>,
}

impl<'a> Pooler<'a> {
    fn new(
        problem: &'a Problem,
        partition: &'a Partition,
        batches: &'a Batches,
        settle: Option<Settle>,
    ) -> Self {
        Self {
            reduced: &problem.reduced,
            partition,
            batches,
            settle,
            survey: Survey::default(),
            variance: 0.0,
            counted: 0,
            tallies: Vec::new(),
            expected: vec![0.0; problem.seeds.len()],
            estimates: Vec::new(),
        }
    }

    /// Fills in a model variable's marginal and standard errors, which start as zeros.
    fn add(&mut self, variable: usize, marginal: &mut [f64], errors: &mut [f32]) {
        let Self { reduced, batches, tallies, expected, estimates, .. } = self;
        let entry = |state: u32| reduced.model_state(variable, state) as usize;
        let Some(free) = reduced.place(variable) else {
            marginal[entry(0)] = 1.0;
            return;
        };
        let (sampler, place) = self.partition.home(free);
        let estimator = match &sampler.marginals {
            Marginals::Estimated(estimator) => estimator,
            Marginals::Exact(exact) => {
                for (state, &probability) in (0..).zip(&exact[place as usize]) {
                    marginal[entry(state)] = probability;
                }
                self.counted += 1;
                return;
            }
        };
        if !estimator.estimates(place) {
            marginal.fill(f64::NAN);
            return;
        }

        tallies.clear();
        estimator.read(&sampler.chains, place, self.settle.as_ref(), tallies);
        expected.fill(0.0);
        estimates.clear();
        let states = reduced.graph.cardinality(free);
        for (state, chains) in summed_states(states).zip(tallies.chunks(expected.len())) {
            for (sum, tally) in expected.iter_mut().zip(chains) {
                *sum += (entry(state) - entry(0)) as f64 * tally.mean(batches.kept() as f64);
            }
            if states == 2 {
                estimates.extend(pool_binary(chains, batches));
            } else {
                estimates.push(pool_tallies(chains, batches));
            }
        }
        let total: f64 = estimates.iter().map(|estimate| estimate.mean).sum();
        for (state, estimate) in (0..).zip(&*estimates) {
            marginal[entry(state)] = estimate.mean / total;
            errors[entry(state)] = estimate.error();
        }
        self.counted += 1;
        self.variance += variance(expected);
        self.survey.add(variable, estimates);
    }
}
