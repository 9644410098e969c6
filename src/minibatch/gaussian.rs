//! A Gaussian Markov random field, N(μ, Q⁻¹), sampled color by color.

use std::ops::Range;

use rayon::prelude::*;

use super::local_global::LocalGlobal;
use super::variates::Random;
use crate::chromatic::{Order, coloring};
use crate::error::{Result, bail, ensure};
use crate::lanes::random::{ChainSeed, Purpose};
use crate::model::{Lists, ModelBuilder};

/// The variables that share a random stream, and so go to one worker.
const BLOCK: usize = 4096;
/// The test for definiteness visits about this many entries at the most.
const TEST_WORK: usize = 2_000_000_000;

/// Variables are kept in the order of their colors, less their means.
pub struct Gaussian {
    /// By place: the variable, its diagonal entry, and its other entries by place.
    variables: Vec<u32>,
    diagonal: Vec<f64>,
    rows: Lists<(u32, f64)>,
    pub colors: Vec<Range<usize>>,
    mean: Vec<f64>,
}

impl Gaussian {
    /// `entries` has the lower triangle of Q, each place once, counted from 0.
    pub fn new(entries: &[(u32, u32, f64)], mean: Vec<f64>) -> Result<Self> {
        let edges = || entries.iter().filter(|entry| entry.0 != entry.1 && entry.2 != 0.0);
        let mut builder = ModelBuilder::with_variables(vec![1; mean.len()]);
        for &(i, j, _) in edges() {
            builder.table(&[i, j], &[0.0])?;
        }
        let graph = builder.graph();
        let colors = coloring::color(&graph, &Order::new(&graph));
        let (mut variables, mut places) = (Vec::from_iter(graph.variables()), vec![0; mean.len()]);
        variables.sort_by_key(|&variable| colors[variable as usize]);
        for (place, &variable) in (0..).zip(&variables) {
            places[variable as usize] = place;
        }

        let (mut diagonal, weights) =
            (vec![0.0; mean.len()], Vec::from_iter(edges().map(|entry| entry.2)));
        for entry in entries.iter().filter(|entry| entry.0 == entry.1) {
            diagonal[places[entry.0 as usize] as usize] = entry.2;
        }
        if let Some((entry, variable)) =
            diagonal.iter().zip(&variables).find(|(entry, _)| **entry <= 0.0)
        {
            bail!(
                "the matrix is not positive definite: its diagonal has {entry} in row {}",
                variable + 1
            );
        }
        let (places, weights) = (&places, &weights);
        let row = |&v: &u32| {
            graph
                .neighbors(v)
                .zip(&graph.incidence()[v as usize])
                .map(move |(other, &edge)| (places[other as usize], weights[edge as usize]))
        };
        let mut end = 0;
        let span = |class: &[u32]| {
            end += class.len();
            end - class.len()..end
        };
        let colors = variables
            .chunk_by(|&a, &b| colors[a as usize] == colors[b as usize])
            .map(span)
            .collect();
        let field =
            Self { rows: variables.iter().map(row).collect(), variables, diagonal, colors, mean };
        field.check_definite().map(|()| field)
    }

    fn times(&self, x: &[f64]) -> Vec<f64> {
        let entry = |i: usize| {
            self.rows[i]
                .iter()
                .fold(self.diagonal[i] * x[i], |sum, &(j, q)| sum + q * x[j as usize])
        };
        (0..x.len()).into_par_iter().with_min_len(BLOCK).map(entry).collect()
    }

    /// Diagonal dominance proves it. Otherwise conjugate gradients, from a random right-hand side,
    /// can converge only if every direction has positive curvature, and meet one that has not.
    fn check_definite(&self) -> Result<()> {
        if self.rows.iter().zip(&self.diagonal).all(|(row, &own)| {
            row.iter().map(|entry| entry.1.abs()).sum::<f64>() < own * (1.0 - 1e-12)
        }) {
            return Ok(());
        }
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let weighted = |a: &[f64], power: i32| {
            a.iter().zip(&self.diagonal).map(|(a, own)| a * a * own.powi(power)).sum::<f64>()
        };
        let mut random = Random(ChainSeed { seed: 0, chain: 0 }.stream(Purpose::Fit));
        let mut residual: Vec<f64> =
            self.diagonal.iter().map(|own| own.sqrt() * random.normal()).collect();
        let (mut direction, mut before) = (vec![0.0; residual.len()], 1.0);
        for _ in 0..(TEST_WORK / (self.rows.items().len() + 8 * residual.len()))
            .min(100 + 20 * residual.len())
        {
            let size = weighted(&residual, -1);
            if size < 1e-12 {
                return Ok(());
            }
            for (p, (r, own)) in direction.iter_mut().zip(residual.iter().zip(&self.diagonal)) {
                *p = r / own + size / before * *p;
            }
            let image = self.times(&direction);
            let curvature = dot(&direction, &image);
            ensure!(
                curvature > 1e-12 * weighted(&direction, 1),
                "the matrix is not positive definite: xᵀQx is not positive for some x"
            );
            for (r, q) in residual.iter_mut().zip(image) {
                *r -= size / curvature * q;
            }
            before = size;
        }
        bail!(
            "the matrix is not positive definite, or so nearly \
             singular that Gibbs sampling would not mix"
        )
    }
}

impl LocalGlobal for Gaussian {
    type State = Vec<f64>;

    /// Each color is one group of local variables.
    fn local_count(&self) -> usize {
        self.colors.len()
    }

    fn start(&self, random: &mut Random) -> Vec<f64> {
        self.diagonal.iter().map(|own| 3.0 * random.normal() / own.sqrt()).collect()
    }

    fn update_locals(&self, state: &mut Vec<f64>, locals: Range<usize>, random: &mut Random) {
        for color in &self.colors[locals] {
            let (rest, after) = state.split_at_mut(color.end);
            let (before, own) = rest.split_at_mut(color.start);
            let other = |j: usize| if j < color.start { before[j] } else { after[j - color.end] };
            let update = |first: usize, block: &mut [f64], random: &mut Random| {
                for (i, x) in (color.start + first..).zip(block) {
                    let pull: f64 = self.rows[i].iter().map(|&(j, q)| q * other(j as usize)).sum();
                    *x = (random.normal() * self.diagonal[i].sqrt() - pull) / self.diagonal[i];
                }
            };
            if own.len() <= BLOCK {
                update(0, own, random);
            } else {
                let streams: Vec<Random> = own.chunks(BLOCK).map(|_| random.split()).collect();
                own.par_chunks_mut(BLOCK).zip(streams).enumerate().for_each(
                    |(index, (block, mut random))| update(index * BLOCK, block, &mut random),
                );
            }
        }
    }

    fn update_global(&self, _: &mut Vec<f64>, _: &mut Random) {}

    fn parameter_names(&self) -> Vec<String> {
        (0..self.mean.len()).map(|variable| variable.to_string()).collect()
    }

    fn parameters(&self, state: &Vec<f64>, values: &mut [f64]) {
        for (&variable, x) in self.variables.iter().zip(state) {
            values[variable as usize] = self.mean[variable as usize] + x
        }
    }

    fn log_weight(&self, state: &Vec<f64>) -> f64 {
        -self.times(state).iter().zip(state).map(|(a, b)| a * b).sum::<f64>() / 2.0
    }

    fn costs(&self) -> [f64; 2] {
        [
            (15 * self.mean.len() + 2 * self.rows.items().len()) as f64 / self.colors.len() as f64,
            0.0,
        ]
    }
}
