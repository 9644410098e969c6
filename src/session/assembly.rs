//! Makes the samplers that a choice calls for.

use super::choice::Choice;
use super::escalation::Handover;
use super::options::Method;
use super::partition::Partition;
use super::setup::Setup;
use crate::baseline::ScanOrder;
use crate::dogs::resolve_targets;
use crate::error::Result;
use crate::junction::EliminationPlan;
use crate::replica::PackedStates;

pub fn assemble(
    setup: &mut Setup<'_>,
    choice: &mut Choice,
    handover: Option<Handover>,
) -> Result<Partition> {
    let problem = setup.problem;
    let (graph, options) = (&problem.reduced.graph, &problem.options);
    let mut targets = Vec::new();
    if options.method == Method::Dogs {
        targets = resolve_targets(&problem.model, &problem.reduced, &options.targets)?;
    }
    let sampler = match options.method {
        _ if graph.variable_count() == 0 => {
            setup.exact(graph, EliminationPlan { order: &[], cutset: 0 })?
        }
        Method::Auto | Method::Splash | Method::Tempering => {
            return assemble_parts(setup, choice, handover);
        }
        Method::Chromatic => setup.chromatic(graph, &mut choice.sweep, &[])?,
        Method::Dogs => setup.dogs(graph, targets)?,
        Method::Sequential => setup.baseline(graph, ScanOrder::Sequential)?,
        Method::Random => setup.baseline(graph, ScanOrder::Random)?,
        Method::Synchronous => setup.baseline(graph, ScanOrder::synchronous(graph))?,
    };
    Ok(Partition::whole(sampler))
}

/// A sampler for each hard part, one for the other sampled components, and one for the solved.
fn assemble_parts(
    setup: &mut Setup<'_>,
    choice: &mut Choice,
    handover: Option<Handover>,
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
    let mut samplers = Vec::new();
    for (number, graph) in graphs.iter().enumerate() {
        let own = states.iter().zip(&parts).filter(|&(_, &part)| usize::from(part) == number);
        let reached: Vec<PackedStates> = own.map(|(&states, _)| states).collect();
        samplers.push(if let Some(part) = choice.hard.get(number) {
            setup.ensemble(graph, sweeps.get(number), &part.mix, number, &reached)?
        } else if number > hard || !has_others {
            let place =
                |&variable: &u32| places.get(variable as usize).copied().unwrap_or(variable);
            let order: Vec<u32> = choice.solved.iter().map(place).collect();
            setup.exact(graph, EliminationPlan { order: &order, cutset: choice.cutset })?
        } else if choice.splash || setup.problem.options.method == Method::Splash {
            setup.splash(graph, &reached)?
        } else {
            setup.chromatic(graph, &mut choice.sweep, &reached)?
        });
    }
    if let Some(reason) = &choice.reason {
        (setup.note)(&format!("auto     {reason}"));
    }
    Ok(Partition::new(samplers, if count == 1 { Vec::new() } else { parts }, places))
}
