//! The stopping rules: how long burn-in lasts, how long each leg is, and when the run ends.

use std::time::{Duration, Instant};

use super::options::Options;
use crate::error::{Result, ensure};
use crate::io::archive::Archive;

/// Legs are cut to about this long, so that progress, deadlines and signals are seen in time.
const LEG_SECONDS: f64 = 0.05;
/// The share of a run that is burn-in, unless the caller sets it.
const BURN_IN_SHARE: f64 = 0.1;
/// A run with no limit does at least and at most about this many seconds of one thread's work.
/// The cost is estimated from the model, so the same seed stops at the same sweep anywhere.
pub const OPEN_SECONDS: [f64; 2] = [0.3, 60.0];
const FEWEST_OPEN_SWEEPS: f64 = 200.0;

/// What a set of chains needs of its pace.
#[derive(Clone, Copy)]
pub struct Needs {
    /// Rough nanoseconds of work in one sweep of all chains.
    pub sweep_cost: f64,
    pub least_burn_in: u64,
    /// Applies unless the caller sets the burn-in.
    pub most_burn_in: u64,
}

pub struct Pace {
    /// Sweeps so far, burn-in included.
    pub sweep: u64,
    /// The sweep at which burn-in ends. Its deadline may bring it forward.
    pub burn_in: u64,
    burn_in_deadline: Option<Instant>,
    pub deadline: Option<Instant>,
    started: Instant,
    asked: Option<u64>,
    /// Whether the run stops once its estimates are precise, and whether only then.
    seeks_precision: bool,
    is_patient: bool,
    /// The kept sweeps that [`OPEN_SECONDS`] come to.
    open: [u64; 2],
    /// The kept sweeps at the last check that the estimates failed.
    checked: u64,
    /// The longest leg that the timing of earlier ones allows.
    longest_leg: u64,
    seconds_per_sweep: f64,
}

fn open_sweeps(sweep_cost: f64) -> [u64; 2] {
    let [fewest, most] = OPEN_SECONDS
        .map(|seconds| (seconds * 1e9 / sweep_cost.max(200.0)).max(FEWEST_OPEN_SWEEPS) as u64);
    [fewest, most.max(2 * fewest)]
}

impl Pace {
    pub fn new(options: &Options, deadline: Option<Instant>, needs: Needs) -> Self {
        let (started, open) = (Instant::now(), open_sweeps(needs.sweep_cost));
        let seeks_precision =
            options.mcse.is_some() || (options.sweeps.is_none() && deadline.is_none());
        let share = |sweeps: u64| ((sweeps as f64 * BURN_IN_SHARE) as u64).max(sweeps.min(100));
        let planned = if seeks_precision {
            Some(open[0].min(options.sweeps.unwrap_or(u64::MAX)))
        } else {
            options.sweeps
        };
        let burn_in = planned
            .map_or(u64::MAX, share)
            .min(needs.most_burn_in)
            .max(options.usual_burn_in.unwrap_or(0));
        // A burn-in that was asked for may take most of the time, but something must be kept.
        let burn_in_share = if options.burn_in.is_some() {
            0.9
        } else if needs.least_burn_in > 0 {
            0.3
        } else {
            BURN_IN_SHARE
        };
        let part_way = |end: Instant| started + end.duration_since(started).mul_f64(burn_in_share);
        Self {
            sweep: 0,
            burn_in: options.burn_in.unwrap_or(burn_in).max(needs.least_burn_in),
            burn_in_deadline: deadline.map(part_way),
            deadline,
            started,
            asked: options.sweeps,
            seeks_precision,
            is_patient: options.mcse.is_some() || !seeks_precision,
            open,
            checked: 0,
            longest_leg: 1,
            seconds_per_sweep: 0.0,
        }
    }

    /// Plans again, for sweeps that cost something else from now on.
    pub fn set_cost(&mut self, sweep_cost: f64) {
        (self.open, self.longest_leg) = (open_sweeps(sweep_cost), 1);
    }

    pub fn is_keeping(&self) -> bool {
        self.sweep >= self.burn_in
    }

    pub fn kept(&self) -> u64 {
        self.sweep.saturating_sub(self.burn_in)
    }

    fn most_kept(&self) -> u64 {
        self.asked.unwrap_or(if self.is_patient { u64::MAX } else { self.open[1] })
    }

    /// Whether the run has had all the sweeps that one with no limit would get.
    pub fn is_long(&self) -> bool {
        self.asked.is_none() && self.deadline.is_none() && self.kept() >= self.open[1]
    }

    fn fitting(&self, deadline: Option<Instant>) -> u64 {
        let seconds =
            deadline.map_or(f64::MAX, |end| end.duration_since(Instant::now()).as_secs_f64());
        (seconds / self.seconds_per_sweep.max(1e-9)) as u64
    }

    /// The most sweeps that the next leg of burn-in may have, or `None` if that is over.
    pub fn next_burn_in_leg(&mut self) -> Option<u64> {
        let room = self.fitting(self.burn_in_deadline).min(self.burn_in.saturating_sub(self.sweep));
        if room == 0 {
            self.burn_in = self.burn_in.min(self.sweep);
        }
        (room > 0).then(|| room.min(self.longest_leg))
    }

    /// The most sweeps that the next kept leg may have, or `None` if the run is over.
    pub fn next_kept_leg(&self) -> Option<u64> {
        let room = self
            .fitting(self.deadline)
            .min(self.most_kept().saturating_sub(self.kept()))
            .min(self.longest_leg);
        (room > 0 || self.kept() == 0).then_some(room.max(1))
    }

    pub fn record(&mut self, sweeps: u64, took: Duration) {
        self.sweep += sweeps;
        self.seconds_per_sweep = took.as_secs_f64() / sweeps as f64;
        let fitting = (LEG_SECONDS / self.seconds_per_sweep) as u64;
        self.longest_leg = fitting.clamp(1, self.longest_leg.saturating_mul(4));
    }

    /// Whether to ask now if the estimates are good enough. Checks grow apart, so they cost little.
    pub fn is_check_due(&self) -> bool {
        self.seeks_precision && self.kept() >= self.open[0].max(self.checked + self.checked / 2)
    }

    pub fn fail_check(&mut self) {
        self.checked = self.kept();
    }

    /// How far the run is toward the nearer of its limits, from 0 to 1.
    pub fn fraction(&self) -> f64 {
        let by_sweeps = self.sweep as f64 / (self.burn_in as f64 + self.most_kept() as f64);
        let by_time = self.deadline.map_or(0.0, |end| {
            self.started.elapsed().as_secs_f64() / end.duration_since(self.started).as_secs_f64()
        });
        by_sweeps.max(by_time).min(1.0)
    }

    /// A burn-in that has ended stays as it was. One that has not follows the new limits.
    pub fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        let mut counts = [self.sweep, self.burn_in, self.checked];
        archive.slice(&mut counts)?;
        let [sweep, burn_in, checked] = counts;
        ensure!(sweep < 1 << 62 && checked <= sweep, "a count is out of range");
        (self.sweep, self.checked) = (sweep, checked);
        self.burn_in = if sweep >= burn_in { burn_in } else { self.burn_in.max(sweep) };
        Ok(())
    }
}
