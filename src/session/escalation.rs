//! What `auto` does with components that it cannot solve: a pilot sorts them into those that plain
//! sweeps serve and those that need more, and races the moves on each of the latter.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::cores::mark_what_agreement_hides;
use super::pilot::{Pilot, PilotTerms};
use super::race::run_race;
use super::setup::Setup;
use crate::error::Result;
use crate::lanes::random::Purpose;
use crate::model::{Graph, Lists, start};
use crate::replica::{Interactions, PackSweep, PackedStates};
use crate::tempering::{Mix, Spacing};

/// Hard components are sampled apart, in up to this many parts.
pub const MOST_PARTS: usize = 16;
/// The most seconds of work that a pilot's shares are reckoned from.
const LONGEST_PLAN: f64 = 200.0;
/// Under a time limit, a race ends once this share of it has gone by the clock.
const LATEST_END: f64 = 0.4;
/// A small part makes up to this many scans to one sweep of a large one.
const MOST_SCANS: f64 = 1024.0;

/// Components that share a mix.
#[derive(Clone, Serialize, Deserialize)]
pub struct HardPart {
    /// The least variable of each.
    pub components: Vec<u32>,
    pub mix: Mix,
}

/// What a pilot leaves to the run.
#[derive(Default)]
pub struct Handover {
    /// By variable: the states that sixteen chains have reached.
    pub states: Vec<PackedStates>,
    /// By hard part.
    pub sweeps: Vec<Arc<PackSweep>>,
}

/// Starts sixteen chains at random.
fn start_pilot<'a>(setup: &Setup<'a>, graph: &Graph) -> Result<(Pilot<'a>, PilotTerms<'a>)> {
    let (options, sweep) = (&setup.problem.options, PackSweep::new(Interactions::new(graph)?));
    // The sweeps that were asked for play no part, so a run that is extended equals a long one.
    let work = setup.work_seconds().min(LONGEST_PLAN) * 1e9;
    let deadline =
        options.time.and_then(|time| setup.started.checked_add(time.mul_f64(LATEST_END)));
    let terms = PilotTerms {
        work,
        deadline,
        chains: setup.problem.seeds.len(),
        are_chains_given: options.chains.is_some(),
        cores: setup.workers.cores(),
        cancel: setup.cancel,
    };
    let seeds = options.pilot_seeds();
    let (mut rng, mut starts) = (seeds[0].keyed(Purpose::Pilot, 0), Vec::new());
    if graph.has_zeros() {
        starts = setup.starts(graph, &seeds)?;
    }
    starts.resize_with(seeds.len(), || start::uniform(graph, &mut rng));
    let packed = |variable: usize| std::array::from_fn(|lane| starts[lane][variable] as u16);
    let mut pilot =
        Pilot::new(sweep, (0..graph.variable_count()).map(packed).collect(), terms, rng);
    pilot.quench_some();
    Ok((pilot, terms))
}

/// For the tempering sampler: the whole graph as one part, with the moves that its ladders need.
pub fn equip_ladders(setup: &Setup<'_>, graph: &Graph) -> Result<(Vec<HardPart>, Handover)> {
    let (mut pilot, _) = start_pilot(setup, graph)?;
    let spacing = setup.problem.options.rungs.map_or(pilot.usual_spacing(), Spacing::of_rungs);
    let mix = run_race(&mut pilot, Some(spacing))?;
    Ok(as_one_part(pilot, mix))
}

fn as_one_part(pilot: Pilot<'_>, mix: Mix) -> (Vec<HardPart>, Handover) {
    let components = pilot.facts.components().iter().map(|component| component[0]).collect();
    (
        vec![HardPart { components, mix }],
        Handover { states: pilot.states, sweeps: vec![pilot.sweep] },
    )
}

/// For `auto`. With `may_race`, the parts have their mixes.
pub fn escalate(
    setup: &Setup<'_>,
    graph: &Graph,
    may_race: bool,
) -> Result<(Vec<HardPart>, Handover)> {
    let (mut whole, terms) = start_pilot(setup, graph)?;
    if may_race && let Some(mix) = whole.choose_by_structure()? {
        return Ok(as_one_part(whole, mix));
    }
    let mut sightings = whole.sweep_alone()?.sightings;
    mark_what_agreement_hides(&whole, &mut sightings);
    let (mut hard, parts) = gather_hard_components(whole.facts.components(), &sightings.is_slow);
    if hard.is_empty() || !may_race {
        return Ok((hard, Handover { states: whole.states, sweeps: Vec::new() }));
    }
    if parts.iter().all(|&part| part == 0) {
        let mix = run_race(&mut whole, None)?;
        return Ok(as_one_part(whole, mix));
    }

    let (graphs, _) = graph.split(&parts, hard.len() + 1);
    let hard_factors: usize = graphs[..hard.len()].iter().map(Graph::factor_count).sum();
    let mut sweeps = Vec::new();
    for (number, (part, graph)) in (0..).zip(hard.iter_mut().zip(&graphs)) {
        let own: Vec<usize> =
            (0..parts.len()).filter(|&variable| parts[variable] == number).collect();
        let states = own.iter().map(|&variable| whole.states[variable]).collect();
        let share = graph.factor_count() as f64 / hard_factors as f64;
        let terms = PilotTerms { work: share * terms.work, ..terms };
        let mut pilot =
            Pilot::new(PackSweep::new(Interactions::new(graph)?), states, terms, whole.stream());
        part.mix = run_race(&mut pilot, None)?;
        // The hard parts together get about as much work as a sweep of the whole.
        let cost =
            pilot.least_scan_cost(&part.mix, part.mix.swendsen_wang || !part.mix.tiers.is_empty());
        part.mix.extra_scans = (share * whole.sweep.cost / cost).min(MOST_SCANS) as u16;
        for (&variable, states) in own.iter().zip(pilot.states) {
            whole.states[variable] = states;
        }
        sweeps.push(pilot.sweep);
    }
    Ok((hard, Handover { states: whole.states, sweeps }))
}

/// Deals the components that have a slow variable into parts of about equal size. Also returns each
/// variable's part, with the number after the last for those of the other components.
fn gather_hard_components(components: &Lists<u32>, is_slow: &[bool]) -> (Vec<HardPart>, Vec<u8>) {
    let mut slow: Vec<&[u32]> = components
        .iter()
        .filter(|component| component.iter().any(|&variable| is_slow[variable as usize]))
        .collect();
    slow.sort_by_key(|component| std::cmp::Reverse(component.len()));
    let count = slow.len().min(MOST_PARTS);
    let mut hard: Vec<HardPart> =
        (0..count).map(|_| HardPart { components: Vec::new(), mix: Mix::default() }).collect();
    let (mut sizes, mut parts) = (vec![0; count], vec![count as u8; is_slow.len()]);
    for component in slow {
        let smallest = (0..count).min_by_key(|&part| sizes[part]).expect("there is a part");
        sizes[smallest] += component.len();
        hard[smallest].components.push(component[0]);
        for &variable in component {
            parts[variable as usize] = smallest as u8;
        }
    }
    (hard, parts)
}
