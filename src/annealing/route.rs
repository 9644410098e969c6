//! The way from β = 0 to 1, in stretches that each get the same time.
//!
//! The variance of the work is least when the stretches add equally to it. So they are short where
//! the log-weight varies much or forgets slowly.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use crate::error::{Result, ensure};
use crate::io::archive::Archive;
use crate::replica::{Energy, PackSweep, Rung};
use crate::tempering::{Mix, Scan, equalize};

pub const STRETCHES: usize = 32;
/// A stretch counts as at least this share of the mean one, since its figure is noisy.
const LEAST_SHARE: f64 = 0.1;
/// Clusters and Splashes begin where the friction is this many times that of draws which change as
/// much from step to step, but are independent. The last quarter of the stretches has them anyway.
const SLUGGISH: f64 = 20.0;

/// What the passes of a cycle found in one stretch, summed over them.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Friction {
    /// The variance of its work, without what comes from modes that are frozen throughout. No
    /// time that is spent here would thaw those.
    pub variance: f64,
    /// The part of that which the changes from step to step explain.
    pub jitter: f64,
}

pub struct Route {
    /// The ends of the stretches, from 0 to 1.
    knots: [f32; STRETCHES + 1],
    /// A stretch that ends past this β has all the moves of the mix.
    thorough_from: f32,
    /// Without the costly moves, and with them.
    scans: [Scan; 2],
    pub reversed_sweep: PackSweep,
    /// Of the present cycle: the steps before each stretch, and at last all of them.
    starts: [u64; STRETCHES + 1],
}

impl Route {
    pub fn new(sweep: &Arc<PackSweep>, mix: &Mix) -> Result<Self> {
        let light = Mix { swendsen_wang: false, tiers: Vec::new(), ..mix.clone() };
        Ok(Self {
            knots: std::array::from_fn(|knot| knot as f32 / STRETCHES as f32),
            thorough_from: 1.0,
            scans: [Scan::new(sweep, &light)?, Scan::new(sweep, mix)?],
            reversed_sweep: sweep.reversed(),
            starts: [0; STRETCHES + 1],
        })
    }

    pub fn sweep(&self) -> &PackSweep {
        &self.scans[0].sweep
    }

    fn is_thorough(&self, stretch: usize) -> bool {
        4 * stretch >= 3 * STRETCHES || self.knots[stretch + 1] > self.thorough_from
    }

    pub fn scan(&self, stretch: usize) -> &Scan {
        &self.scans[usize::from(self.is_thorough(stretch))]
    }

    /// Rough nanoseconds for a step of one pack.
    pub fn step_cost(&self, stretch: usize, energy_cost: f64) -> f64 {
        self.scan(stretch).cost() + energy_cost
    }

    /// Divides the stretches into steps, for passes of about this many nanoseconds. Each has two
    /// equal halves.
    pub fn divide(&mut self, length: f64, energy_cost: f64) {
        for stretch in 0..STRETCHES {
            let half = length / (2 * STRETCHES) as f64 / self.step_cost(stretch, energy_cost);
            self.starts[stretch + 1] = self.starts[stretch] + 2 * (half.round() as u64).max(1);
        }
    }

    pub fn steps(&self) -> u64 {
        self.starts[STRETCHES]
    }

    /// The stretch of a step, the step's number in it, and its steps.
    pub fn locate(&self, step: u64) -> (usize, u64, u64) {
        let stretch = self.starts.partition_point(|&start| start <= step) - 1;
        (stretch, step - self.starts[stretch], self.starts[stretch + 1] - self.starts[stretch])
    }

    /// The rung from which a step leads to the next.
    pub fn rung(&self, step: u64) -> Rung {
        if step == self.steps() {
            return Rung::COLD;
        }
        let (stretch, within, steps) = self.locate(step);
        let [low, high] = [self.knots[stretch], self.knots[stretch + 1]].map(f64::from);
        Rung::at((low + (high - low) * within as f64 / steps as f64) as f32)
    }

    /// The work of a whole stretch at this energy. The leap to an infinite λ is left out.
    pub fn slope(&self, stretch: usize, energy: Energy) -> f64 {
        let [from, mut to] = [stretch, stretch + 1].map(|knot| Rung::at(self.knots[knot]));
        to.lambda = to.lambda.min(2.0 * from.lambda + 4.0);
        energy.gain(from, to)
    }

    pub fn tune(&mut self, frictions: &[Friction; STRETCHES]) {
        let is_sluggish =
            |stretch: usize| frictions[stretch].variance > SLUGGISH * frictions[stretch].jitter;
        if let Some(first) =
            (0..STRETCHES - 1).find(|&own| is_sluggish(own) && is_sluggish(own + 1))
        {
            self.thorough_from = self.thorough_from.min(self.knots[first]);
        }

        let spreads = frictions.map(|friction| friction.variance.sqrt());
        let least = LEAST_SHARE * spreads.iter().sum::<f64>() / STRETCHES as f64;
        if least > 0.0 && least.is_finite() {
            let knots = equalize(&self.knots, &spreads.map(|own| own + least), STRETCHES + 1);
            self.knots.copy_from_slice(&knots);
        }
    }

    pub fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.slice(&mut self.knots)?;
        archive.value(&mut self.thorough_from)?;
        archive.slice(&mut self.starts)?;
        let has_ends = self.knots[0] == 0.0 && self.knots[STRETCHES] == 1.0 && self.starts[0] == 0;
        let is_divided = self.starts.is_sorted_by(|a, b| a < b) && self.steps() < 1 << 48;
        ensure!(has_ends && self.knots.is_sorted() && is_divided, "its temperatures are no ladder");
        Ok(())
    }
}
