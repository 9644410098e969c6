//! DoGS color by color: which variables each phase of the Chromatic sampler updates.
//!
//! Variables of one color do not influence each other, so the variation is linear in a phase's
//! subset, and coordinate descent picks that subset exactly: those with the largest gains.

use super::influence::Influence;
use super::targets::Targets;
use super::variation::{CouplingBound, TargetWeights};

/// Bisections of the gain under which an update is dropped.
const BISECTIONS: usize = 10;
/// The longest schedule that is sought, in sweeps and in updates.
const MOST_SWEEPS: usize = 1000;
pub const MOST_UPDATES: usize = 30_000_000;

/// Phase k updates some variables of color k mod the number of colors.
#[derive(Clone)]
pub struct PhaseSchedule {
    pub phases: Vec<Vec<u32>>,
    pub variation: f64,
}

impl PhaseSchedule {
    pub fn updates(&self) -> usize {
        self.phases.iter().map(Vec::len).sum()
    }
}

pub struct Planner<'a> {
    pub c: &'a Influence,
    pub targets: &'a Targets,
    pub colors: usize,
    pub color_of: &'a (dyn Fn(u32) -> usize + Sync),
}

impl Planner<'_> {
    fn candidates(&self, d: &TargetWeights, phase: usize) -> Vec<u32> {
        d.support
            .iter()
            .copied()
            .filter(|&i| d.get(i) > 0.0 && (self.color_of)(i) == phase % self.colors)
            .collect()
    }

    /// Full color sweeps, less the updates that cannot reach a target, until `enough` says so,
    /// given the sweeps and their variation. `None` if that takes too many.
    pub fn cone(&self, enough: impl Fn(usize, f64) -> bool) -> Option<PhaseSchedule> {
        let (mut d, mut phases, mut updates) =
            (TargetWeights::new(self.c.len(), self.targets), Vec::new(), 0);
        let start = d.total();
        for sweeps in 1..=MOST_SWEEPS {
            for color in (0..self.colors).rev() {
                let phase = self.candidates(&d, color);
                for &i in &phase {
                    d.pull_back(self.c, i);
                }
                updates += phase.len();
                phases.push(phase);
            }
            let variation = d.total();
            if enough(sweeps, variation) {
                phases.reverse();
                return Some(PhaseSchedule { phases, variation });
            } else if updates > MOST_UPDATES || variation > 1e3 * start {
                break;
            }
        }
        None
    }

    /// One pass of coordinate descent. `choose` narrows a phase's candidates, which come with their
    /// gains, knowing how many updates the phase had.
    fn descend(
        &self,
        from: &PhaseSchedule,
        choose: impl Fn(&mut Vec<(f64, u32)>, usize),
    ) -> PhaseSchedule {
        let (mut b, mut d) =
            (CouplingBound::ones(self.c.len()), TargetWeights::new(self.c.len(), self.targets));
        let overwritten: Vec<Vec<f64>> =
            from.phases.iter().map(|phase| b.run(self.c, phase)).collect();
        let mut phases = vec![Vec::new(); from.phases.len()];
        for (index, (old, entries)) in from.phases.iter().zip(overwritten).enumerate().rev() {
            for (&i, entry) in old.iter().zip(entries) {
                b.replace(i, entry);
            }
            let mut gains: Vec<(f64, u32)> = self
                .candidates(&d, index)
                .into_iter()
                .map(|i| (d.gain(self.c, &b, i), i))
                .collect();
            choose(&mut gains, old.len());
            phases[index] = gains.into_iter().map(|gain| gain.1).collect();
            for &i in &phases[index] {
                d.pull_back(self.c, i);
            }
        }
        PhaseSchedule { phases, variation: d.total() }
    }

    /// Gives each phase the best subset of at most its present size, which never raises the
    /// variation.
    pub fn improve(&self, from: &PhaseSchedule) -> PhaseSchedule {
        self.descend(from, |gains, budget| {
            gains.retain(|gain| gain.0 > 0.0);
            gains.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
            gains.truncate(budget);
        })
    }

    /// Drops the updates that gain less than a threshold, found by bisection. Returns the
    /// schedules on either side of where `is_too_lean` starts to hold, the fuller one first.
    pub fn thin(
        &self,
        from: &PhaseSchedule,
        is_too_lean: impl Fn(&PhaseSchedule) -> bool,
    ) -> [Option<PhaseSchedule>; 2] {
        let heaviest = self.targets.iter().map(|target| target.1).fold(0.0, f64::max);
        let least = from.variation.max(1e-200) / (1e3 * from.updates() as f64);
        let (mut logs, mut sides) = ([least.ln(), heaviest.ln()], [None, None]);
        for _ in 0..BISECTIONS {
            let middle = (logs[0] + logs[1]) / 2.0;
            let schedule =
                self.descend(from, |gains, _| gains.retain(|gain| gain.0 > middle.exp()));
            let side = usize::from(is_too_lean(&schedule));
            (logs[side], sides[side]) = (middle, Some(schedule));
        }
        sides
    }

    /// A lean schedule with a variation of at most `epsilon`.
    pub fn for_accuracy(&self, epsilon: f64) -> Option<PhaseSchedule> {
        let full = self.cone(|_, variation| variation <= epsilon)?;
        // When most of a large model is needed, thinning would cost more than it saves.
        if full.updates() > MOST_UPDATES / 10 {
            return Some(full);
        }
        let [fuller, _] = self.thin(&full, |schedule| schedule.variation > epsilon);
        Some(fuller.unwrap_or(full))
    }

    /// The best schedule found with no more updates than `plain`, and no higher a variation.
    pub fn for_budget(&self, plain: &PhaseSchedule) -> PhaseSchedule {
        let (budget, sweeps) = (plain.updates(), plain.phases.len().div_ceil(self.colors));
        let mut best = self.improve(plain);
        for stretch in [2, 4, 8] {
            let Some(full) = self
                .cone(|done, _| done == stretch * sweeps)
                .filter(|full| full.updates() <= MOST_UPDATES / 10)
            else {
                break;
            };
            let fits = |schedule: &PhaseSchedule| schedule.updates() <= budget;
            let lean = if fits(&full) { Some(full) } else { self.thin(&full, fits)[1].take() };
            match lean.map(|lean| self.improve(&lean)) {
                Some(lean) if lean.variation < best.variation => best = lean,
                _ => break,
            }
        }
        best
    }
}
