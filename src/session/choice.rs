//! Chooses the method for each part of a graph.

use serde::{Deserialize, Serialize};

use super::options::Method;
use super::partition::Partition;
use super::problem::GraphFacts;
use super::sampler::{Marginals, Sampler};
use super::setup::Setup;
use super::solvable::solvable_components;
use crate::baseline::ScanOrder;
use crate::diagnostics::verdict::state_rhat;
use crate::dogs::resolve_targets;
use crate::error::{Result, ensure};
use crate::estimate::pool_tallies;
use crate::junction::Budget;
use crate::lanes::random::ChainSeed;
use crate::machine::limits;
use crate::model::Graph;

/// The share of a run's time that exact inference may take, and one thread's rough speed at it.
const EXACT_SHARE: f64 = 0.5;
const ENTRIES_PER_SECOND: f64 = 8e7;
/// A weakly coupled graph with more variables than this is not searched for solvable components.
const LARGE: usize = 20_000;
/// The share of a run's time that a pilot may take, and its chains and sweeps.
const PILOT_SHARE: f64 = 0.02;
const PILOT_CHAINS: usize = 8;
const PILOT_SWEEPS: [f64; 2] = [100.0, 5000.0];
/// A pilot's chains have mixed if no marginal has an R-hat over this.
const PILOT_RHAT: f64 = 1.03;
/// Splash is of no use with fewer sweeps than this.
const SPLASH_SWEEPS: f64 = 50.0;

/// What was decided from the time, the memory and the pilot. A resumed run keeps it.
#[derive(Default, Serialize, Deserialize)]
pub struct Choice {
    /// The variables that are solved exactly, with the first eliminated last.
    solved: Vec<u32>,
    /// For `auto`: whether the rest goes to Splash, and why.
    splash: bool,
    pub reason: Option<String>,
}

impl Choice {
    /// For a choice that was read from a file.
    pub fn check(&self, graph: &Graph) -> Result<()> {
        const FAULT: &str = "its solved variables are no components";
        let mut is_solved = vec![false; graph.variable_count()];
        for &variable in &self.solved {
            ensure!(is_solved.get(variable as usize) == Some(&false), "{FAULT}");
            is_solved[variable as usize] = true;
        }
        let mut neighbors = self.solved.iter().flat_map(|&variable| graph.neighbors(variable));
        ensure!(neighbors.all(|neighbor| is_solved[neighbor as usize]), "{FAULT}");
        Ok(())
    }
}

/// The samplers for the method that was asked for. What that leaves open is as it was `earlier`, or
/// else is decided now.
pub fn choose(setup: &mut Setup<'_>, earlier: Option<Choice>) -> Result<(Partition, Choice)> {
    let problem = setup.problem;
    let (graph, options) = (&problem.reduced.graph, &problem.options);
    let mut targets = Vec::new();
    if options.method == Method::Dogs {
        targets = resolve_targets(&problem.model, &problem.reduced, &options.targets)?;
    }
    let sampler = match options.method {
        _ if graph.variable_count() == 0 => setup.exact(graph, &[])?,
        Method::Auto | Method::Splash => return solve_and_sample(setup, earlier),
        Method::Chromatic => setup.chromatic(graph, &problem.seeds)?,
        Method::Dogs => setup.dogs(graph, targets)?,
        Method::Sequential => setup.baseline(graph, ScanOrder::Sequential)?,
        Method::Random => setup.baseline(graph, ScanOrder::Random)?,
        Method::Synchronous => setup.baseline(graph, ScanOrder::synchronous(graph))?,
    };
    Ok((Partition::whole(sampler), Choice::default()))
}

/// Solves the components that fit in a junction tree, and samples the rest.
fn solve_and_sample(setup: &mut Setup<'_>, earlier: Option<Choice>) -> Result<(Partition, Choice)> {
    let whole = &setup.problem.facts;
    let (graph, is_auto) = (&whole.graph, setup.problem.options.method == Method::Auto);
    let is_new = earlier.is_none();
    let mut choice = earlier.unwrap_or_default();
    if is_new && !(is_auto && graph.variable_count() > LARGE && whole.is_weakly_coupled()) {
        choice.solved = solvable_variables(setup, graph)?;
    }

    let partition = if choice.solved.len() == graph.variable_count() {
        if is_auto {
            choice.reason =
                Some("exact inference, because junction trees fit the time and memory".into());
        }
        Partition::whole(setup.exact(graph, &choice.solved)?)
    } else if choice.solved.is_empty() {
        Partition::whole(sample_unsolved(setup, whole, &mut choice, is_new)?)
    } else {
        let mut parts = vec![0; graph.variable_count()];
        for &variable in &choice.solved {
            parts[variable as usize] = 1;
        }
        let (graphs, places) = graph.split(&parts, 2);
        let order: Vec<u32> =
            choice.solved.iter().map(|&variable| places[variable as usize]).collect();
        let solved = setup.exact(&graphs[1], &order)?;
        let sampled = sample_unsolved(setup, &GraphFacts::new(&graphs[0]), &mut choice, is_new)?;
        Partition::new(vec![sampled, solved], parts, places)
    };
    if let Some(reason) = &choice.reason {
        (setup.note)(&format!("auto     {reason}"));
    }
    Ok((partition, choice))
}

fn solvable_variables(setup: &Setup<'_>, graph: &Graph) -> Result<Vec<u32>> {
    let (options, seconds) = (&setup.problem.options, setup.work_seconds());
    let budget = Budget {
        width: options.treewidth.unwrap_or(usize::MAX),
        work: EXACT_SHARE * seconds * ENTRIES_PER_SECOND,
        memory: limits::memory() as f64 / 3.0 / size_of::<f64>() as f64,
    };
    let most_variables = options.splash_size.unwrap_or(usize::MAX);
    let orderings = solvable_components(graph, budget, most_variables, seconds, setup.cancel);
    setup.cancel.check()?;
    Ok(orderings.into_iter().flatten().flat_map(|ordering| ordering.order).collect())
}

fn sample_unsolved(
    setup: &mut Setup<'_>,
    rest: &GraphFacts,
    choice: &mut Choice,
    is_new: bool,
) -> Result<Sampler> {
    let is_auto = setup.problem.options.method == Method::Auto;
    if is_auto && is_new {
        let (splash, why) = needs_splash(setup, rest)?;
        let mut reason = why.to_owned();
        if !choice.solved.is_empty() {
            let solved = choice.solved.len();
            reason += &format!("; {solved} variables in smaller components are solved exactly");
        }
        (choice.splash, choice.reason) = (splash, Some(reason));
    }
    if choice.splash || !is_auto {
        setup.splash(&rest.graph)
    } else {
        setup.chromatic(&rest.graph, &setup.problem.seeds)
    }
}

/// Whether Splash should sample a graph that cannot be solved, and the reason.
fn needs_splash(setup: &Setup<'_>, facts: &GraphFacts) -> Result<(bool, &'static str)> {
    if facts.is_weakly_coupled() {
        return Ok((false, "Chromatic, because the coupling is weak"));
    }
    let (graph, options) = (&facts.graph, &setup.problem.options);
    let (work, edges) = (setup.work_seconds() * 1e9, graph.scope_pairs());
    let sweep_cost = setup.splash_settings(graph).sweep_cost(graph.variable_count()) + 20.0 * edges;
    let sweeps = match (options.sweeps, options.time) {
        (Some(sweeps), None) => sweeps as f64 / 10.0,
        _ => SPLASH_SWEEPS,
    };
    Ok(if facts.has_walls() && edges < 1e9 {
        (true, "Splash, because zeros can freeze single-site moves")
    } else if sweeps * sweep_cost * setup.problem.seeds.len() as f64 > work {
        (false, "Chromatic, because Splash would be too slow, though the coupling is strong")
    } else if graph.has_zeros() {
        (true, "Splash, because the model has zeros")
    } else if pilot_mixes(setup, graph, PILOT_SHARE * work)? {
        (false, "Chromatic, because single-site chains agreed in a pilot run")
    } else {
        (true, "Splash, because single-site chains disagreed in a pilot run")
    })
}

/// Runs Chromatic chains for about `work` nanoseconds, and says whether they came to agree. They
/// are then thrown away.
fn pilot_mixes(setup: &Setup<'_>, graph: &Graph, work: f64) -> Result<bool> {
    let seeds = ChainSeed::series(!setup.problem.options.seed, 0, PILOT_CHAINS);
    let mut pilot = setup.chromatic(graph, &seeds)?;
    let sweeps = work / (pilot.profile().sweep_cost * PILOT_CHAINS as f64);
    let sweeps = sweeps.clamp(PILOT_SWEEPS[0], PILOT_SWEEPS[1]) as u64;
    let (batches, settle) = pilot.run_alone(sweeps / 4, sweeps, setup.cancel)?.ended();

    let Marginals::Estimated(estimator) = &pilot.marginals else { unreachable!("a pilot samples") };
    let mut tallies = Vec::new();
    for variable in graph.variables() {
        tallies.clear();
        estimator.read(&pilot.chains, variable, settle.as_ref(), &mut tallies);
        // State 0 has what the others leave.
        let mut states = tallies.chunks(PILOT_CHAINS).rev().take(graph.cardinality(variable) - 1);
        if !states.all(|chains| state_rhat(&pool_tallies(chains, &batches)) <= PILOT_RHAT) {
            return Ok(false);
        }
    }
    Ok(true)
}
