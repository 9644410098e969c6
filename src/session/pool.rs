//! Pools the chains' tallies into marginals over the model's own variables and states.

use std::ops::Range;

use rayon::prelude::*;

use super::glance::EstimateReader;
use super::partition::Partition;
use super::problem::Problem;
use super::sampler::Marginals;
use crate::chain::summed_states;
use crate::diagnostics::draws::variance;
use crate::diagnostics::verdict::Survey;
use crate::estimate::{Batches, Settle};
use crate::machine::pages;
use crate::model::{Lists, Reduced};

const CHUNK: usize = 1 << 12;

/// Some of the model's variables, and the room for their probabilities and errors.
type Chunk<'a> = (Range<usize>, &'a mut [f64], &'a mut [f32]);

pub struct Pooled {
    pub marginals: Lists<f64>,
    pub errors: Vec<f32>,
    /// The variance across chains of each free variable's expected state, averaged.
    pub between_chain_variance: f64,
    pub survey: Survey,
}

/// The largest mean Hellinger error of a component.
fn worst_component(components: &Lists<u32>, hellingers: &[f32]) -> f64 {
    let mean = |component: &[u32]| {
        let errors = component.iter().map(|&variable| f64::from(hellingers[variable as usize]));
        let known = errors.filter(|error| !error.is_nan());
        known.clone().sum::<f64>() / known.count().max(1) as f64
    };
    components.iter().map(mean).fold(0.0, f64::max)
}

/// The marginals as they would be if the run ended here. Unless they `are_kept`, they and their
/// errors are left empty, and take no memory.
pub fn pool_marginals(
    problem: &Problem,
    partition: &Partition,
    batches: &Batches,
    are_kept: bool,
) -> Pooled {
    let (model, (batches, settle)) = (&problem.model, batches.ended());
    let cardinalities = model.graph.cardinalities();
    let states_in = |variables: &Range<usize>| -> usize {
        cardinalities[variables.clone()].iter().map(|&states| states as usize).sum()
    };
    let total = if are_kept { model.graph.state_count() } else { 0 };
    let (mut marginals, mut errors) = (pages::zeroed::<f64>(total), pages::zeroed::<f32>(total));

    let (mut marginals_left, mut errors_left) = (&mut marginals[..], &mut errors[..]);
    let cut = |first: usize| {
        let variables = first..model.variable_count().min(first + CHUNK);
        let len = ..if are_kept { states_in(&variables) } else { 0 };
        let (marginals, errors) = marginals_left
            .split_off_mut(len)
            .zip(errors_left.split_off_mut(len))
            .expect("the chunks add up to the whole");
        (variables, marginals, errors)
    };
    let chunks: Vec<_> = (0..model.variable_count()).step_by(CHUNK).map(cut).collect();
    let mut hellingers = vec![f32::NAN; model.variable_count()];
    let pool_chunk = |((variables, marginals, errors), hellingers): (Chunk<'_>, &mut [f32])| {
        let mut pooler = Pooler::new(problem, partition, &batches, settle);
        let spare = if are_kept { 0 } else { states_in(&variables) };
        let (mut spare_marginals, mut spare_errors) = (vec![0.0; spare], vec![0.0; spare]);
        let (marginals, errors) = if are_kept {
            (marginals, errors)
        } else {
            (&mut spare_marginals[..], &mut spare_errors[..])
        };
        let mut first = 0;
        for (variable, hellinger) in variables.zip(hellingers) {
            let end = first + cardinalities[variable] as usize;
            *hellinger = pooler.add(variable, &mut marginals[first..end], &mut errors[first..end]);
            first = end;
        }
        (pooler.survey, pooler.variance, pooler.counted)
    };
    let parts: Vec<_> =
        chunks.into_par_iter().zip(hellingers.par_chunks_mut(CHUNK)).map(pool_chunk).collect();
    let (mut survey, mut variance, mut counted) = (Survey::default(), 0.0, 0);
    for (own_survey, own_variance, own_counted) in parts {
        survey = survey.join(own_survey);
        variance += own_variance;
        counted += own_counted;
    }
    // Free variables are numbered in the model's order.
    let mut are_free = (0..).map(|variable| problem.reduced.place(variable).is_some());
    hellingers.retain(|_| are_free.next() == Some(true));
    if !partition.is_exact() {
        survey.component_hellinger = worst_component(problem.facts.components(), &hellingers);
    }
    let mut starts = vec![0];
    if are_kept {
        starts.reserve_exact(cardinalities.len());
        for &states in cardinalities {
            starts.push(starts[starts.len() - 1] + states);
        }
    }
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
    reader: EstimateReader<'a>,
    kept: f64,
    survey: Survey,
    /// The between-chain variances of the free variables that are estimated, and their number.
    variance: f64,
    counted: usize,
    /// Of the variable in hand, by chain.
    expected: Vec<f64>,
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
            reader: EstimateReader::new(partition, batches, settle),
            kept: batches.kept() as f64,
            survey: Survey::default(),
            variance: 0.0,
            counted: 0,
            expected: vec![0.0; problem.seeds.len()],
        }
    }

    /// Fills in a model variable's marginal and standard errors, which start as zeros. Returns its
    /// Hellinger error, or NaN if it is not estimated.
    fn add(&mut self, variable: usize, marginal: &mut [f64], errors: &mut [f32]) -> f32 {
        let Self { reduced, reader, expected, .. } = self;
        let entry = |state: u32| reduced.model_state(variable, state) as usize;
        let Some(free) = reduced.place(variable) else {
            marginal[entry(0)] = 1.0;
            return f32::NAN;
        };
        let (sampler, place) = self.partition.home(free);
        if let Marginals::Exact(exact) = &sampler.marginals {
            for (state, &probability) in (0..).zip(&exact.marginals[place as usize]) {
                marginal[entry(state)] = probability;
            }
            self.counted += 1;
            return f32::NAN;
        }
        if reader.read(free).is_empty() {
            marginal.fill(f64::NAN);
            return f32::NAN;
        }

        let EstimateReader { tallies, estimates, .. } = reader;
        expected.fill(0.0);
        let states = reduced.graph.cardinality(free);
        for (state, chains) in summed_states(states).zip(tallies.chunks(expected.len())) {
            for (sum, tally) in expected.iter_mut().zip(chains) {
                *sum += (entry(state) - entry(0)) as f64 * tally.mean(self.kept);
            }
        }
        let total: f64 = estimates.iter().map(|estimate| estimate.mean).sum();
        for (state, estimate) in (0..).zip(&*estimates) {
            marginal[entry(state)] = estimate.mean / total;
            errors[entry(state)] = estimate.error();
        }
        self.counted += 1;
        self.variance += variance(expected);
        self.survey.add(variable, estimates) as f32
    }
}
