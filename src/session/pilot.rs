//! The start of burn-in, in which chains run to show what a graph needs.
//!
//! Work is estimated from the model and not read from a clock, so without a time limit a seed makes
//! the same choice on any number of threads.

use std::sync::Arc;
use std::time::Instant;

use rand::{Rng, SeedableRng};

use super::census::{Census, Findings, MOST_LOOKS};
use super::facts::GraphFacts;
use crate::cluster::SwendsenWang;
use crate::error::Result;
use crate::lanes::LANES;
use crate::lanes::random::Stream;
use crate::machine::CancelToken;
use crate::model::Graph;
use crate::replica::{Pack, PackStep, PackSweep, PackedStates};
use crate::tempering::{Ensemble, Mix, Spacing};

/// The share of a run's work for the longest round of plain sweeps, and of a mix in the race.
const PLAIN_SHARE: f64 = 0.004;
const ROUND_SHARE: f64 = 0.02;
/// Chains that need more sweeps than this to agree are slow, however cheap those are.
const MOST_PLAIN_SCANS: f64 = 2000.0;
/// Each round has this many times the work of the last.
const GROWTH: f64 = 4.0;
/// A round has at least this many scans. Chains that agree after fewer than the second have not
/// shown much.
pub const FEWEST_SCANS: [u64; 2] = [16, 48];
/// The shortest round that is worth its census, in nanoseconds.
const SHORTEST_ROUND: f64 = 200_000.0;
/// The share of a round that a new mix has beforehand, to settle in.
const WARM_UP: f64 = 0.3;
/// A run with the work of fewer sweeps than this is too short for a race. Without one, the chains
/// are warmed up for this share of it.
const SHORT_RUN: f64 = 5000.0;
const STRUCTURE_SHARE: f64 = 0.025;
/// The ladders of a tempered mix.
const LADDERS: usize = 8;
/// The neighbors whose agreement is counted, for each variable.
const PAIRS: usize = 2;

pub struct Pilot<'a> {
    pub sweep: Arc<PackSweep>,
    /// Of sixteen chains, as the best mix so far left them.
    pub states: Vec<PackedStates>,
    pub facts: GraphFacts,
    /// Whether zeros make walls that the mixes in the race have no Splash around.
    pub has_walls: bool,
    pairs: Vec<[u32; 2]>,
    terms: PilotTerms<'a>,
    rng: Stream,
}

#[derive(Clone, Copy)]
pub struct PilotTerms<'a> {
    /// The nanoseconds of work that the whole run has for this graph.
    pub work: f64,
    pub deadline: Option<Instant>,
    /// Those of the run.
    pub chains: usize,
    pub are_chains_given: bool,
    pub cores: usize,
    pub cancel: &'a CancelToken,
}

/// The chains of one mix, and what its last round found.
pub struct Entrant {
    pub ensemble: Ensemble,
    pub states: Vec<PackedStates>,
    pub findings: Findings,
    /// Those of that round.
    pub scans: f64,
    pub has_agreed: bool,
}

pub fn chains_of(spacing: &Spacing) -> usize {
    if spacing.is_tempered() { LADDERS } else { LANES }
}

impl<'a> Pilot<'a> {
    pub fn new(
        sweep: PackSweep,
        states: Vec<PackedStates>,
        terms: PilotTerms<'a>,
        rng: Stream,
    ) -> Self {
        let graph = &sweep.model.graph;
        let pairs = graph.some_edges(PAIRS * graph.variable_count());
        Self {
            has_walls: false,
            facts: GraphFacts::new(graph),
            sweep: sweep.into(),
            states,
            pairs,
            terms,
            rng,
        }
    }

    pub fn graph(&self) -> &Graph {
        &self.sweep.model.graph
    }

    pub fn work(&self) -> f64 {
        self.terms.work
    }

    /// The usual work of a mix's longest round.
    pub fn round_work(&self) -> f64 {
        ROUND_SHARE * self.terms.work
    }

    /// The ladders that the run would have, if it had no more than this many by choice.
    pub fn ladders(&self, most: usize) -> usize {
        if self.terms.are_chains_given { self.terms.chains } else { self.terms.chains.min(most) }
    }

    pub fn is_late(&self) -> bool {
        self.terms.deadline.is_some_and(|deadline| Instant::now() > deadline)
    }

    pub fn cancel(&self) -> &'a CancelToken {
        self.terms.cancel
    }

    /// Random numbers that nothing else has.
    pub fn stream(&mut self) -> Stream {
        Stream::seed_from_u64(self.rng.next_u64())
    }

    pub fn usual_spacing(&self) -> Spacing {
        Spacing::for_graph(self.graph(), self.terms.chains.max(LADDERS))
    }

    /// The work of each round, up to the longest.
    pub fn rounds(&self, longest: f64) -> Vec<f64> {
        let shortest = SHORTEST_ROUND.max(FEWEST_SCANS[0] as f64 * self.sweep.cost);
        let mut rounds = vec![longest];
        while rounds[0] / GROWTH > shortest {
            rounds.insert(0, rounds[0] / GROWTH);
        }
        rounds
    }

    /// A guess at the work in a scan of a mix, before it is compiled. It `is_costly` if it has
    /// Splashes or clusters.
    pub fn least_scan_cost(&self, mix: &Mix, is_costly: bool) -> f64 {
        let packs = (chains_of(&mix.spacing) * mix.spacing.rungs()).div_ceil(LANES);
        let sweeps = if is_costly { 3.0 } else { 1.0 };
        packs as f64 * sweeps * self.sweep.cost
    }

    /// Makes a few sweeps with some of the chains far colder than the model. From random starts,
    /// every chain could stay in a disordered phase that is not the stable one, and agree on it.
    pub fn quench_some(&mut self) {
        const SWEEPS: u64 = 4;
        let mut pack = Pack::new(std::mem::take(&mut self.states), LANES);
        for rung in pack.rungs.iter_mut().skip(3).step_by(4) {
            rung.beta = 4.0;
        }
        for number in 0..SWEEPS {
            let step =
                PackStep { number, key: self.rng.next_u64(), is_shared: self.terms.cores > 1 };
            self.sweep.apply(&mut pack, step, None);
        }
        self.states = pack.states().to_vec();
    }

    /// Runs plain sweeps, until the chains agree if that is soon. Returns where they do not.
    pub fn sweep_alone(&mut self) -> Result<Findings> {
        let rounds =
            self.rounds((PLAIN_SHARE * self.work()).min(MOST_PLAIN_SCANS * self.sweep.cost));
        let mut plain = self.enter(&Mix::default(), None, 0.0)?;
        plain.ensemble.run(FEWEST_SCANS[0], None);
        for work in rounds {
            self.run_round(&mut plain, work)?;
            if plain.has_agreed {
                break;
            }
        }
        self.states = plain.states;
        Ok(plain.findings)
    }

    /// For a run too short to hold a race: the mix that the graph's structure calls for, if it
    /// calls for one, with the chains warmed up.
    pub fn choose_by_structure(&mut self) -> Result<Option<Mix>> {
        if self.work() > SHORT_RUN * self.sweep.cost {
            return Ok(None);
        }
        let Some(ordered) = SwendsenWang::ordered_state(&self.sweep.model) else { return Ok(None) };
        // Order melts sooner than it forms. Some chains stay disordered, to show if that is not so.
        for (states, state) in self.states.iter_mut().zip(ordered) {
            for (lane, own) in states.iter_mut().enumerate() {
                if lane % 8 != 1 {
                    *own = state;
                }
            }
        }
        let mix = Mix { swendsen_wang: true, relabeling: true, ..Mix::default() };
        let mut entrant = self.enter(&mix, None, STRUCTURE_SHARE * self.work() / WARM_UP)?;
        entrant.ensemble.read_cold(&mut self.states);
        Ok(Some(mix))
    }

    pub fn accepts_relabeling(&mut self) -> Result<bool> {
        let mix = Mix { relabeling: true, ..Mix::default() };
        let swept = FEWEST_SCANS[0] * (LANES * self.graph().variable_count()) as u64;
        Ok(self.enter(&mix, None, 0.0)?.ensemble.run(FEWEST_SCANS[0], None) > swept)
    }

    /// Starts a mix from the pilot's states, or from where an `earlier` entrant has got to, and
    /// warms it up for a round of this much work.
    pub fn enter(&mut self, mix: &Mix, earlier: Option<Entrant>, work: f64) -> Result<Entrant> {
        let mut entrant = match earlier {
            Some(mut entrant) => {
                entrant.ensemble.extend_mix(mix)?;
                entrant
            }
            None => {
                let (key, chains) = (self.rng.next_u64(), chains_of(&mix.spacing));
                let stream = |chain: usize| Stream::seed_from_u64(key.wrapping_add(chain as u64));
                let start =
                    |chain: usize, variable: u32| self.states[variable as usize][chain].into();
                Entrant {
                    ensemble: Ensemble::new(
                        &self.sweep,
                        mix,
                        chains,
                        stream,
                        start,
                        self.terms.cores,
                    )?,
                    states: self.states.clone(),
                    findings: Findings::default(),
                    scans: 0.0,
                    has_agreed: false,
                }
            }
        };
        let mut left = WARM_UP * work;
        while left > 0.0 {
            left -= self.spend(&mut entrant.ensemble, WARM_UP * work / MOST_LOOKS as f64)?;
        }
        Ok(entrant)
    }

    /// Makes at least one scan, and returns the work that was done.
    fn spend(&self, ensemble: &mut Ensemble, work: f64) -> Result<f64> {
        self.terms.cancel.check()?;
        let cost = ensemble.scan_cost();
        let scans = (work / cost).round().max(1.0);
        ensemble.run(scans as u64, None);
        Ok(scans * cost)
    }

    pub fn run_round(&self, entrant: &mut Entrant, work: f64) -> Result<()> {
        let Entrant { ensemble, states, .. } = entrant;
        let mut census = Census::new(self.graph(), &self.pairs, chains_of(ensemble.spacing()));
        let mut spent = 0.0;
        while census.looks() < FEWEST_SCANS[0] || (spent < work && census.looks() < MOST_LOOKS) {
            spent += self.spend(ensemble, work / MOST_LOOKS as f64)?;
            let log_weights = ensemble.read_cold(states);
            census.look(states, &log_weights);
        }
        let findings = census.findings();
        entrant.scans = spent / ensemble.scan_cost();
        entrant.has_agreed = findings.disagreement == 0.0 && census.looks() >= FEWEST_SCANS[1];
        entrant.findings = findings;
        Ok(())
    }
}
