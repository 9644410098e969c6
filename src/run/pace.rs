//! The stopping rules: how long burn-in lasts, how long each leg is, and when the run ends.

use std::time::{Duration, Instant};

use super::Options;

/// Legs are cut to about this long, so that progress and deadlines are seen in time.
const LEG_SECONDS: f64 = 0.05;
/// The share of a run that is burn-in, unless the caller sets it.
const BURN_IN_SHARE: f64 = 0.1;
/// A run with no limit does at least and at most about this many seconds of one thread's work.
/// The cost is estimated from the model, so the same seed stops at the same sweep anywhere.
const OPEN_SECONDS: [f64; 2] = [0.3, 60.0];
const FEWEST_OPEN_SWEEPS: f64 = 200.0;

pub struct Pace {
    /// Sweeps so far, burn-in included.
    pub sweep: u64,
    /// The sweep at which burn-in ends. Its deadline may bring it forward.
    pub burn_in: u64,
    burn_in_deadline: Option<Instant>,
    most_kept: u64,
    started: Instant,
    pub deadline: Option<Instant>,
    /// The kept sweeps after which to ask next whether the estimates are good enough, if ever.
    next_check: Option<u64>,
    /// The longest leg that the timing of earlier ones allows.
    longest_leg: u64,
    seconds_per_sweep: f64,
}

impl Pace {
    /// `sweep_cost` is the rough nanoseconds of work in one sweep of all chains.
    pub fn new(options: &Options, deadline: Option<Instant>, sweep_cost: f64) -> Self {
        let started = Instant::now();
        let sweeps_in =
            |seconds: f64| (seconds * 1e9 / sweep_cost.max(200.0)).max(FEWEST_OPEN_SWEEPS);
        let open = options.sweeps.is_none() && deadline.is_none();
        let [fewest, most] = OPEN_SECONDS.map(|seconds| sweeps_in(seconds) as u64);
        let share = |sweeps: u64| ((sweeps as f64 * BURN_IN_SHARE) as u64).max(sweeps.min(100));
        let burn_in = match options.sweeps {
            Some(sweeps) => share(sweeps),
            None if open => share(fewest),
            None => u64::MAX,
        };
        let adaptation = options.splash().adaptive_sweeps();
        // A burn-in that was asked for may take most of the time, but something must be kept.
        let burn_in_share = if options.burn_in.is_some() { 0.9 } else { BURN_IN_SHARE };
        let part_way = |end: Instant| started + end.duration_since(started).mul_f64(burn_in_share);
        Self {
            sweep: 0,
            burn_in: options.burn_in.unwrap_or(burn_in).max(adaptation),
            burn_in_deadline: deadline.map(part_way),
            most_kept: options.sweeps.unwrap_or(if open { most.max(2 * fewest) } else { u64::MAX }),
            started,
            deadline,
            next_check: open.then_some(fewest),
            longest_leg: 1,
            seconds_per_sweep: 0.0,
        }
    }

    pub fn is_keeping(&self) -> bool {
        self.sweep >= self.burn_in
    }

    pub fn kept(&self) -> u64 {
        self.sweep.saturating_sub(self.burn_in)
    }

    /// The most sweeps that the next leg may have, or `None` if the run is over.
    pub fn next_leg(&mut self) -> Option<u64> {
        let now = Instant::now();
        let fitting = |deadline: Option<Instant>| {
            let seconds = deadline.map_or(f64::MAX, |end| end.duration_since(now).as_secs_f64());
            (seconds / self.seconds_per_sweep.max(1e-9)) as u64
        };
        if !self.is_keeping() {
            match fitting(self.burn_in_deadline) {
                0 => self.burn_in = self.sweep,
                fit => return Some(fit.min(self.burn_in - self.sweep).min(self.longest_leg)),
            }
        }
        let room = fitting(self.deadline).min(self.most_kept - self.kept()).min(self.longest_leg);
        (room > 0 || self.kept() == 0).then_some(room.max(1))
    }

    pub fn record(&mut self, sweeps: u64, took: Duration) {
        self.sweep += sweeps;
        self.seconds_per_sweep = took.as_secs_f64() / sweeps as f64;
        let fitting = (LEG_SECONDS / self.seconds_per_sweep) as u64;
        self.longest_leg = fitting.clamp(1, self.longest_leg.saturating_mul(4));
    }

    /// Whether to ask now if the estimates are good enough. Checks grow apart, so they cost little.
    pub fn take_check(&mut self) -> bool {
        let due = self.next_check.is_some_and(|check| self.kept() >= check);
        if due {
            self.next_check = Some(self.kept() + self.kept() / 2);
        }
        due
    }

    /// How far the run is toward the nearer of its limits, from 0 to 1.
    pub fn fraction(&self) -> f64 {
        let by_sweeps = self.sweep as f64 / (self.burn_in as f64 + self.most_kept as f64);
        let by_time = self.deadline.map_or(0.0, |end| {
            self.started.elapsed().as_secs_f64() / end.duration_since(self.started).as_secs_f64()
        });
        by_sweeps.max(by_time).min(1.0)
    }
}
