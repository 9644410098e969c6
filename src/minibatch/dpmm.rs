//! A Dirichlet-process mixture of Gaussians (Algorithm 3).
//!
//! The local variables are the assignments, and the global ones each cluster's mean and covariance,
//! as in Neal's (2000) Algorithm 2. The collapsed sampler integrates those out, and has no global
//! step.

use std::ops::Range;

use pathfinding::kuhn_munkres::kuhn_munkres;
use pathfinding::matrix::Matrix;
use rand::RngExt;
use serde::{Deserialize, Serialize};
use statrs::function::gamma::ln_gamma;

use super::local_global::LocalGlobal;
use super::niw::{Density, Moments};
use super::regression::Column;
use super::variates::Random;
use crate::error::{Result, ensure};
use crate::lanes::random::pick;

/// Burn-in when no limit is given. A start's spare clusters take about this long to empty.
pub const BURN_IN: u64 = 1000;
const MAX_DIMENSIONS: usize = 200;
/// A chain starts with each point at the nearest of this many random ones.
const FIRST_CLUSTERS: usize = 12;
/// A cluster this far under the likeliest, in logs, has no chance that a double could draw.
const NEGLIGIBLE: f64 = -45.0;

pub struct Dpmm {
    pub names: Vec<String>,
    /// By dimension: the mean and the standard deviation that were taken out.
    pub scales: Vec<[f64; 2]>,
    points: Vec<f64>,
    alpha: f64,
    collapsed: bool,
    /// By point: the log of its prior predictive density.
    priors: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct Clustering {
    pub assignments: Vec<u32>,
    /// An empty cluster is a free place.
    clusters: Vec<(Moments, Density)>,
    /// The likeliest partition among the kept sweeps, after its log-weight.
    pub best: Option<(f64, Vec<u32>)>,
}

impl Dpmm {
    pub fn new(mut columns: Vec<Column>, alpha: f64, collapsed: bool) -> Result<Self> {
        ensure!(
            (1..=MAX_DIMENSIONS).contains(&columns.len()),
            "there must be from 1 to {MAX_DIMENSIONS} columns of coordinates"
        );
        let (rows, root) = (columns[0].values.len(), (columns[0].values.len() as f64).sqrt());
        let scales = columns
            .iter_mut()
            .map(|column| column.standardize().map(|[mean, length]| [mean, length / root]))
            .collect::<Result<_>>()?;
        let points: Vec<f64> = (0..rows)
            .flat_map(|i| columns.iter().map(move |column| column.values[i] * root))
            .collect();
        let prior = Moments::empty(columns.len()).posterior().predictive();
        let priors = points.chunks(columns.len()).map(|point| prior.log(point)).collect();
        Ok(Self {
            names: columns.into_iter().map(|column| column.name).collect(),
            scales,
            points,
            alpha,
            collapsed,
            priors,
        })
    }

    pub fn point(&self, i: usize) -> &[f64] {
        &self.points[i * self.names.len()..][..self.names.len()]
    }

    /// The statistics of each cluster of a partition.
    pub fn moments(&self, assignments: &[u32]) -> Vec<Moments> {
        let mut all = vec![
            Moments::empty(self.names.len());
            assignments.iter().max().map_or(0, |&last| last as usize + 1)
        ];
        for (i, &cluster) in assignments.iter().enumerate() {
            all[cluster as usize].add(self.point(i), 1);
        }
        all
    }

    /// The posterior means of a cluster's center, and of its covariance row by row.
    pub fn in_data_units(&self, moments: &Moments) -> (Vec<f64>, Vec<f64>) {
        let posterior = moments.posterior();
        let (standardized, mut center, mut covariance) =
            (posterior.mean_covariance(), Vec::new(), Vec::new());
        for (i, [mean, sd]) in self.scales.iter().enumerate() {
            center.push(mean + sd * posterior.mean[i]);
            for (j, [_, other]) in self.scales.iter().enumerate() {
                covariance.push(standardized[(i, j)] * sd * other);
            }
        }
        (center, covariance)
    }

    /// The log posterior of a partition, up to a constant.
    pub fn log_partition<'a>(&self, clusters: impl Iterator<Item = &'a Moments>) -> f64 {
        clusters
            .filter(|moments| moments.count > 0)
            .map(|moments| {
                self.alpha.ln() + ln_gamma(moments.count as f64) + moments.log_evidence()
            })
            .sum()
    }

    fn refresh(&self, (moments, density): &mut (Moments, Density), random: &mut Random) {
        *density = if self.collapsed {
            moments.posterior().predictive()
        } else {
            moments.posterior().draw(random)
        };
    }
}

impl LocalGlobal for Dpmm {
    type State = Clustering;

    fn local_count(&self) -> usize {
        self.priors.len()
    }

    fn start(&self, random: &mut Random) -> Clustering {
        let centers: Vec<usize> =
            (0..FIRST_CLUSTERS).map(|_| random.0.random_range(0..self.priors.len())).collect();
        let distance = |i, center| {
            self.point(i)
                .iter()
                .zip(self.point(center))
                .map(|(a, b)| (a - b).powi(2))
                .sum::<f64>()
                .to_bits()
        };
        let nearest = |i| {
            (0..)
                .zip(&centers)
                .min_by_key(|(_, center)| distance(i, **center))
                .map_or(0, |nearest| nearest.0)
        };
        let assignments: Vec<u32> = (0..self.priors.len()).map(nearest).collect();
        let mut clusters: Vec<_> = self
            .moments(&assignments)
            .into_iter()
            .map(|moments| (moments, Density::default()))
            .collect();
        for cluster in &mut clusters {
            self.refresh(cluster, random);
        }
        Clustering { assignments, clusters, best: None }
    }

    fn update_locals(
        &self,
        Clustering { assignments, clusters, .. }: &mut Clustering,
        locals: Range<usize>,
        random: &mut Random,
    ) {
        let mut weights = Vec::with_capacity(clusters.len() + 1);
        for i in locals {
            let (point, old) = (self.point(i), assignments[i] as usize);
            clusters[old].0.add(point, -1);
            if self.collapsed {
                self.refresh(&mut clusters[old], random);
            }
            weights.clear();
            weights.extend(clusters.iter().map(|(moments, density)| {
                if moments.count > 0 { density.log(point) } else { f64::NEG_INFINITY }
            }));
            weights.push(self.priors[i]);
            let peak = weights.iter().copied().fold(f64::MIN, f64::max);
            let sizes = clusters.iter().map(|cluster| cluster.0.count as f64).chain([self.alpha]);
            for (log, size) in weights.iter_mut().zip(sizes) {
                *log = if *log - peak > NEGLIGIBLE { size * (*log - peak).exp() } else { 0.0 }
            }

            let mut new = pick(&weights, random.uniform() * weights.iter().sum::<f64>());
            let is_fresh = new == clusters.len();
            if is_fresh {
                new = clusters.iter().position(|cluster| cluster.0.count == 0).unwrap_or(new);
                clusters.resize_with(clusters.len().max(new + 1), || {
                    (Moments::empty(point.len()), Density::default())
                });
                clusters[new].0 = Moments::empty(point.len());
            }
            clusters[new].0.add(point, 1);
            assignments[i] = new as u32;
            if is_fresh || self.collapsed {
                self.refresh(&mut clusters[new], random);
            }
        }
    }

    fn update_global(&self, state: &mut Clustering, random: &mut Random) {
        while state.clusters.pop_if(|cluster| cluster.0.count == 0).is_some() {}
        if self.collapsed {
            return;
        }
        for cluster in &mut state.clusters {
            if cluster.0.count > 0 {
                self.refresh(cluster, random);
            }
        }
    }

    fn parameter_names(&self) -> Vec<String> {
        ["clusters", "largest_share", "mean_log_peak_density"].map(String::from).into()
    }

    fn parameters(&self, state: &Clustering, values: &mut [f64]) {
        values.fill(0.0);
        for (moments, density) in state.clusters.iter().filter(|cluster| cluster.0.count > 0) {
            let share = moments.count as f64 / self.priors.len() as f64;
            (values[0], values[1], values[2]) =
                (values[0] + 1.0, values[1].max(share), values[2] + share * density.log_peak);
        }
    }

    fn log_weight(&self, state: &Clustering) -> f64 {
        self.log_partition(state.clusters.iter().map(|cluster| &cluster.0))
    }

    fn observe(&self, state: &mut Clustering) {
        let log_weight = self.log_weight(state);
        if state.best.as_ref().is_none_or(|best| log_weight > best.0) {
            state.best = Some((log_weight, state.assignments.clone()));
        }
    }

    fn costs(&self) -> [f64; 2] {
        let d = self.names.len() as f64;
        let refresh = 500.0 + d * d * (10.0 + d);
        [100.0 + 4.0 * d * d + if self.collapsed { 2.0 * refresh } else { 0.0 }, 6.0 * refresh]
    }
}

/// Of all that some chains have seen in their kept sweeps, [`by_size`].
pub fn likeliest_partition(states: &[Clustering]) -> Vec<u32> {
    let bests = states.iter().filter_map(|state| state.best.as_ref());
    by_size(&bests.max_by(|a, b| a.0.total_cmp(&b.0)).expect("at least one sweep is kept").1)
}

/// Numbers the clusters from 0, largest first.
pub fn by_size(assignments: &[u32]) -> Vec<u32> {
    let mut sizes = vec![0; assignments.iter().max().map_or(0, |&last| last as usize + 1)];
    for &cluster in assignments {
        sizes[cluster as usize] += 1;
    }
    let rank = |own: usize| {
        (0..sizes.len()).filter(|&other| (sizes[other], own) > (sizes[own], other)).count() as u32
    };
    let ranks: Vec<u32> = (0..sizes.len()).map(rank).collect();
    assignments.iter().map(|&cluster| ranks[cluster as usize]).collect()
}

/// How a partition compares with the true classes (section 3.2.1).
#[derive(Serialize)]
pub struct Agreement {
    /// The share of points in their cluster's commonest class.
    pub purity: f64,
    /// After matching clusters to classes one to one: the share of points that are left out, and
    /// the mean squared distance between matched centers, in the data's units.
    pub matched_error: f64,
    pub center_mse: f64,
}

impl Dpmm {
    pub fn agreement(&self, clusters: &[u32], classes: &[u32]) -> Agreement {
        let [ours, theirs] = [clusters, classes].map(|partition| self.moments(partition));
        let mut overlaps = Matrix::new(ours.len(), theirs.len(), 0i64);
        for (&cluster, &class) in clusters.iter().zip(classes) {
            overlaps[(cluster as usize, class as usize)] += 1;
        }
        let pure: i64 = overlaps.iter().filter_map(|row| row.iter().max()).sum();
        let is_tall = ours.len() > theirs.len();
        let (matched, partners) =
            kuhn_munkres(&if is_tall { overlaps.transposed() } else { overlaps });
        let squared = |(row, &column): (usize, &usize)| {
            let (a, b) =
                if is_tall { (&ours[column], &theirs[row]) } else { (&ours[row], &theirs[column]) };
            (a.posterior().mean - b.posterior().mean)
                .iter()
                .zip(&self.scales)
                .map(|(gap, [_, sd])| (gap * sd).powi(2))
                .sum::<f64>()
        };
        let points = clusters.len() as f64;
        Agreement {
            purity: pure as f64 / points,
            matched_error: 1.0 - matched as f64 / points,
            center_mse: partners.iter().enumerate().map(squared).sum::<f64>()
                / partners.len() as f64,
        }
    }
}
