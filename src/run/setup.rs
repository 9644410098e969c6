//! From a model and options to a sampler with its chains at their starts.

use rayon::prelude::*;

use super::{Options, Session};
use crate::chromatic::Chromatic;
use crate::error::{Error, Result};
use crate::machine::limits;
use crate::model::start::{self, NoStart};
use crate::model::{Graph, Model, Reduced, impossible};
use crate::random::ChainSeed;
use crate::sampler::Sampler;

/// Rough bytes for each state of each variable: in every chain's tallies, and once in the results.
const TALLY_BYTES: f64 = 24.0;
const RESULT_BYTES: f64 = 20.0;

/// The chains to run. Refuses a run that cannot fit in memory.
pub fn chain_count(model: &Model, options: &Options) -> Result<usize> {
    let chains = options.chains.unwrap_or(1);
    let states = model.graph.state_count() as f64;
    let binary = model.graph.cardinalities().iter().filter(|&&states| states == 2).count() as f64;
    let bytes = states * RESULT_BYTES + (states - binary) * TALLY_BYTES * chains as f64;
    limits::reserve(bytes, &format!("sampling this model with {chains} chains"))?;
    Ok(chains)
}

/// What is left of a model to sample, if there is the memory to work that out.
pub fn reduce(model: &Model) -> Result<Reduced> {
    limits::reserve(model.graph.state_count() as f64 * RESULT_BYTES, "this model")?;
    Reduced::new(model)
}

pub fn sampler<'a>(
    model: &Model,
    reduced: &Reduced,
    seeds: &[ChainSeed],
    session: &Session<'a>,
) -> Result<Box<dyn Sampler + 'a>> {
    let graph = &reduced.graph;
    let colors = model.colors.as_deref().filter(|_| reduced.is_whole());
    let mut sampler = Chromatic::new(graph, colors, seeds.len(), session.workers)?;
    for (&seed, start) in seeds.iter().zip(starts(model, graph, seeds)?) {
        sampler.add_chain(seed, &start);
    }
    Ok(Box::new(sampler))
}

/// A different random state of positive weight for each chain.
fn starts(model: &Model, graph: &Graph, seeds: &[ChainSeed]) -> Result<Vec<Vec<u32>>> {
    let search = |seed: &ChainSeed| start::search(graph, start::EFFORT, &mut seed.start_stream());
    let starts: Result<Vec<Vec<u32>>, NoStart> = seeds.par_iter().map(search).collect();
    starts.map_err(|failure| match failure {
        NoStart::Impossible => impossible(model, "an exhaustive search found none"),
        NoStart::NotFound => Error::new(
            "no start of positive weight was found within the search's effort, though one may \
             exist: try another seed, or observe some variables",
        ),
    })
}
