//! Finds where a model freezes, from a trial that cools it through every scale of its weights.
//!
//! Annealing starts where the replicas begin to remember their states, since anything hotter is
//! forgotten at once. It ends where they no longer take a step down.

use std::f64::consts::LN_2;

use super::landscape::Landscape;
use crate::error::{Result, ensure};
use crate::io::archive::Archive;
use crate::lanes::LANES;
use crate::replica::PackedStates;
use crate::tempering::equalize;

/// The trial goes from where the largest step is this many nats to where the least is the second.
const NATS: [f64; 2] = [0.1, 12.0];
/// β grows by this from stage to stage, unless that would take more stages than the second.
const GROWTH: f64 = 1.25;
const MOST_STAGES: usize = 64;
/// A replica remembers once a stage takes it only this share of its distance from another.
const REMEMBERS: f64 = 0.75;
/// It is frozen once its activity is under this share of the greatest.
const FROZEN: f64 = 0.003;
/// Neighboring rungs swap often enough at up to this thermodynamic length apart.
const WIDEST_RUNG: f64 = 1.2;
const KNOTS: usize = 65;

/// What the trial saw at one β.
#[derive(Clone, Copy, Default)]
pub struct TrialStage {
    pub beta: f32,
    /// The mean square of the tempered log-weight that a sweep loses, which is about the heat
    /// capacity. Losses count from the median replica's gain, since a large model gains throughout.
    activity: f64,
    remembers: bool,
}

impl TrialStage {
    /// The stages of a trial, with nothing seen yet.
    pub fn all(landscape: &Landscape) -> Vec<Self> {
        let [least, most] = landscape.steps;
        let hottest = NATS[0] / most.max(landscape.penalty);
        let span = (NATS[1] / least / hottest).min(1e12);
        let stages = (span.log(GROWTH) as usize).clamp(2, MOST_STAGES);
        let beta = |stage: usize| hottest * span.powf(stage as f64 / (stages - 1) as f64);
        (0..stages).map(|stage| Self { beta: beta(stage) as f32, ..Self::default() }).collect()
    }

    /// Takes in the heights of the replicas after each sweep, and their states before and after.
    pub fn record(&mut self, heights: &[[f64; LANES]], states: [&[PackedStates]; 2]) {
        for [before, after] in heights.array_windows() {
            let mut gains: [f64; LANES] = std::array::from_fn(|lane| after[lane] - before[lane]);
            gains.sort_unstable_by(f64::total_cmp);
            for gain in &gains[..LANES / 2] {
                let loss = f64::from(self.beta) * LN_2 * (gains[LANES / 2] - gain);
                self.activity += loss * loss / (LANES * (heights.len() - 1)) as f64;
            }
        }
        let (mut changed, mut apart) = (0, 0);
        for (before, after) in states[0].iter().zip(states[1]) {
            for lane in 0..LANES {
                changed += u64::from(before[lane] != after[lane]);
                apart += u64::from(after[lane] != after[lane ^ 1]);
            }
        }
        self.remembers = changed as f64 <= REMEMBERS * apart as f64;
    }
}

pub struct Temperatures {
    /// Annealing spends equal times between these values of β.
    knots: [f32; KNOTS],
    /// For tempering. All zero if sixteen rungs would be too far apart.
    rungs: [f32; LANES],
}

impl Default for Temperatures {
    fn default() -> Self {
        Self { knots: [1.0; KNOTS], rungs: [0.0; LANES] }
    }
}

impl Temperatures {
    pub fn from_trial(stages: &[TrialStage]) -> Self {
        let greatest = stages.iter().map(|stage| stage.activity).fold(0.0, f64::max);
        let is_active = |stage: &TrialStage| stage.activity >= FROZEN * greatest;
        let last =
            stages.iter().rposition(is_active).map_or(1, |last| last + 1).min(stages.len() - 1);
        let first = stages.iter().position(|stage| stage.remembers).unwrap_or(0);
        let stages = &stages[first.saturating_sub(1).min(last.saturating_sub(3))..=last];

        let logs: Vec<f32> = stages.iter().map(|stage| stage.beta.ln()).collect();
        let length = |[hot, cold]: &[TrialStage; 2]| {
            let capacity = (hot.activity + cold.activity) / 2.0;
            capacity.sqrt().max(1e-6) * f64::from(cold.beta / hot.beta).ln()
        };
        let lengths: Vec<f64> = stages.array_windows().map(length).collect();
        // The cold end is short, and slow.
        let times: Vec<f64> = lengths.iter().map(|length| length.sqrt()).collect();
        let mut temperatures = Self::default();
        for (beta, log) in temperatures.knots.iter_mut().zip(equalize(&logs, &times, KNOTS)) {
            *beta = log.exp();
        }
        if lengths.iter().sum::<f64>() <= WIDEST_RUNG * (LANES - 1) as f64 {
            for (beta, log) in temperatures.rungs.iter_mut().zip(equalize(&logs, &lengths, LANES)) {
                *beta = log.exp();
            }
        }
        temperatures
    }

    /// `progress` is from 0 to 1.
    pub fn annealing(&self, progress: f64) -> f32 {
        let place = progress * (KNOTS - 1) as f64;
        let below = (place as usize).min(KNOTS - 2);
        let share = (place - below as f64) as f32;
        self.knots[below] + share * (self.knots[below + 1] - self.knots[below])
    }

    /// Cold enough that no step goes down.
    pub fn quench(&self) -> f32 {
        100.0 * self.knots[KNOTS - 1]
    }

    pub fn ladder(&self) -> Option<&[f32; LANES]> {
        Some(&self.rungs).filter(|rungs| rungs[0] > 0.0)
    }

    pub fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.slice(&mut self.knots)?;
        archive.slice(&mut self.rungs)?;
        let is_sound = self.knots.iter().chain(&self.rungs).all(|beta| (0.0..1e20).contains(beta));
        ensure!(is_sound, "its temperatures are no ladder");
        Ok(())
    }
}
