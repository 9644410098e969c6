//! What a run reports about the ladders of one tempered graph.

use std::f64::consts::LN_2;

use serde::{Deserialize, Serialize};

use super::ladder::{LadderRecord, RungSums};
use super::spacing::Spacing;
use crate::replica::{Energy, Interactions};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LadderFigures {
    /// By chain.
    pub round_trips: Vec<u64>,
    /// From the hot end, over all the chains.
    pub rungs: Vec<RungFigures>,
}

/// A figure that no scan gave is `None`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RungFigures {
    pub beta: f32,
    /// Of L, the part of the log-weight that β scales.
    pub mean_log_weight: Option<f64>,
    pub variance: Option<f64>,
    /// With the next colder rung.
    pub swap_rate: Option<f64>,
    /// The share of the time that the rung's replica is on its way from the hot end. It falls
    /// evenly along a good ladder, and steeply at a bottleneck.
    pub cooling: Option<f64>,
}

impl LadderFigures {
    pub(super) fn new(model: &Interactions, spacing: &Spacing, records: &[&LadderRecord]) -> Self {
        let scans: f64 = records.iter().map(|record| record.scans as f64).sum();
        let known = |figure: f64| figure.is_finite().then_some(figure);
        let figures = |(rung, &beta): (usize, &f32)| {
            let total = |sum: fn(&RungSums) -> f64| -> f64 {
                records.iter().map(|record| sum(&record.rungs[rung])).sum()
            };
            let coupled = total(|sums| sums.coupled) / scans;
            let variance = total(|sums| sums.squares) / scans - coupled * coupled;
            let mean = Energy { coupled, ..Energy::default() }.coupled_log_weight(model);
            RungFigures {
                beta,
                mean_log_weight: known(mean),
                variance: known(variance).map(|variance| variance.max(0.0) * LN_2 * LN_2),
                swap_rate: known(
                    1.0 - total(|sums| sums.rejections) / total(|sums| sums.proposals),
                ),
                cooling: known(total(|sums| sums.cooling) / scans),
            }
        };
        Self {
            round_trips: records.iter().map(|record| record.round_trips).collect(),
            rungs: spacing.betas.iter().enumerate().map(figures).collect(),
        }
    }

    /// The scans in which a ladder would make a round trip, if each rung forgot its state at once
    /// (Syed and others, 2022).
    pub fn ideal_round_trip(&self) -> f64 {
        let rates =
            self.rungs[..self.rungs.len() - 1].iter().map(|rung| rung.swap_rate.unwrap_or(0.0));
        2.0 + 2.0 * rates.map(|rate| (1.0 - rate) / rate).sum::<f64>()
    }

    pub fn fewest_round_trips(&self) -> u64 {
        self.round_trips.iter().copied().min().unwrap_or(0)
    }
}
