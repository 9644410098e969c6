//! Maximum likelihood for a binary pairwise model, with gradients from Gibbs scans (section 5.3).
//!
//! The parameters are those of exp(Σ θᵢ sᵢ + Σ θᵢⱼ sᵢ sⱼ) over spins ±1: first the fields, then the
//! edges. The gradient is the data's mean of each term less the model's.

use rand::RngExt;
use rayon::prelude::*;

use super::influence::Influence;
use super::optimize::{optimize, optimize_uniform, reaches};
use super::variation::{systematic, uniform_variation};
use crate::error::{Result, ensure};
use crate::lanes::random::{self, ChainSeed, Purpose, Stream};
use crate::model::{Graph, Lists, ModelBuilder};

/// The sweeps of a run when no scan of up to `LONGEST` sweeps is certified. Runs go on from where
/// they were, so this is persistent contrastive divergence.
const UNCERTIFIED: usize = 4;
const LONGEST: usize = 64;
/// DoGS starts from the uniform scan while variables × steps is under this, and else the
/// systematic.
const UNIFORM_WORK: usize = 1 << 17;

pub struct LearningSettings {
    pub iterations: usize,
    pub runs: usize,
    pub epsilon: f64,
    pub use_dogs: bool,
    pub max_coupling: f64,
    pub seed: u64,
}

pub struct Ising {
    pub variables: usize,
    pub edges: Vec<[u32; 2]>,
    /// By variable: each neighbor, with the number of the edge's parameter.
    neighbors: Lists<(u32, usize)>,
}

/// The state of learning after an iteration.
pub struct Iterate<'a> {
    pub parameters: &'a [f64],
    /// The steps of each run in that iteration, and whether they were within epsilon.
    pub steps: usize,
    pub certified: bool,
}

impl Ising {
    /// Takes the graph's edges, and nothing of its tables.
    pub fn like(graph: &Graph) -> Result<Self> {
        ensure!(graph.variable_count() > 0, "the model has no variables");
        ensure!(
            graph.cardinalities().iter().all(|&states| states == 2),
            "learning needs a binary model, and this one has other cardinalities"
        );
        ensure!(
            graph.factors().all(|factor| factor.scope.len() <= 2),
            "learning needs a pairwise model, and this one has a larger factor"
        );
        let pairs = graph.factors().filter_map(|factor| <[u32; 2]>::try_from(factor.scope).ok());
        let edges = Vec::from_iter(
            pairs.map(|[a, b]| [a.min(b), a.max(b)]).collect::<indexmap::IndexSet<_>>(),
        );
        let mut neighbors = vec![Vec::new(); graph.variable_count()];
        for (parameter, &[a, b]) in (graph.variable_count()..).zip(&edges) {
            neighbors[a as usize].push((b, parameter));
            neighbors[b as usize].push((a, parameter));
        }
        Ok(Self {
            variables: graph.variable_count(),
            edges,
            neighbors: neighbors.into_iter().collect(),
        })
    }

    pub fn graph(&self, theta: &[f64]) -> Result<Graph> {
        let mut builder = ModelBuilder::with_variables(vec![2; self.variables]);
        for (i, &h) in (0..).zip(&theta[..self.variables]) {
            builder.table(&[i], &[-h, h])?;
        }
        for (edge, &j) in self.edges.iter().zip(&theta[self.variables..]) {
            builder.table(edge, &[j, -j, -j, j])?;
        }
        Ok(builder.graph())
    }

    fn terms(&self, spins: &[i8]) -> impl Iterator<Item = f64> {
        let products = self.edges.iter().map(|&[a, b]| spins[a as usize] * spins[b as usize]);
        spins.iter().copied().chain(products).map(f64::from)
    }

    /// The mean over the samples of each term, times `scale` of the sample.
    fn mean<'a>(
        &self,
        samples: impl ExactSizeIterator<Item = &'a [i8]>,
        scale: impl Fn(&[i8]) -> f64,
    ) -> Vec<f64> {
        let (count, mut sums) =
            (samples.len() as f64, vec![0.0; self.variables + self.edges.len()]);
        for spins in samples {
            let share = scale(spins) / count;
            for (sum, term) in sums.iter_mut().zip(self.terms(spins)) {
                *sum += share * term;
            }
        }
        sums
    }

    /// The largest eigenvalue of the terms' covariance, by power iteration. It bounds the step.
    fn curvature(&self, data: &[Vec<i8>], means: &[f64]) -> f64 {
        let (mut direction, mut norm): (Vec<f64>, f64) =
            ((1..=means.len()).map(|k| 1.0 + (k as f64).sin() / 2.0).collect(), 1.0);
        for _ in 0..12 {
            let along = |spins: &[i8]| {
                self.terms(spins)
                    .zip(means)
                    .zip(&direction)
                    .map(|((term, mean), v)| (term - mean) * v)
                    .sum()
            };
            direction = self.mean(data.iter().take(2000).map(Vec::as_slice), along);
            norm = direction.iter().map(|v| v * v).sum::<f64>().sqrt().max(1e-12);
            for v in &mut direction {
                *v /= norm;
            }
        }
        norm.max(1.0)
    }

    fn update(&self, theta: &[f64], spins: &mut [i8], i: usize, rng: &mut Stream) {
        let pull: f64 = self.neighbors[i]
            .iter()
            .map(|&(j, edge)| theta[edge] * f64::from(spins[j as usize]))
            .sum();
        spins[i] = if random::unit(rng) * (1.0 + (-2.0 * (theta[i] + pull)).exp()) <= 1.0 {
            1
        } else {
            -1
        };
    }

    /// The length of the shortest scan found within epsilon, with its steps unless it is uniform.
    fn certify(
        &self,
        c: &Influence,
        settings: &LearningSettings,
    ) -> Option<(usize, Option<Vec<u32>>)> {
        let (p, targets) = (self.variables, Vec::from_iter(c.graph.variables().map(|i| (i, 1.0))));
        let lengths = std::iter::successors(Some(p), |length| Some(length + length.div_ceil(4)));
        let mut lengths = lengths.take_while(|&length| length <= LONGEST * p);
        // The uniform scan is cheap to judge, and DoGS is never worse.
        let longest = lengths
            .clone()
            .find(|&length| reaches(uniform_variation(c, &targets, length), settings.epsilon))?;
        if !settings.use_dogs {
            return Some((longest, None));
        }
        let scan = |length: usize| {
            if p * length <= UNIFORM_WORK {
                optimize_uniform(c, &targets, length)
            } else {
                optimize(c, &targets, systematic(p, length), settings.epsilon)
            }
        };
        lengths
            .find_map(|length| {
                Some(scan(length)).filter(|scan| reaches(scan.variation, settings.epsilon))
            })
            .map(|scan| (scan.steps.len(), Some(scan.steps)))
    }

    /// Projected gradient ascent from zero. Returns the mean of the second half of the iterates.
    pub fn learn(
        &self,
        data: &[Vec<i8>],
        settings: &LearningSettings,
        mut report: impl FnMut(Iterate<'_>),
    ) -> Result<Vec<f64>> {
        let wanted = self.mean(data.iter().map(Vec::as_slice), |_| 1.0);
        let rate = 1.0 / (1.5 * self.curvature(data, &wanted));
        let streams = ChainSeed { seed: settings.seed, chain: 0 }.streams(Purpose::Scan);
        let mut runs: Vec<(Vec<i8>, Stream)> =
            data.iter().cloned().cycle().zip(streams).take(settings.runs).collect();
        let (mut theta, mut average) = (vec![0.0; wanted.len()], vec![0.0; wanted.len()]);
        for iteration in 0..settings.iterations {
            let certified = self.certify(&Influence::new(&self.graph(&theta)?, 1.0), settings);
            let fallback = (
                UNCERTIFIED * self.variables,
                settings.use_dogs.then(|| systematic(self.variables, UNCERTIFIED * self.variables)),
            );
            let (steps, scan) = certified.as_ref().unwrap_or(&fallback);
            runs.par_iter_mut().for_each(|(spins, rng)| {
                for step in 0..*steps {
                    let i = scan.as_ref().map_or_else(
                        || rng.random_range(0..self.variables),
                        |scan| scan[step] as usize,
                    );
                    self.update(&theta, spins, i, rng);
                }
            });
            let found = self.mean(runs.iter().map(|run| run.0.as_slice()), |_| 1.0);
            for (theta, (wanted, found)) in theta.iter_mut().zip(wanted.iter().zip(found)) {
                *theta += rate * (wanted - found);
            }
            for j in &mut theta[self.variables..] {
                *j = j.clamp(-settings.max_coupling, settings.max_coupling);
            }

            let share = 1.0 / (iteration.saturating_sub(settings.iterations / 2) + 1) as f64;
            for (mean, theta) in average.iter_mut().zip(&theta) {
                *mean += share * (theta - *mean);
            }
            report(Iterate { parameters: &theta, steps: *steps, certified: certified.is_some() });
        }
        Ok(average)
    }
}
