//! The model as the search sees it.
//!
//! Zeros are penalties twice over. To the [`Objective`], one outweighs all else, so a state of
//! positive weight always wins, and among the others the one with the fewest zeros. To the replicas
//! in the [`Landscape`], it is only as high as it has to be, so that they can cross.

use std::f64::consts::LOG2_E;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::error::Result;
use crate::junction::Weights;
use crate::machine::CancelToken;
use crate::model::{Factor, Graph, Knots};
use crate::replica::{Energy, Interactions, PackSweep, Rung};
use crate::splash::Region;
use crate::tempering::{Mix, Scan, Tier};

/// Among walls of zeros, replicas get from the first to the second of these many Splashes around
/// cutsets, with tables of this size, for this many times the work of their sweeps.
const REGIONS: [usize; 2] = [8, 64];
const REGION_TABLE: f64 = 128.0;
const REGION_SHARE: f64 = 8.0;
/// Rough nanoseconds to find one, for each pair of variables in a scope, and the share of a search
/// that may go into it.
const REGION_COST: f64 = 300.0;
const SET_UP_SHARE: f64 = 0.05;
/// The factors whose weights give the model's scales.
const SAMPLED_FACTORS: usize = 4096;

/// A joint state with its score.
#[derive(Clone)]
pub struct Candidate {
    pub state: Vec<u32>,
    pub score: f64,
}

/// The log-weight, with each zero as a penalty.
pub struct Objective {
    pub graph: Graph,
}

impl Objective {
    pub fn new(graph: &Graph) -> Self {
        if !graph.has_zeros() {
            return Self { graph: graph.clone() };
        }
        let largest = |factor: Factor<'_>| {
            finite_logs(factor).fold(0.0, |largest, log| f64::max(largest, log.abs()))
        };
        let penalty = 1.0 + 2.0 * graph.factors().map(largest).sum::<f64>();
        Self { graph: graph.map_weights(|log| log.max(-penalty), |_| false) }
    }

    pub fn judge(&self, state: Vec<u32>) -> Candidate {
        Candidate { score: self.graph.log_weight(|variable| state[variable as usize]), state }
    }
}

/// Whether a score has risen by more than rounding.
pub fn is_gain(before: f64, after: f64) -> bool {
    after - before > 1e-13 * before.abs().max(after.abs())
}

fn finite_logs(factor: Factor<'_>) -> impl Iterator<Item = f64> + Clone {
    factor.log_weights().iter().copied().filter(|log| log.is_finite())
}

pub struct Landscape {
    pub weights: Weights,
    /// Of the model with its log-weights divided by the range of its median factor. Every figure
    /// below is in that unit.
    pub scan: Scan,
    /// The least step down from the peak of a factor, but for a few, and the largest.
    pub steps: [f64; 2],
    /// The penalty for a zero, and the least and the greatest that could be of use.
    pub penalty: f64,
    pub penalties: [f64; 2],
}

impl Landscape {
    /// `work` is the nanoseconds that the whole search has.
    pub fn new(graph: &Graph, objective: &Objective, work: f64) -> Result<Self> {
        let (mut ranges, mut least_steps) = (Vec::new(), Vec::new());
        for factor in graph.factors().step_by(graph.factor_count().div_ceil(SAMPLED_FACTORS).max(1))
        {
            let peak = finite_logs(factor).fold(f64::NEG_INFINITY, f64::max);
            let steps = finite_logs(factor).map(|log| peak - log).filter(|&step| step > 0.0);
            ranges.extend(steps.clone().reduce(f64::max));
            least_steps.extend(steps.reduce(f64::min));
        }
        let [least, most] = [quantile(&mut least_steps, 0.05), quantile(&mut ranges, 1.0)];
        // Single precision has to hold the largest too.
        let unit = quantile(&mut ranges, 0.5).max(1e-9 * most).max(1e-100);
        let scaled = graph.map_weights(|log| log / unit, |_| false);
        let sweep = Arc::new(PackSweep::new(Interactions::wholly_tempered(&scaled)?));

        let mut mix = Mix::default();
        let count =
            REGIONS[1].min((SET_UP_SHARE * work / (REGION_COST * graph.scope_pairs())) as usize);
        let knots = if count >= REGIONS[0] { graph.knots() } else { Knots::default() };
        if knots.has_wall.contains(&true) {
            // A cut through a knot would freeze the rest of it.
            let knotted = FxHashSet::from_iter(knots.variables.items());
            let regions = Region::sparing(
                graph,
                count,
                REGION_TABLE,
                |own| knotted.contains(&own),
                &CancelToken::new(),
            )?;
            mix.tiers.push(Tier { regions, share: REGION_SHARE });
        }
        let usual = (2.0 * quantile(&mut ranges, 0.9) / unit).max(1.0);
        let degree = graph.incidence().iter().map(<[u32]>::len).max().unwrap_or(1) as f64;
        Ok(Self {
            weights: Weights::new(&objective.graph),
            scan: Scan::new(&sweep, &mix)?,
            steps: [least / unit, most / unit],
            penalty: usual,
            penalties: if ranges.is_empty() {
                [usual; 2]
            } else {
                [1.0, usual + degree * most / unit]
            },
        })
    }

    pub fn graph(&self) -> &Graph {
        &self.weights.graph
    }

    pub fn score(&self, state: &[u32]) -> f64 {
        self.graph().log_weight(|variable| state[variable as usize])
    }

    pub fn model(&self) -> &Interactions {
        &self.scan.sweep.model
    }

    pub fn rung(&self, beta: f32) -> Rung {
        Rung { beta, lambda: beta * (self.penalty * LOG2_E) as f32 }
    }

    /// What β scales, in bits.
    pub fn height(&self, energy: Energy) -> f64 {
        energy.coupled - self.penalty * LOG2_E * energy.violations
    }
}

/// 1 if there are no values.
fn quantile(values: &mut [f64], share: f64) -> f64 {
    values.sort_unstable_by(f64::total_cmp);
    let place = (share * values.len().saturating_sub(1) as f64) as usize;
    values.get(place).copied().unwrap_or(1.0)
}
