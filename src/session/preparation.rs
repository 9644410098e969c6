//! The set-up of a run, from a model to chains that are ready: afresh, from a checkpoint's choice,
//! or from a run on other weights.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::assembly::assemble;
use super::choice::{Choice, pairs_of_packs};
use super::context::Context;
use super::escalation::Handover;
use super::inference::Inference;
use super::log_z::Annealers;
use super::options::{Method, Options};
use super::pace::work_seconds;
use super::pairs::watch_pairs;
use super::problem::{Problem, probe};
use super::sampler::Sampler;
use super::setup::Setup;
use super::store::Saved;
use super::strands::Strands;
use crate::error::Result;
use crate::machine::CancelToken;
use crate::model::Model;

/// Where the choice of a method comes from.
enum Decision<'a> {
    /// It is still to be made. Probing has ruled out these states.
    Open(Vec<[u32; 2]>),
    /// With any samplers that it has led to.
    Made(Choice, &'a mut [Sampler]),
}

/// Also returns the rest of the checkpoint, if there is one to go on from.
pub fn prepare(
    model: &Model,
    options: &Options,
    context: &mut Context<'_>,
) -> Result<(Inference, Option<Saved>)> {
    let mut problem = Problem::new(model, options)?;
    if let Some(store) = &context.store {
        let identity = |choice: Option<&Choice>| {
            problem.identity(problem.chains_under(choice.and_then(|choice| choice.chains)))
        };
        if let Some((choice, saved)) = store.open(identity)? {
            let checked = problem.rule_out(&choice.ruled_out);
            let checked = checked.and_then(|()| choice.check(&problem.reduced.graph));
            checked.map_err(|error| store.refusal(error))?;
            return Ok((build(problem, Decision::Made(choice, &mut []), context)?, Some(saved)));
        }
    }
    let mut ruled_out = Vec::new();
    if options.method == Method::Auto {
        let seconds = work_seconds(options, context.started, context.workers.cores());
        ruled_out = probe(&problem.reduced.graph, seconds);
        problem.rule_out(&ruled_out)?;
    }
    Ok((build(problem, Decision::Open(ruled_out), context)?, None))
}

/// Keeps the `earlier` run's method, orders, colors and layouts. `None` unless the model differs
/// from that run's in nothing but weights that are not zero.
pub fn prepare_like(
    earlier: &mut Inference,
    model: &Model,
    options: &Options,
    context: &mut Context<'_>,
) -> Result<Option<Inference>> {
    let Inference { problem, choice, partition, .. } = earlier;
    if !model.has_structure_of(&problem.model) {
        return Ok(None);
    }
    let Some(reduced) = problem.reduced.reweighed(&problem.model, model, &choice.ruled_out)? else {
        return Ok(None);
    };
    let problem = Problem::of_reduced(model, reduced, options, options.seeds(problem.seeds.len()));
    build(problem, Decision::Made(choice.reweighed(), &mut partition.samplers), context).map(Some)
}

fn build(
    mut problem: Problem,
    decision: Decision<'_>,
    context: &mut Context<'_>,
) -> Result<Inference> {
    // A run that stores its work finishes its set-up, so that it has a checkpoint to leave.
    let cancel = &if context.store.is_some() { CancelToken::new() } else { context.cancel.clone() };
    let Context { workers, started, on_note: note, .. } = context;
    let (started, distinct_starts) = (*started, &AtomicUsize::new(usize::MAX));
    let is_open = matches!(decision, Decision::Open(_));
    let (mut choice, handover, earlier): (_, Option<Handover>, &mut [Sampler]) = match decision {
        Decision::Made(choice, earlier) => (choice, None, earlier),
        Decision::Open(ruled_out) => {
            let setup =
                Setup { problem: &problem, workers, cancel, started, note, distinct_starts };
            let (choice, handover) = Choice::new(&setup)?;
            (Choice { ruled_out, ..choice }, handover, &mut [])
        }
    };
    problem.seeds = problem.options.seeds(problem.chains_under(choice.chains));
    let mut setup = Setup { problem: &problem, workers, cancel, started, note, distinct_starts };
    let mut partition = assemble(&mut setup, &mut choice, handover, earlier)?;
    if is_open {
        choice.pairs_of_packs = pairs_of_packs(&problem, workers.cores());
        choice.distinct_starts =
            Some(distinct_starts.load(Relaxed)).filter(|&count| count < usize::MAX);
    }
    let pairs = watch_pairs(&problem, &mut partition, &choice.solved, cancel)?;
    let strands = Strands::new(&problem, &partition);
    let annealers = Annealers::new(&problem, &partition, &choice, workers.cores())?;
    problem.model.graph.arrays().release_pages();
    Ok(Inference { problem, partition, choice, strands, pairs, annealers })
}
