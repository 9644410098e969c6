//! The stopping rules: how long burn-in lasts, how long each leg is, and when the run ends.

use std::time::{Duration, Instant};

use super::options::Options;
use crate::error::{Result, ensure};
use crate::estimate::Settle;
use crate::io::archive::Archive;
use crate::machine::CancelToken;

/// Legs are cut to about this long, so that progress, deadlines and cancellation are seen in time.
const LEG_SECONDS: f64 = 0.025;
/// The share of a run that is burn-in, unless the caller sets it.
const BURN_IN_SHARE: f64 = 0.1;
/// A run with no limit does at least and at most about this many seconds of one thread's work.
/// The cost is estimated from the model, so the same seed stops at the same sweep anywhere.
pub const OPEN_SECONDS: [f64; 2] = [0.3, 60.0];
const FEWEST_OPEN_SWEEPS: f64 = 200.0;

/// A stretch of sweeps, between two of the driver's decisions.
#[derive(Clone, Copy)]
pub struct Leg<'a> {
    pub sweeps: u64,
    /// Whether the estimators watch.
    pub kept: bool,
    /// Afterward, moves the pending sums into the lasting tallies.
    pub settle: Option<Settle>,
    /// Under a time limit.
    pub seconds_left: Option<f64>,
    /// Whether time is up, or the run is canceled.
    pub interrupt: &'a (dyn Fn() -> bool + Sync),
}

#[cfg(test)]
impl Leg<'_> {
    pub fn burn_in(sweeps: u64) -> Self {
        Self { sweeps, kept: false, settle: None, seconds_left: None, interrupt: &|| false }
    }
}

/// What a set of chains needs of its pace.
#[derive(Clone, Copy)]
pub struct Needs {
    /// Rough nanoseconds of work in one sweep of all chains.
    pub sweep_cost: f64,
    pub least_burn_in: u64,
    /// Applies unless the caller sets the burn-in.
    pub most_burn_in: u64,
}

#[derive(Clone)]
pub struct Pace {
    /// Sweeps so far, burn-in included.
    pub sweep: u64,
    /// The sweep at which burn-in ends. Its deadline may bring it forward.
    pub burn_in: u64,
    burn_in_deadline: Option<Instant>,
    deadline: Option<Instant>,
    started: Instant,
    /// Since when the clock has stood still, if it does.
    paused: Option<Instant>,
    asked: Option<u64>,
    /// Kept sweeps to reach in place of all the limits.
    pub goal: Option<u64>,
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

/// The seconds of one thread's work that a run still has. Without a time limit, this does not
/// depend on the cores, and so neither does any choice.
pub fn work_seconds(options: &Options, started: Instant, cores: usize) -> f64 {
    let Some(time) = options.time else { return OPEN_SECONDS[1] };
    time.saturating_sub(started.elapsed()).as_secs_f64() * (cores as f64).min(8.0).powf(0.9)
}

/// Says whether time is up, or the run is canceled.
pub fn interrupter(cancel: &CancelToken, deadline: Option<Instant>) -> impl Fn() -> bool + Sync {
    move || cancel.is_canceled() || deadline.is_some_and(|end| Instant::now() > end)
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
            paused: None,
            asked: options.sweeps,
            goal: None,
            seeks_precision,
            is_patient: options.mcse.is_some() || !seeks_precision,
            open,
            checked: 0,
            longest_leg: 1,
            seconds_per_sweep: 0.0,
        }
    }

    /// Stops the clock. The time between a session's calls counts for nothing.
    pub fn pause(&mut self) {
        self.paused.get_or_insert_with(Instant::now);
    }

    pub fn resume(&mut self) {
        let Some(paused) = self.paused.take() else { return };
        let idle = paused.elapsed();
        self.started += idle;
        self.deadline = self.deadline.and_then(|end| end.checked_add(idle));
        self.burn_in_deadline = self.burn_in_deadline.and_then(|end| end.checked_add(idle));
    }

    /// The time on the clock.
    pub fn elapsed(&self) -> Duration {
        self.paused.unwrap_or_else(Instant::now) - self.started
    }

    pub fn deadline(&self) -> Option<Instant> {
        if self.goal.is_some() { None } else { self.deadline }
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
        let unasked = if self.is_patient { u64::MAX } else { self.open[1] };
        self.goal.or(self.asked).unwrap_or(unasked)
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
            return None;
        }
        Some(room.min(self.longest_leg))
    }

    /// The most sweeps that the next kept leg may have, or `None` if the run is over.
    pub fn next_kept_leg(&self) -> Option<u64> {
        let left = self.most_kept().saturating_sub(self.kept());
        let room = self.fitting(self.deadline()).min(left).min(self.longest_leg);
        if room > 0 {
            Some(room)
        } else if self.kept() == 0 && left > 0 {
            // However short the time, there must be something to report.
            Some(1)
        } else {
            None
        }
    }

    pub fn record(&mut self, sweeps: u64, took: Duration) {
        self.sweep += sweeps;
        self.seconds_per_sweep = took.as_secs_f64() / sweeps as f64;
        let fitting = (LEG_SECONDS / self.seconds_per_sweep) as u64;
        self.longest_leg = fitting.clamp(1, self.longest_leg.saturating_mul(4));
    }

    /// Whether to ask now if the estimates are good enough. Checks grow apart, so they cost little.
    pub fn is_check_due(&self) -> bool {
        self.seeks_precision
            && self.goal.is_none()
            && self.kept() >= self.open[0].max(self.checked + self.checked / 2)
    }

    pub fn fail_check(&mut self) {
        self.checked = self.kept();
    }

    /// How far the run is toward the nearer of its limits, from 0 to 1.
    pub fn fraction(&self) -> f64 {
        let by_sweeps = self.sweep as f64 / (self.burn_in as f64 + self.most_kept() as f64);
        let by_time = self.deadline().map_or(0.0, |end| {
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
