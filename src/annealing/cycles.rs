//! Cycles of one cooling and one heating pass for each lane, which grow longer as the run goes on.
//!
//! Heating must start from the model's own distribution. So a cycle ends as a tempered transition
//! does (Neal, 1996): a Metropolis test decides whether the state that was cooled replaces the one
//! that was heated. Each lane is then a Markov chain of its own.

use std::f64::consts::LN_2;
use std::sync::Arc;
use std::time::Instant;

use bytemuck::Zeroable;
use rayon::prelude::*;

use super::pass::{Pass, PassRecord, PassTerms};
use super::route::{Friction, Route, STRETCHES};
use crate::error::{Result, ensure};
use crate::io::archive::Archive;
use crate::lanes::LANES;
use crate::lanes::random::{Stream, fine_unit};
use crate::replica::{Energy, PackSweep};
use crate::tempering::Mix;

/// Rough nanoseconds for the bookkeeping of a step.
const STEP_COST: f64 = 250.0;
/// Work is saved up until each pass has this many nanoseconds, which evens out their costly steps.
const INSTALLMENT: f64 = 1e7;
/// While heating takes more nats than this beyond cooling, a cycle is as long as all before it.
/// After that it is the second share of them, so that less is lost of the one that is cut short.
const WIDE_GAP: f64 = 0.5;
const SLOW_GROWTH: f64 = 0.25;
/// Under a time limit, a cycle takes all its share of the time that is left if that would not hold
/// this many of the usual length. With a wide gap, one long cycle is worth far more than several.
const LAST_CYCLE: [f64; 2] = [2.5, 12.0];
/// A cycle that is cut short is lost. So one that needs the first of these shares of the time that
/// is left comes before all else, and one that needs the second gives way to a shorter one.
const URGENT: f64 = 0.6;
const HOPELESS: f64 = 1.05;

/// The works of one cycle, by lane. Each is an estimate of log Z.
#[derive(Clone, Default)]
pub struct CycleWorks {
    /// Rough nanoseconds for a pass.
    pub length: f64,
    pub cooling: Vec<f64>,
    pub heating: Vec<f64>,
}

impl CycleWorks {
    /// By how much heating exceeds cooling, on average.
    pub fn gap(&self) -> f64 {
        let gaps = self.heating.iter().zip(&self.cooling).map(|(up, down)| up - down);
        gaps.sum::<f64>() / self.cooling.len() as f64
    }
}

/// What the cycles are given in one leg of a run.
pub struct CycleTerms<'a> {
    /// Rough nanoseconds, for all the passes together.
    pub work: f64,
    /// Under a time limit: the seconds that are left for these cycles at the most, and the share of
    /// them to plan for.
    pub time: Option<(f64, f64)>,
    pub interrupt: &'a (dyn Fn() -> bool + Sync),
}

pub struct Cycles {
    route: Route,
    /// In pairs, of which the first cools and the second heats.
    passes: Vec<Pass>,
    pub finished: Vec<CycleWorks>,
    /// The steps of the finished cycles.
    steps: u64,
    /// The nanoseconds that each pass has been given in the present cycle.
    credit: f64,
    /// Whether the time that is left is too short for a cycle that would count.
    is_over: bool,
    /// The nanoseconds that a pass has spent in this process, and the seconds that those took.
    timed: [f64; 2],
    energy_cost: f64,
    /// At β = 0.
    pub hot_log_z: f64,
    is_shared: bool,
}

impl Cycles {
    /// With a pair of packs for every two `streams`. They need a [start](Cycles::start).
    pub fn new(
        sweep: &Arc<PackSweep>,
        mix: &Mix,
        streams: Vec<Stream>,
        cores: usize,
    ) -> Result<Self> {
        let (model, mut route) = (&sweep.model, Route::new(sweep, mix)?);
        let energy_cost = Energy::cost(model) + STEP_COST;
        route.divide(0.0, energy_cost);
        let pass = |(index, rng)| Pass::new(model.graph.variable_count(), index % 2 == 1, rng);
        Ok(Self {
            route,
            is_shared: cores > streams.len(),
            passes: streams.into_iter().enumerate().map(pass).collect(),
            finished: Vec::new(),
            steps: 0,
            credit: 0.0,
            is_over: false,
            timed: [0.0; 2],
            energy_cost,
            hot_log_z: model.hot_log_z(),
        })
    }

    pub fn variable_count(&self) -> usize {
        self.route.sweep().model.graph.variable_count()
    }

    /// Gives each lane a state of positive weight, as `state(lane, variable)`, unless it has one.
    pub fn start(&mut self, state: impl Fn(usize, u32) -> u32) {
        if !self.finished.is_empty() || self.passes.iter().any(|pass| pass.record.spent > 0.0) {
            return;
        }
        for (pair, heating) in self.passes.iter_mut().skip(1).step_by(2).enumerate() {
            for (variable, states) in (0..).zip(heating.pack.states()) {
                *states = std::array::from_fn(|lane| state(pair * LANES + lane, variable) as u16);
            }
        }
    }

    /// Without a time limit, the cycles that are finished depend on nothing but the work so far.
    pub fn advance(&mut self, terms: CycleTerms<'_>) {
        self.is_over &= terms.time.is_some();
        if self.is_over {
            return;
        }
        self.credit += terms.work / self.passes.len() as f64;
        let clock = Instant::now();
        let time = || terms.time.map(|(left, share)| (left - clock.elapsed().as_secs_f64(), share));
        loop {
            if let Some(time) = time() {
                self.keep_up_with(time);
            }
            let (length, spent) = (self.pass_terms().length(), self.least_spent());
            if self.credit < length.min(spent + INSTALLMENT) {
                return;
            }
            let goal = if self.credit >= length { f64::INFINITY } else { self.credit };
            if !self.run_passes(goal, terms.interrupt) {
                return;
            }
            self.credit = (self.credit - length).max(0.0);
            self.finish_cycle(length);
            let next = self.plan(time());
            self.route.divide(next, self.energy_cost);
            if self.is_over {
                return;
            }
        }
    }

    fn keep_up_with(&mut self, (left, share): (f64, f64)) {
        let needed = self.seconds_for(self.pass_terms().length() - self.least_spent());
        let room = share * left / self.seconds_for(1.0);
        let is_of_use = self.would_count(room)
            && self.finished.first().is_some_and(|first| room > first.length);
        if needed > HOPELESS * left && is_of_use && self.timed[0] > 0.0 {
            self.restart(room);
        }
        if needed > URGENT * left {
            self.credit = self.credit.max(self.least_spent() + 2.0 * INSTALLMENT);
        }
    }

    /// Abandons the cycle in hand for one of this length.
    pub(super) fn restart(&mut self, length: f64) {
        let mut passes = std::mem::take(&mut self.passes);
        for pass in &mut passes {
            pass.abandon(self.pass_terms());
        }
        self.passes = passes;
        self.route.divide(length, self.energy_cost);
        self.credit = 0.0;
    }

    fn pass_terms(&self) -> PassTerms<'_> {
        let &Self { ref route, energy_cost, steps, is_shared, .. } = self;
        PassTerms { route, energy_cost, earlier_steps: steps, is_shared }
    }

    fn least_spent(&self) -> f64 {
        let open = self.passes.iter().filter(|pass| !pass.is_finished(self.pass_terms()));
        open.map(|pass| pass.record.spent).reduce(f64::min).unwrap_or(0.0)
    }

    fn seconds_for(&self, nanoseconds: f64) -> f64 {
        nanoseconds * if self.timed[0] > 0.0 { self.timed[1] / self.timed[0] } else { 1e-9 }
    }

    /// Says whether all are finished.
    fn run_passes(&mut self, goal: f64, interrupt: &(dyn Fn() -> bool + Sync)) -> bool {
        let (clock, before) = (Instant::now(), self.passes[1].record.spent);
        let mut passes = std::mem::take(&mut self.passes);
        let terms = self.pass_terms();
        passes.par_iter_mut().with_max_len(1).for_each(|pass| pass.advance(terms, goal, interrupt));
        let is_finished = passes.iter().all(|pass| pass.is_finished(terms));
        self.timed[0] += passes[1].record.spent - before;
        self.timed[1] += clock.elapsed().as_secs_f64();
        self.passes = passes;
        is_finished
    }

    fn finish_cycle(&mut self, length: f64) {
        let mut works = CycleWorks { length, ..CycleWorks::default() };
        let mut frictions = [Friction::default(); STRETCHES];
        for [cooling, heating] in self.passes.as_chunks_mut().0 {
            let [cooled, heated] = [cooling.record.works, heating.record.works];
            works.cooling.extend(cooled.map(|bits| self.hot_log_z + bits * LN_2));
            works.heating.extend(heated.map(|bits| self.hot_log_z + bits * LN_2));
            let is_accepted: [bool; LANES] = std::array::from_fn(|lane| {
                fine_unit(&mut heating.rng).log2() <= cooled[lane] - heated[lane]
            });
            let origin = heating.origin.as_ref().expect("the second of a pair heats");
            let choices = cooling.pack.states().iter().zip(origin);
            for (next, (new, old)) in heating.pack.states().iter_mut().zip(choices) {
                *next = std::array::from_fn(
                    |lane| if is_accepted[lane] { new[lane] } else { old[lane] },
                );
            }
            for pass in [cooling, heating] {
                for (sum, own) in frictions.iter_mut().zip(pass.record.frictions) {
                    sum.variance += own.variance;
                    sum.jitter += own.jitter;
                }
                pass.record = PassRecord::zeroed();
            }
        }
        self.finished.push(works);
        self.steps += self.route.steps();
        self.route.tune(&frictions);
    }

    /// The length of the next cycle.
    fn plan(&mut self, time: Option<(f64, f64)>) -> f64 {
        let last = self.finished.last().expect("a cycle has just finished");
        let is_wide = last.gap() > WIDE_GAP;
        let total: f64 = self.finished.iter().map(|cycle| cycle.length).sum();
        let usual = last.length.max(if is_wide { total } else { SLOW_GROWTH * total });
        let Some((left, share)) = time else { return usual };
        let room = share * left / self.seconds_for(1.0);
        self.is_over = !self.would_count(room);
        if room < LAST_CYCLE[usize::from(is_wide)] * usual && !self.is_over { room } else { usual }
    }

    /// A cycle that is far shorter than another adds little to it, and has more bias.
    pub fn would_count(&self, length: f64) -> bool {
        self.finished.iter().all(|cycle| 5.0 * length >= cycle.length)
    }

    pub fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        self.route.persist(archive)?;
        let mut counts = [self.steps, self.finished.len() as u64];
        archive.slice(&mut counts)?;
        archive.value(&mut self.credit)?;
        let is_sound = counts[0] < 1 << 50 && counts[1] < 1000 && self.credit.is_finite();
        ensure!(is_sound, "a count is out of range");
        self.steps = counts[0];
        let lanes = vec![0.0; self.passes.len() / 2 * LANES];
        let blank = CycleWorks { length: 0.0, cooling: lanes.clone(), heating: lanes };
        self.finished.resize(counts[1] as usize, blank);
        for cycle in &mut self.finished {
            archive.value(&mut cycle.length)?;
            archive.slice(&mut cycle.cooling)?;
            archive.slice(&mut cycle.heating)?;
            let is_finite = cycle.cooling.iter().chain(&cycle.heating).all(|work| work.is_finite());
            ensure!(is_finite && (1.0..1e18).contains(&cycle.length), "a work is out of range");
        }
        for pass in &mut self.passes {
            pass.persist(self.route.sweep().model.graph.cardinalities(), archive)?;
        }
        Ok(())
    }
}
