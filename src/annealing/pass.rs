//! One pack on its way along the route.
//!
//! A cooling step adds to the work and then moves at the colder rung. A heating step undoes that:
//! it makes the same moves in reverse order, and then adds to the work. So the two works obey
//! Crooks's (1999) identity exactly, however few the steps.

use bytemuck::{Pod, Zeroable};
use rand::Rng;

use super::route::{Friction, Route, STRETCHES};
use crate::error::{Result, ensure};
use crate::io::archive::Archive;
use crate::lanes::LANES;
use crate::lanes::random::Stream;
use crate::replica::{Energy, Pack, PackStep, PackedStates, Rung, persist_states};

/// Before it is heated, a pack rests at the model for a step in this many.
const REST: u64 = 16;

pub struct Pass {
    pub pack: Pack,
    /// For heating: the states at the end of the rest. A cooling pass has none.
    pub origin: Option<Vec<PackedStates>>,
    pub rng: Stream,
    pub record: PassRecord,
}

/// In bits.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct PassRecord {
    /// Steps so far, with the rest, and their rough nanoseconds.
    steps: u64,
    pub spent: f64,
    pub works: [f64; LANES],
    pub frictions: [Friction; STRETCHES],
    /// In the present stretch: the slope at the last step, and its sum over the first half less
    /// that over the second.
    slopes: [f64; LANES],
    imbalances: [f64; LANES],
}

/// What every pass of a cycle goes by.
#[derive(Clone, Copy)]
pub struct PassTerms<'a> {
    pub route: &'a Route,
    pub energy_cost: f64,
    /// The steps of earlier cycles.
    pub earlier_steps: u64,
    pub is_shared: bool,
}

impl PassTerms<'_> {
    fn rest(&self) -> u64 {
        self.route.steps().div_ceil(REST)
    }

    /// Rough nanoseconds for a heating pass, which is the longer.
    pub fn length(&self) -> f64 {
        let (mut length, mut step) = (0.0, 0);
        for stretch in 0..STRETCHES {
            let (_, _, steps) = self.route.locate(step);
            length += steps as f64 * self.route.step_cost(stretch, self.energy_cost);
            step += steps;
        }
        length + self.rest() as f64 * self.route.scan(STRETCHES - 1).cost()
    }
}

impl Pass {
    pub fn new(variables: usize, is_heating: bool, rng: Stream) -> Self {
        let states = || vec![[0; LANES]; variables];
        let origin = is_heating.then(states);
        Self { pack: Pack::new(states(), LANES), origin, rng, record: PassRecord::zeroed() }
    }

    pub fn is_finished(&self, terms: PassTerms<'_>) -> bool {
        let rest = if self.origin.is_some() { terms.rest() } else { 0 };
        self.record.steps >= rest + terms.route.steps()
    }

    /// Goes back to where it began.
    pub fn abandon(&mut self, terms: PassTerms<'_>) {
        if let Some(origin) = &self.origin
            && self.record.steps >= terms.rest()
        {
            self.pack.states().copy_from_slice(origin);
        }
        self.record = PassRecord::zeroed();
    }

    /// Goes on until it is finished, or has spent this many nanoseconds in all.
    pub fn advance(&mut self, terms: PassTerms<'_>, goal: f64, interrupt: &dyn Fn() -> bool) {
        /// The work between looks at the clock.
        const UNWATCHED: f64 = 1e6;
        let mut watched = self.record.spent;
        while !self.is_finished(terms) && self.record.spent < goal {
            match self.record.steps.checked_sub(terms.rest()) {
                _ if self.origin.is_none() => self.cool(terms, self.record.steps),
                None => self.rest(terms),
                Some(made) => self.heat(terms, terms.route.steps() - 1 - made),
            }
            self.record.steps += 1;
            if self.record.spent > watched + UNWATCHED {
                watched = self.record.spent;
                if interrupt() {
                    return;
                }
            }
        }
    }

    /// Puts the pack at a rung, for the scan of a step.
    fn prepare(&mut self, terms: PassTerms<'_>, rung: Rung, step: u64) -> PackStep {
        self.pack.rungs = [rung; LANES];
        let number = terms.earlier_steps + step;
        PackStep { number, key: self.rng.next_u64(), is_shared: terms.is_shared }
    }

    fn rest(&mut self, terms: PassTerms<'_>) {
        let (scan, made) = (terms.route.scan(STRETCHES - 1), self.record.steps);
        let step = self.prepare(terms, Rung::COLD, made);
        scan.apply(&mut self.pack, step, None);
        self.record.spent += scan.cost();
        if let Some(origin) = &mut self.origin
            && made + 1 == terms.rest()
        {
            origin.copy_from_slice(self.pack.states());
        }
    }

    fn cool(&mut self, terms: PassTerms<'_>, step: u64) {
        let route = terms.route;
        if step == 0 {
            // One sweep at β = 0 is an exact draw.
            let draw = self.prepare(terms, Rung::at(0.0), step);
            route.sweep().apply(&mut self.pack, draw, None);
        }
        self.add_work(terms, step);
        let scan = self.prepare(terms, route.rung(step + 1), step);
        route.scan(route.locate(step).0).apply(&mut self.pack, scan, None);
    }

    fn heat(&mut self, terms: PassTerms<'_>, step: u64) {
        let route = terms.route;
        let scan = self.prepare(terms, route.rung(step + 1), step);
        route.scan(route.locate(step).0).undo(&route.reversed_sweep, &mut self.pack, scan);
        self.add_work(terms, step);
    }

    fn add_work(&mut self, terms: PassTerms<'_>, step: u64) {
        let (route, record) = (terms.route, &mut self.record);
        let energies = Energy::of_large_pack(&route.sweep().model, &mut self.pack, terms.is_shared);
        let (from, to) = (route.rung(step), route.rung(step + 1));
        for (work, energy) in record.works.iter_mut().zip(energies) {
            *work += energy.gain(from, to);
        }

        let (stretch, within, steps) = route.locate(step);
        let made = if self.origin.is_some() { steps - 1 - within } else { within };
        record.watch(stretch, made, steps, energies.map(|energy| route.slope(stretch, energy)));
        record.spent += route.step_cost(stretch, terms.energy_cost);
    }

    pub fn persist(&mut self, cardinalities: &[u32], archive: &mut Archive<'_>) -> Result<()> {
        archive.json(&mut self.rng)?;
        archive.value(&mut self.record)?;
        ensure!(self.record.steps < 1 << 50 && self.record.spent >= 0.0, "a count is out of range");
        persist_states(self.pack.states(), cardinalities, archive)?;
        match &mut self.origin {
            Some(origin) => persist_states(origin, cardinalities, archive),
            None => Ok(()),
        }
    }
}

impl PassRecord {
    /// Takes in the slopes at a step that `made` others of its stretch came before.
    fn watch(&mut self, stretch: usize, made: u64, steps: u64, slopes: [f64; LANES]) {
        let (friction, count) = (&mut self.frictions[stretch], steps as f64);
        if made == 0 {
            self.imbalances = [0.0; LANES];
        } else {
            let changes = std::array::from_fn(|lane| slopes[lane] - self.slopes[lane]);
            friction.jitter += variance(changes) / (2.0 * count * (count - 1.0));
        }
        for (imbalance, slope) in self.imbalances.iter_mut().zip(slopes) {
            *imbalance += if 2 * made < steps { slope } else { -slope };
        }
        self.slopes = slopes;
        if made + 1 == steps {
            friction.variance += variance(self.imbalances) / (count * count);
        }
    }
}

fn variance(values: [f64; LANES]) -> f64 {
    let mean = values.iter().sum::<f64>() / LANES as f64;
    values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (LANES - 1) as f64
}
