//! The states at which a run's chains start.

use std::sync::Arc;

use rayon::prelude::*;

use crate::error::{Result, bail};
use crate::lanes::random::{ChainSeed, Purpose};
use crate::machine::{CancelToken, Workers};
use crate::model::start::{self, NoStart};
use crate::model::{Graph, Model, Reduced, impossible};
use crate::splash::repair_start;

/// The starts that the caller gave, as states of the reduced graph.
pub fn given_starts(reduced: &Reduced, starts: &[Vec<u32>]) -> Result<Vec<Vec<u32>>> {
    let free_state = |(number, start): (usize, &Vec<u32>)| match reduced.free_state(start) {
        Some(state) => Ok(state),
        None => {
            bail!(kind = ImpossibleEvidence, "start {number} has weight zero, given the evidence")
        }
    };
    starts.iter().enumerate().map(free_state).collect()
}

/// A different random state of positive weight for each seed. One that finds none borrows
/// another's, and the verdict counts the two as one. `graph` is some components of what is left of
/// `model`.
pub fn find_starts(
    model: &Model,
    graph: &Graph,
    seeds: &[ChainSeed],
    workers: &Arc<Workers>,
    cancel: &CancelToken,
) -> Result<Vec<Vec<u32>>> {
    let find = |&seed: &ChainSeed| {
        let found =
            match start::search(graph, start::EFFORT, cancel, &mut seed.stream(Purpose::Start)) {
                Ok(start) => Some(start),
                Err(NoStart::Impossible) => {
                    return Err(impossible(model, "an exhaustive search found none"));
                }
                Err(NoStart::NotFound) => repair_start(graph, seed, workers, cancel),
            };
        cancel.check()?;
        Ok(found)
    };
    // If the first two searches fail, the rest are not worth their time.
    let (first, rest) = seeds.split_at(seeds.len().min(2));
    let mut starts: Vec<Option<Vec<u32>>> = first.par_iter().map(find).collect::<Result<_>>()?;
    let Some(found) = starts.iter().position(Option::is_some) else {
        bail!(
            kind = Limit,
            "no start of positive weight was found within the search's effort, though \
             one may exist: try another seed, or observe some variables"
        );
    };
    starts.extend(rest.par_iter().map(find).collect::<Result<Vec<_>>>()?);
    for index in 0..starts.len() {
        if starts[index].is_none() {
            starts[index] = starts[found].clone();
        }
    }
    Ok(starts.into_iter().flatten().collect())
}
