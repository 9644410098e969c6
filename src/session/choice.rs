//! Chooses the method for each part of a graph.

use indexmap::IndexSet;
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::escalation::{Handover, HardPart, MOST_PARTS, equip_ladders, escalate};
use super::facts::GraphFacts;
use super::options::{MAX_CHAINS, Method};
use super::problem::Problem;
use super::setup::Setup;
use super::solvable::{Allowance, Solvable};
use super::sweep_kind::SweepKind;
use crate::error::{Result, ensure};
use crate::junction::MOST_CASES;
use crate::lanes::LANES;
use crate::model::Graph;
use crate::replica::Interactions;

/// A weakly coupled graph with more variables than this is not searched for solvable components.
const LARGE: usize = 20_000;
/// The least that a pilot takes for each pair of variables in a scope: nanoseconds for each state
/// of the mean variable, and bytes.
const PILOT_COST: [f64; 2] = [60.0, 120.0];
/// Up to this many states in all, a sampler that runs across chains fills its lanes with them. Each
/// state then takes about the second of these in bytes.
const FULL_LANES: [f64; 2] = [1e6, 500.0];
/// More pairs of packs than one are run only up to this many variables in all of them.
const ANNEALED_VARIABLES: usize = 1 << 19;
const MOST_PAIRS: usize = 64;

const EXACT: &str = "exact inference, because junction trees fit the time and memory";
const KEPT: &str = "the moves that were chosen for earlier weights";
const SPLASH_FOR_WALLS: &str = "Splash, because zeros can freeze single-site moves";

/// What was decided from the time, the memory and the pilot. A resumed run keeps it.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Choice {
    /// The variables that are solved exactly, with the first eliminated last.
    pub solved: Vec<u32>,
    /// How many of the first of those are conditioned on.
    pub cutset: usize,
    /// The states that probing ruled out. Everything else here speaks of the graph without them.
    pub ruled_out: Vec<[u32; 2]>,
    /// For `auto`: the components that need more than sweeps, and whether the rest go to Splash.
    pub hard: Vec<HardPart>,
    pub splash: bool,
    /// In place of the usual number.
    pub chains: Option<usize>,
    pub reason: Option<String>,
    /// Whether a pilot's chains agreed on all the sampled components that are in no hard part.
    pub is_piloted: bool,
    /// How many different starts were found, if some chains had the same.
    pub distinct_starts: Option<usize>,
    /// Those that anneal each sampled part, for log Z.
    pub pairs_of_packs: usize,
    /// For the part that has plain sweeps, once that is built.
    #[serde(default = "SweepKind::of_old_checkpoints")]
    pub sweep: Option<SweepKind>,
}

impl Choice {
    /// For the method that was asked for. The states of the handover are by variable of the whole.
    pub fn new(setup: &Setup<'_>) -> Result<(Self, Option<Handover>)> {
        let (whole, method) = (&setup.problem.facts, setup.problem.options.method);
        let (graph, mut choice) = (&whole.graph, Self::default());
        if method == Method::Tempering && graph.variable_count() > 0 {
            let (hard, handover) = equip_ladders(setup, graph)?;
            return Ok((Self { hard, ..choice }, Some(handover)));
        }
        if !matches!(method, Method::Auto | Method::Splash) || graph.variable_count() == 0 {
            return Ok((choice, None));
        }
        let is_auto = method == Method::Auto;
        if !(is_auto && graph.variable_count() > LARGE && whole.is_weakly_coupled()) {
            let solvable = solvable_variables(setup, graph)?;
            (choice.solved, choice.cutset) = (solvable.order, solvable.cutset);
        }
        if !is_auto {
            return Ok((choice, None));
        }
        if choice.solved.len() == graph.variable_count() {
            choice.reason = Some(EXACT.into());
            return Ok((choice, None));
        }
        if choice.solved.is_empty() {
            let handover = choice.choose_moves(setup, whole)?;
            choice.fill_lanes(setup.problem, graph);
            return Ok((choice, handover));
        }

        let parts = choice.parts(graph);
        let (graphs, places) = graph.split(&parts, 2);
        let mut handover = choice.choose_moves(setup, &GraphFacts::new(&graphs[0]))?;
        choice.fill_lanes(setup.problem, &graphs[0]);
        let unsolved: Vec<u32> = graph.variables().filter(|&v| parts[v as usize] == 0).collect();
        for least in choice.hard.iter_mut().flat_map(|part| &mut part.components) {
            *least = unsolved[*least as usize];
        }
        if let Some(Handover { states, .. }) = &mut handover {
            let of = |&place: &u32| states.get(place as usize).copied().unwrap_or_default();
            *states = places.iter().map(of).collect();
        }
        let solved = choice.solved.len();
        choice.reason = choice.reason.map(|reason| {
            format!("{reason}; {solved} variables in smaller components are solved exactly")
        });
        Ok((choice, handover))
    }

    /// The same moves for other weights, of which no pilot has seen anything.
    pub fn reweighed(&self) -> Self {
        let is_sampled = self.reason.as_deref().is_some_and(|reason| reason != EXACT);
        let reason = if is_sampled { Some(KEPT.into()) } else { self.reason.clone() };
        Self { reason, is_piloted: false, sweep: None, ..self.clone() }
    }

    /// For a graph that cannot be solved.
    fn choose_moves(&mut self, setup: &Setup<'_>, facts: &GraphFacts) -> Result<Option<Handover>> {
        if facts.is_weakly_coupled() {
            self.reason = Some("Chromatic, because the coupling is weak".into());
            return Ok(None);
        }
        let (graph, options) = (&facts.graph, &setup.problem.options);
        let (pairs, states) = (graph.scope_pairs(), graph.state_count() as f64);
        let nanoseconds = PILOT_COST[0] * pairs * states / graph.variable_count() as f64;
        let memory = options.memory() / 2.0;
        let is_affordable =
            nanoseconds < 0.5e9 * setup.work_seconds() && PILOT_COST[1] * pairs < memory;
        if !is_affordable || !Interactions::can_hold(graph) {
            self.splash = facts.has_walls() && pairs < 1e9;
            let obstacle = if is_affordable {
                "the model is too large for a pilot run"
            } else {
                "a pilot run would take too long"
            };
            self.reason = Some(if self.splash {
                SPLASH_FOR_WALLS.into()
            } else {
                format!("Chromatic, because {obstacle}, though the coupling is strong")
            });
            return Ok(None);
        }

        self.splash = options.splash().is_given();
        let (mut hard, mut handover) = escalate(setup, graph, !self.splash)?;
        self.is_piloted = hard.is_empty() || !self.splash;
        if hard.is_empty() || self.splash {
            self.splash &= !hard.is_empty();
            self.reason = Some(if self.splash {
                "Splash, because single-site chains disagreed in a pilot run, or zeros could freeze them".into()
            } else {
                "Chromatic, because single-site chains agreed in a pilot run".into()
            });
            return Ok(Some(handover));
        }

        if facts.has_walls() && !hard.iter().any(|part| part.mix.crosses_walls()) {
            (self.splash, self.is_piloted) = (true, false);
            self.reason = Some(SPLASH_FOR_WALLS.into());
            return Ok(Some(handover));
        }
        let has_room = states <= FULL_LANES[0] && states * FULL_LANES[1] < memory;
        let runs_across_chains = hard.iter().any(|part| !part.mix.spacing.is_tempered());
        let ladders = hard.iter().filter_map(|part| part.mix.ladders).min();
        if options.chains.is_none() && has_room && runs_across_chains && ladders.is_none() {
            self.chains = Some(LANES);
        }
        // Plain sweeps are faster on their own for a few chains, and on a model of their own shape.
        let is_plain = |part: &HardPart| part.mix.is_plain();
        let has_own_sweep = || SweepKind::fastest(graph, LANES) != SweepKind::Lanes;
        if hard.iter().any(is_plain)
            && (self.chains.is_none() || (hard.iter().all(is_plain) && has_own_sweep()))
        {
            hard.retain(|part| !part.mix.is_plain());
            handover.sweeps.clear();
            self.is_piloted = false;
        }
        self.chains = self.chains.or(ladders);
        self.reason = Some(describe(&hard));
        self.hard = hard;
        Ok(Some(handover))
    }

    /// Where chains go in bits, sixteen take no longer than the usual number.
    fn fill_lanes(&mut self, problem: &Problem, sampled: &Graph) {
        let is_open = problem.options.chains.or(self.chains).is_none();
        let is_plain = self.hard.is_empty() && !self.splash;
        if is_open
            && is_plain
            && SweepKind::fastest(sampled, problem.seeds.len()) == SweepKind::Bits
        {
            self.chains = Some(LANES);
        }
    }

    /// By variable: its hard part. The other sampled variables have the next number, and the solved
    /// ones the number after that.
    pub fn parts(&self, graph: &Graph) -> Vec<u8> {
        let mut parts = vec![self.hard.len() as u8; graph.variable_count()];
        if !self.hard.is_empty() {
            for (number, part) in (0..).zip(&self.hard) {
                for &least in &part.components {
                    parts[least as usize] = number;
                }
            }
            for component in graph.components().iter() {
                for &variable in component {
                    parts[variable as usize] = parts[component[0] as usize];
                }
            }
        }
        for &variable in &self.solved {
            parts[variable as usize] = self.hard.len() as u8 + 1;
        }
        parts
    }

    /// For a choice that was read from a file.
    pub fn check(&self, graph: &Graph) -> Result<()> {
        const FAULT: &str = "its parts are no components";
        let mut is_solved = vec![false; graph.variable_count()];
        for &variable in &self.solved {
            ensure!(is_solved.get(variable as usize) == Some(&false), "{FAULT}");
            is_solved[variable as usize] = true;
        }
        let mut neighbors = self.solved.iter().flat_map(|&variable| graph.neighbors(variable));
        ensure!(neighbors.all(|neighbor| is_solved[neighbor as usize]), "{FAULT}");
        let cutset = self.solved.iter().take(self.cutset);
        let cases: f64 = cutset.map(|&variable| graph.cardinality(variable) as f64).product();
        ensure!(self.cutset <= self.solved.len() && cases <= MOST_CASES, "its cutset is too large");

        let mut listed = self.hard.iter().flat_map(|part| &part.components);
        let is_inside = listed.all(|least| graph.variables().contains(least));
        ensure!(is_inside && self.hard.len() <= MOST_PARTS, "{FAULT}");
        let parts = self.parts(graph);
        ensure!((0..self.hard.len() as u8).all(|number| parts.contains(&number)), "{FAULT}");
        ensure!(
            self.chains.is_none_or(|chains| (1..=MAX_CHAINS).contains(&chains))
                && self.pairs_of_packs <= MOST_PAIRS,
            "its chains are out of range"
        );
        Ok(())
    }
}

/// The pairs of packs that anneal each sampled part. The cores enter only under a time limit.
pub fn pairs_of_packs(problem: &Problem, cores: usize) -> usize {
    let wanted = if problem.options.time.is_some() { cores.div_ceil(2) } else { 1 };
    wanted
        .min(ANNEALED_VARIABLES / problem.reduced.graph.variable_count().max(1))
        .clamp(1, MOST_PAIRS)
}

fn describe(hard: &[HardPart]) -> String {
    if hard.iter().all(|part| part.mix.is_plain()) {
        return "Chromatic, because no other move did better in a pilot run".into();
    }
    let mixes: IndexSet<String> = hard.iter().map(|part| part.mix.describe()).collect();
    let apart = if mixes.len() > 1 { ", by component" } else { "" };
    format!("{}{apart}, because sweeps alone are slow here", Vec::from_iter(mixes).join(", or "))
}

/// The calibrations of a junction tree that the marginals and the pairs come to, at the most.
fn calibrations(problem: &Problem) -> f64 {
    let (graph, pairs) = (&problem.reduced.graph, &problem.options.pairs);
    let mut held = FxHashSet::default();
    for pair in pairs {
        if let [Some(first), Some(second)] = pair.map(|variable| problem.reduced.place(variable))
            && !graph.neighbors(first).any(|neighbor| neighbor == second)
        {
            held.insert(first);
        }
    }
    let states: usize = held.into_iter().map(|variable| graph.cardinality(variable)).sum();
    (1 + usize::from(!pairs.is_empty()) + states) as f64
}

fn solvable_variables(setup: &Setup<'_>, graph: &Graph) -> Result<Solvable> {
    let options = &setup.problem.options;
    let mut allowance = Allowance::new(options, setup.work_seconds());
    allowance.budget.width = options.treewidth.unwrap_or(usize::MAX);
    allowance.budget.work /= calibrations(setup.problem);
    allowance.most_variables = options.splash_size.unwrap_or(usize::MAX);
    allowance.may_condition = options.pairs.is_empty();
    let solvable = Solvable::find(graph, allowance, setup.cancel);
    setup.cancel.check()?;
    Ok(solvable)
}
