//! Makes the samplers that a choice calls for.

use super::choice::Choice;
use super::escalation::Handover;
use super::options::Method;
use super::partition::Partition;
use super::sampler::Sampler;
use super::setup::{PartOrigin, Setup};
use super::starts::given_starts;
use crate::baseline::ScanOrder;
use crate::dogs::resolve_targets;
use crate::error::Result;
use crate::junction::EliminationPlan;
use crate::lanes::LANES;

/// `earlier` is what the same choice made for other weights.
pub fn assemble(
    setup: &mut Setup<'_>,
    choice: &mut Choice,
    handover: Option<Handover>,
    earlier: &mut [Sampler],
) -> Result<Partition> {
    let problem = setup.problem;
    let (graph, options) = (&problem.reduced.graph, &problem.options);
    let mut targets = Vec::new();
    if options.method == Method::Dogs {
        targets = resolve_targets(&problem.model, &problem.reduced, &options.targets)?;
    }
    let given = given_starts(&problem.reduced, &options.starts)?;
    let starts = Vec::from_iter(given.iter().cycle().take(problem.seeds.len()).cloned());
    if graph.variable_count() == 0 {
        let nothing = EliminationPlan { order: &[], cutset: 0 };
        return Ok(Partition::whole(setup.exact(graph, nothing)?));
    }
    let origin = PartOrigin { starts, earlier: earlier.first_mut() };
    let sampler = match options.method {
        Method::Auto | Method::Splash | Method::Tempering => {
            let starts = origin.starts;
            return assemble_parts(setup, choice, handover, earlier, &starts);
        }
        Method::Chromatic => setup.chromatic(graph, &mut choice.sweep, origin)?,
        Method::Dogs => setup.dogs(graph, targets, origin)?,
        Method::Sequential => setup.baseline(graph, ScanOrder::Sequential, origin)?,
        Method::Random => setup.baseline(graph, ScanOrder::Random, origin)?,
        Method::Synchronous => setup.baseline(graph, ScanOrder::synchronous(graph), origin)?,
    };
    Ok(Partition::whole(sampler))
}

/// A sampler for each hard part, one for the other sampled components, and one for the solved.
fn assemble_parts(
    setup: &mut Setup<'_>,
    choice: &mut Choice,
    handover: Option<Handover>,
    earlier: &mut [Sampler],
    given: &[Vec<u32>],
) -> Result<Partition> {
    let (graph, hard) = (&setup.problem.reduced.graph, choice.hard.len());
    let mut parts = choice.parts(graph);
    let has_others = parts.contains(&(hard as u8));
    if !has_others {
        for part in &mut parts {
            *part = (*part).min(hard as u8);
        }
    }
    let count = hard + usize::from(has_others) + usize::from(!choice.solved.is_empty());
    let (graphs, places) =
        if count == 1 { (vec![graph.clone()], Vec::new()) } else { graph.split(&parts, count) };

    let Handover { states, sweeps } = handover.unwrap_or_default();
    let piloted = if states.is_empty() { 0 } else { setup.problem.seeds.len().min(LANES) };
    let (mut samplers, mut earlier) = (Vec::new(), earlier.iter_mut());
    for (number, graph) in graphs.iter().enumerate() {
        let own = || (0..parts.len()).filter(|&variable| usize::from(parts[variable]) == number);
        let starts = if given.is_empty() {
            (0..piloted)
                .map(|lane| own().map(|variable| states[variable][lane].into()).collect())
                .collect()
        } else {
            given.iter().map(|start| own().map(|variable| start[variable]).collect()).collect()
        };
        let origin = PartOrigin { starts, earlier: earlier.next() };
        samplers.push(if let Some(part) = choice.hard.get(number) {
            setup.ensemble(graph, sweeps.get(number), &part.mix, number, origin)?
        } else if number > hard || !has_others {
            let place =
                |&variable: &u32| places.get(variable as usize).copied().unwrap_or(variable);
            let order: Vec<u32> = choice.solved.iter().map(place).collect();
            setup.exact(graph, EliminationPlan { order: &order, cutset: choice.cutset })?
        } else if choice.splash || setup.problem.options.method == Method::Splash {
            setup.splash(graph, origin)?
        } else {
            setup.chromatic(graph, &mut choice.sweep, origin)?
        });
    }
    if let Some(reason) = &choice.reason {
        (setup.note)(&format!("auto     {reason}"));
    }
    Ok(Partition::new(samplers, if count == 1 { Vec::new() } else { parts }, places))
}
