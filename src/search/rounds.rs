//! All the packs of a search, round after round. It advances a leg at a time, and can be stopped
//! and saved between any two.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::fusion::fuse_in_turn;
use super::landscape::{Landscape, Objective};
use super::polish::Effort;
use super::temperatures::{Temperatures, TrialStage};
use super::walker::Walker;
use crate::error::{Result, ensure};
use crate::io::archive::Archive;
use crate::lanes::LANES;
use crate::lanes::random::Stream;
use crate::model::Graph;

/// Rough nanoseconds of each pack in a leg.
const LEG: f64 = 1e7;
const FIRST_ROUND: u64 = 64;
/// The fewest and the most sweeps in a stage of the trial, and the share of a search that it takes
/// between those.
const STAGE_SWEEPS: [u64; 2] = [2, 8];
const TRIAL_SHARE: f64 = 0.1;
/// The work of fusing and polishing, beside that of the sweeps before.
const HARVEST_SHARE: f64 = 0.4;
/// If what is left would not hold this many of the next round, that takes all of it.
const LAST_ROUND: f64 = 2.5;
/// The penalty rises by the first of these if most replicas end at a zero, and falls by the second
/// if none does.
const PENALTY_STEPS: [f64; 2] = [1.6, 1.25];

/// What the search is told before a leg.
pub struct SearchTerms<'a> {
    /// The best state that is known.
    pub incumbent: &'a [u32],
    /// The sweeps that may still be made, and those that there is the time for.
    pub sweeps_left: u64,
    pub time_left: f64,
    pub interrupt: &'a (dyn Fn() -> bool + Sync),
}

/// What came of a leg.
pub struct SearchLeg {
    /// Those that are worth a look.
    pub states: Vec<Vec<u32>>,
    /// Whether it was nothing but sweeps, so that its time says what those take.
    pub is_plain: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum SearchPhase {
    Trial,
    Annealing,
    Tempering,
}

/// How far a search has come.
#[derive(Serialize, Deserialize)]
struct Standing {
    phase: SearchPhase,
    /// The sweeps that the phase has made, and that it is to have.
    made: u64,
    length: u64,
    /// The usual length of this round's phases.
    usual: u64,
    sweeps: u64,
    penalty: f64,
}

pub struct Search {
    landscape: Landscape,
    temperatures: Temperatures,
    walkers: Vec<Walker>,
    standing: Standing,
}

impl Search {
    /// With a pack for each stream. `work` is the nanoseconds that the whole search has.
    pub fn new(
        graph: &Graph,
        objective: &Objective,
        streams: Vec<Stream>,
        cores: usize,
        work: f64,
    ) -> Result<Self> {
        let (landscape, is_shared) =
            (Landscape::new(graph, objective, work)?, cores > streams.len());
        let walker = |rng: Stream| Walker::new(graph.variable_count(), rng, is_shared);
        let (phase, penalty) = (SearchPhase::Trial, landscape.penalty);
        Ok(Self {
            landscape,
            temperatures: Temperatures::default(),
            walkers: streams.into_iter().map(walker).collect(),
            standing: Standing {
                phase,
                made: 0,
                length: 0,
                usual: FIRST_ROUND,
                sweeps: 0,
                penalty,
            },
        })
    }

    /// Those of each pack.
    pub fn sweeps(&self) -> u64 {
        self.standing.sweeps
    }

    pub fn replicas(&self) -> usize {
        LANES * self.walkers.len()
    }

    /// Rough nanoseconds for a sweep of one pack.
    pub fn sweep_cost(&self) -> f64 {
        self.landscape.scan.cost() + 200.0
    }

    /// The moves, for a person.
    pub fn describe(&self) -> &'static str {
        match self.temperatures.ladder() {
            Some(_) => "annealing and tempering, with max-product over Splashes",
            None => "annealing, with max-product over Splashes",
        }
    }

    pub fn advance(&mut self, terms: &SearchTerms<'_>) -> SearchLeg {
        if self.standing.phase == SearchPhase::Trial {
            self.hold_trial(terms);
            let states = self.harvest(self.standing.made, terms);
            self.begin(SearchPhase::Annealing);
            return SearchLeg { states, is_plain: false };
        }
        self.plan(terms);
        if self.standing.made < self.standing.length {
            self.sweep();
            if self.standing.made < self.standing.length {
                let elites = self.walkers.iter().filter_map(Walker::elite);
                return SearchLeg { states: elites.map(<[u32]>::to_vec).collect(), is_plain: true };
            }
        }
        let states = self.harvest(self.standing.length, terms);
        if self.standing.phase == SearchPhase::Annealing && self.temperatures.ladder().is_some() {
            self.begin(SearchPhase::Tempering);
        } else {
            self.standing.usual = (2 * self.standing.usual).min(1 << 40);
            let has_changed = self.standing.penalty != self.landscape.penalty;
            self.begin(if has_changed { SearchPhase::Trial } else { SearchPhase::Annealing });
        }
        SearchLeg { states, is_plain: false }
    }

    fn begin(&mut self, phase: SearchPhase) {
        self.standing = Standing { phase, made: 0, length: 0, ..self.standing };
    }

    /// Gives a new phase its length, and hurries one that would not end in time.
    fn plan(&mut self, terms: &SearchTerms<'_>) {
        let left = (terms.time_left / (1.0 + HARVEST_SHARE)).min(terms.sweeps_left as f64);
        let Standing { phase, made, length, usual, .. } = &mut self.standing;
        if *made > 0 {
            let room = (terms.time_left - 0.5 * HARVEST_SHARE * *length as f64).max(0.0);
            *length = (*length).min(*made + (room as u64).min(terms.sweeps_left));
            return;
        }
        let is_followed = *phase == SearchPhase::Annealing && self.temperatures.ladder().is_some();
        let room = if is_followed { left / 2.0 } else { left };
        *length = if room < LAST_ROUND * *usual as f64 { (room as u64).max(1) } else { *usual };
    }

    /// The first pack makes it.
    fn hold_trial(&mut self, terms: &SearchTerms<'_>) {
        self.landscape.penalty = self.standing.penalty;
        let mut stages = TrialStage::all(&self.landscape);
        let affordable = TRIAL_SHARE * terms.time_left.min(terms.sweeps_left as f64);
        let sweeps =
            (affordable as u64 / stages.len() as u64).clamp(STAGE_SWEEPS[0], STAGE_SWEEPS[1]);
        for stage in &mut stages {
            if (terms.interrupt)() {
                break;
            }
            self.walkers[0].try_stage(&self.landscape, stage, sweeps);
            self.standing.made += sweeps;
        }
        self.standing.sweeps += self.standing.made;
        self.temperatures = Temperatures::from_trial(&stages);
    }

    fn sweep(&mut self) {
        let leg = (LEG / self.sweep_cost()).ceil() as u64;
        let Self { landscape, temperatures, walkers, standing } = self;
        let count = leg.min(standing.length - standing.made);
        walkers.par_iter_mut().with_max_len(1).for_each(|walker| {
            for step in 0..count {
                let (number, made) = (standing.sweeps + step, standing.made + step);
                match temperatures.ladder() {
                    Some(betas) if standing.phase == SearchPhase::Tempering => {
                        walker.temper(landscape, betas, number)
                    }
                    // An ordered state may not melt at the temperature where it formed.
                    _ if made == 0 => walker.sweep(landscape, 0.0, number),
                    _ => {
                        let beta = temperatures.annealing(made as f64 / standing.length as f64);
                        walker.sweep(landscape, beta, number);
                    }
                }
            }
        });
        standing.made += count;
        standing.sweeps += count;
    }

    /// Each pack's best state after this many sweeps, and last their fusion with the incumbent.
    fn harvest(&mut self, sweeps: u64, terms: &SearchTerms<'_>) -> Vec<Vec<u32>> {
        let nanoseconds = HARVEST_SHARE * sweeps as f64 * self.sweep_cost() / 2.0;
        let effort = || Effort { nanoseconds, interrupt: terms.interrupt };
        let Self { landscape, temperatures, walkers, standing } = self;
        let active = if standing.phase == SearchPhase::Trial { 1 } else { walkers.len() };
        let harvest =
            |walker: &mut Walker| walker.harvest(landscape, temperatures.quench(), effort());
        let (mut states, feasible): (Vec<Vec<u32>>, Vec<usize>) =
            walkers[..active].par_iter_mut().with_max_len(1).map(harvest).unzip();
        if standing.phase == SearchPhase::Annealing && landscape.model().graph.has_zeros() {
            let share = feasible.iter().sum::<usize>() as f64 / (LANES * active) as f64;
            let change = if share < 0.5 {
                PENALTY_STEPS[0]
            } else if share == 1.0 {
                PENALTY_STEPS[1].recip()
            } else {
                1.0
            };
            let [least, most] = landscape.penalties;
            standing.penalty = (landscape.penalty * change).clamp(least, most);
        }

        let graph = landscape.graph();
        let mut ranked: Vec<(f64, &[u32])> =
            states.iter().map(|own| (landscape.score(own), &own[..])).collect();
        ranked.push((landscape.score(terms.incumbent), terms.incumbent));
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (first, others) = (ranked[0].1.to_vec(), ranked[1..].iter().map(|own| own.1));
        let best = fuse_in_turn(graph, first, others, &mut effort(), &mut walkers[0].rng);
        states.push(best);
        states
    }

    pub fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.json(&mut self.standing)?;
        archive.value(&mut self.landscape.penalty)?;
        let Standing { made, length, usual, sweeps, penalty, .. } = self.standing;
        let are_counts = made.max(length).max(usual).max(sweeps) < 1 << 60 && usual > 0;
        let are_penalties =
            [penalty, self.landscape.penalty].iter().all(|own| (1e-9..1e30).contains(own));
        ensure!(are_counts && are_penalties, "a count is out of range");
        self.temperatures.persist(archive)?;
        for walker in &mut self.walkers {
            walker.persist(self.landscape.graph().cardinalities(), archive)?;
        }
        Ok(())
    }
}
