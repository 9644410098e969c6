//! log Z from the works of cooling and heating.
//!
//! Where the two overlap, Bennett's (1976) acceptance ratio is the best estimate. In a very large
//! model they do not, and their midpoint is thermodynamic integration by the trapezoid rule. Its
//! error from the finite steps is bounded by how far it has moved since a shorter cycle.

use crate::annealing::{CycleWorks, Cycles};

/// Bennett's ratio needs the works to share about this many values.
const LEAST_OVERLAP: f64 = 1.5;
/// Near equilibrium the gap equals the variance of the work. At more than this many times that,
/// the passes have missed something, and only their bounds hold.
const HYSTERESIS: f64 = 2.5;
/// The kernels hold the weights in single precision.
const ROUNDING: f64 = 2e-7;
/// They cut log-weights off at about 10¹², so no work near that is to be trusted.
const LARGEST_WORK: f64 = 1e11;

/// In natural logs.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LogZ {
    pub value: f64,
    /// The standard error has a part that more runs would average away, and one that they would
    /// not.
    pub noise: f64,
    pub bias: f64,
}

impl LogZ {
    pub fn exact(value: f64) -> Self {
        Self { value, noise: 0.0, bias: 0.0 }
    }

    pub fn error(&self) -> f64 {
        self.noise.hypot(self.bias)
    }

    /// Of two graphs side by side.
    pub fn join(self, other: Self) -> Self {
        let (value, bias) = (self.value + other.value, self.bias + other.bias);
        Self { value, noise: self.noise.hypot(other.noise), bias }
    }

    /// `None` until a cycle has cooled some lane to a state of positive weight. One that ends at
    /// a zero has done a work of about minus 10¹⁵.
    pub fn of_cycles(cycles: &Cycles) -> Option<Self> {
        let (used, earlier): (Vec<&CycleWorks>, Vec<&CycleWorks>) =
            cycles.finished.iter().partition(|cycle| cycles.would_count(cycle.length));
        // The further apart two cycles are, the less noise there is in the trend between them.
        let shorter = earlier.last().or(used.first()).copied();
        let mut estimate = Self::of_works(&used, shorter)?;
        let work = (estimate.value - cycles.hot_log_z).abs();
        estimate.bias += ROUNDING * work;
        (work < LARGEST_WORK).then_some(estimate)
    }

    /// `used` are the cycles that count, and `shorter` shows the trend.
    fn of_works(used: &[&CycleWorks], shorter: Option<&CycleWorks>) -> Option<Self> {
        let longest = *used.iter().max_by(|a, b| a.length.total_cmp(&b.length))?;
        let [lower, upper] = bounds(longest);
        let bracket =
            Self { value: (lower + upper) / 2.0, noise: 0.0, bias: (upper - lower).abs() / 2.0 };
        if let Some(estimate) = bennett(used) {
            return Some(estimate);
        }
        let integral = shorter.and_then(|shorter| midpoint(longest, shorter));
        Some(integral.filter(|own| own.bias < longest.gap() / 2.0).unwrap_or(bracket))
    }

    /// From separate runs. If they differ by more than their errors allow, the error grows to
    /// match.
    pub fn pool(runs: &[Self]) -> Option<Self> {
        let best = *runs.iter().min_by(|a, b| a.error().total_cmp(&b.error()))?;
        if best.error() == 0.0 || runs.len() == 1 {
            return Some(best);
        }
        // The errors are estimates too, so a small one is not taken quite at its word.
        let precision = |run: &Self| (run.error().powi(2) + best.error().powi(2)).recip();
        let total: f64 = runs.iter().map(precision).sum();
        let mean = |figure: &dyn Fn(&Self) -> f64| -> f64 {
            runs.iter().map(|run| precision(run) / total * figure(run)).sum()
        };
        let value = best.value + mean(&|run| run.value - best.value);
        let within = mean(&|run| precision(run) / total * run.noise.powi(2));
        let between = mean(&|run| (run.value - value).powi(2)) / (runs.len() - 1) as f64;
        Some(Self { value, noise: within.max(between).sqrt(), bias: mean(&|run| run.bias) })
    }
}

/// Each direction's own estimate. But for rare luck, log Z lies between them (Grosse, Ghahramani
/// and Adams, 2015).
fn bounds(cycle: &CycleWorks) -> [f64; 2] {
    let log_mean_exp = |works: &[f64], sign: f64| {
        let peak = works.iter().map(|work| sign * work).fold(f64::NEG_INFINITY, f64::max);
        let sum: f64 = works.iter().map(|work| (sign * work - peak).exp()).sum();
        sign * (peak + (sum / works.len() as f64).ln())
    };
    [log_mean_exp(&cycle.cooling, 1.0), log_mean_exp(&cycle.heating, -1.0)]
}

fn logistic(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

/// Cycles count by their lengths. `None` if the works hardly overlap.
fn bennett(cycles: &[&CycleWorks]) -> Option<LogZ> {
    let lanes = cycles[0].cooling.len();
    // Its mean is zero at the true log Z, by Crooks's identity.
    let excess = |lane: usize, log_z: f64| -> f64 {
        let own = |cycle: &&CycleWorks| {
            logistic(cycle.cooling[lane] - log_z) - logistic(log_z - cycle.heating[lane])
        };
        cycles.iter().map(|cycle| cycle.length * own(cycle)).sum()
    };
    let ends = cycles.iter().flat_map(|cycle| &cycle.heating).copied();
    let mut low = ends.clone().fold(f64::INFINITY, f64::min) - 50.0;
    let mut high = ends.fold(f64::NEG_INFINITY, f64::max) + 50.0;
    for _ in 0..80 {
        let middle = (low + high) / 2.0;
        if (0..lanes).map(|lane| excess(lane, middle)).sum::<f64>() > 0.0 {
            low = middle;
        } else {
            high = middle;
        }
    }

    let (mut slope, mut by_theory, mut squares, mut total) = (0.0, 0.0, 0.0, 0.0);
    for cycle in cycles {
        let works = cycle.cooling.iter().chain(&cycle.heating);
        let overlap: f64 = works.map(|work| logistic(work - low) * logistic(low - work)).sum();
        slope += cycle.length * overlap;
        by_theory += cycle.length.powi(2) * overlap * (1.0 - 2.0 * overlap / lanes as f64);
        (total, squares) = (total + cycle.length, squares + cycle.length.powi(2));
    }
    if slope * total / squares < LEAST_OVERLAP {
        return None;
    }
    // The lanes are independent, whatever else holds. The theory needs the heated states to be
    // fair draws, but it also sees a gap on which all the lanes agree.
    let by_lanes: f64 = (0..lanes).map(|lane| excess(lane, low).powi(2)).sum();
    let variance = by_theory.max(by_lanes * lanes as f64 / (lanes - 1) as f64);
    Some(LogZ { value: low, noise: variance.sqrt() / slope, bias: 0.0 })
}

/// `None` unless the passes were near equilibrium, and nearer than in the shorter cycle.
fn midpoint(cycle: &CycleWorks, shorter: &CycleWorks) -> Option<LogZ> {
    let lanes = cycle.cooling.len() as f64;
    let mean = |works: &[f64]| works.iter().sum::<f64>() / lanes;
    let middle = |cycle: &CycleWorks| (mean(&cycle.cooling) + mean(&cycle.heating)) / 2.0;
    let scatter = |works: &[f64]| -> f64 {
        let own = mean(works);
        works.iter().map(|work| (work - own).powi(2)).sum()
    };
    let variance = (scatter(&cycle.cooling) + scatter(&cycle.heating)) / (2.0 * (lanes - 1.0));
    let (gap, narrowing) = (cycle.gap(), shorter.gap() - cycle.gap());
    if !(variance / HYSTERESIS..variance * HYSTERESIS).contains(&gap) || narrowing <= 0.0 {
        return None;
    }
    // The bias falls as the square of the gap where mixing is fast, and is taken to fall only as
    // the gap does.
    let bias = (middle(cycle) - middle(shorter)).abs() * gap / narrowing;
    Some(LogZ { value: middle(cycle), noise: (variance / (2.0 * lanes)).sqrt(), bias })
}

#[cfg(test)]
mod tests {
    use rand::RngExt;
    use rand_distr::StandardNormal;

    use super::*;
    use crate::testing::rng;

    /// Normal works about a log Z of 7. They obey Crooks's identity if the gap is the variance.
    fn works(seed: u64, variance: f64, gap: f64) -> CycleWorks {
        let mut rng = rng(seed);
        let mut around = |mean: f64| {
            Vec::from_iter(
                (0..16).map(|_| mean + variance.sqrt() * rng.sample::<f64, _>(StandardNormal)),
            )
        };
        CycleWorks {
            length: 1.0 / variance,
            cooling: around(7.0 - gap / 2.0),
            heating: around(7.0 + gap / 2.0),
        }
    }

    #[test]
    fn the_error_covers_the_truth_however_wide_the_gap() {
        for variance in [1e-4, 0.3, 3.0, 12.0, 100.0, 1e4] {
            let estimate = |seed: u64| {
                let [own, shorter] = [(2 * seed, variance), (2 * seed + 1, 8.0 * variance)];
                let shorter = works(shorter.0, shorter.1, shorter.1);
                LogZ::of_works(&[&works(own.0, own.1, own.1)], Some(&shorter)).unwrap()
            };
            let mut estimates: Vec<LogZ> = (0..1000).map(estimate).collect();
            let covered =
                estimates.iter().filter(|own| (own.value - 7.0).abs() <= 2.0 * own.error());
            let covered = covered.count();
            assert!((925..=985).contains(&covered), "variance {variance}: {covered}");
            estimates.sort_by(|a, b| a.error().total_cmp(&b.error()));
            assert!(estimates[500].error() < 1.6 * (variance / 32.0).sqrt(), "variance {variance}");
        }
    }

    #[test]
    fn a_gap_on_which_all_the_lanes_agree_is_not_taken_for_precision() {
        for gap in [2.0, 6.0, 50.0] {
            let shorter = works(1, 0.08, 1.5 * gap);
            let found = LogZ::of_works(&[&works(0, 0.01, gap)], Some(&shorter)).unwrap();
            assert!(found.error() > gap / 16.0, "gap {gap}: {found:?}");
        }
    }
}
