//! Draws the topics from their Dirichlet conditionals, as unnormalized gamma variables.
//!
//! Gamma(η + n) is Gamma(η) + Gamma(n), and most counts n are zero. So the first part is drawn for
//! every entry in vector lanes, and the second only where there is a count.

use std::f64::consts::E;

use fearless_simd::{dispatch, f32x16, prelude::*};
use rand::RngExt;
use rand_distr::Exp1;
use rayon::prelude::*;

use super::model::{Lda, LdaState};
use super::search::ROW;
use crate::lanes::math::{exp2, log2, uniform};
use crate::lanes::{LANES, Streams, Vector};
use crate::minibatch::variates::Random;

/// The entries that a worker takes at a time.
const GRAIN: usize = 1 << 13;

impl Lda {
    pub(super) fn draw_topics(&self, state: &mut LdaState, random: &mut Random) {
        let len = GRAIN.next_multiple_of(self.width);
        let streams: Vec<Random> = state.word_counts.chunks(len).map(|_| random.split()).collect();
        let draw = |((weights, counts), mut random): ((&mut [f32], &[u32]), Random)| {
            dispatch!(self.level, simd => {
                fill_gamma(simd, self.settings.eta, weights, &mut random);
                add_counts(weights, counts, &mut random);
                let mut sums = vec![0.0; self.width];
                for word in weights.chunks_exact(self.width) {
                    for (sum, weight) in sums.iter_mut().zip(word) { *sum += weight; }
                }
                sums
            })
        };
        let pieces = state
            .weights
            .as_flattened_mut()
            .par_chunks_mut(len)
            .zip(state.word_counts.par_chunks(len));
        let sums: Vec<Vec<f32>> = pieces.zip(streams).map(draw).collect();
        for (topic, scale) in state.scales[..self.settings.topics].iter_mut().enumerate() {
            *scale = 1.0 / sums.iter().map(|sums| sums[topic]).sum::<f32>().max(1e-30);
        }
    }
}

#[inline(always)]
fn add_counts(weights: &mut [f32], counts: &[u32], random: &mut Random) {
    // Listed first, without a branch, since which entries have counts cannot be predicted.
    let (mut places, mut len) = (vec![0u32; counts.len() + 1], 0);
    for (first, row) in (0..).step_by(ROW).zip(counts.as_chunks::<ROW>().0) {
        let mut set = row
            .iter()
            .enumerate()
            .fold(0u32, |set, (lane, &count)| set | u32::from(count > 0) << lane);
        while set != 0 {
            places[len] = first + set.trailing_zeros();
            (len, set) = (len + 1, set & (set - 1));
        }
    }
    for place in places[..len].iter().map(|&place| place as usize) {
        weights[place] += match counts[place] {
            1 => random.0.sample(Exp1),
            count => random.gamma(count.into()),
        } as f32;
    }
}

/// Gamma(shape) for every entry. Under 1 this is Ahrens and Dieter's (1974) algorithm GS: the
/// lanes take its usual branch with a squeeze, and the few that fail are finished one by one.
#[inline(always)]
pub fn fill_gamma<S: Simd>(simd: S, shape: f64, entries: &mut [f32], random: &mut Random) {
    if shape >= 1.0 {
        return entries.iter_mut().for_each(|entry| *entry = random.gamma(shape) as f32);
    }
    let (mut streams, mut words, reach) =
        (Streams::seeded(&mut random.0), [Vector::ZERO; 32], 1.0 + shape / E);
    let (vectors, rest) = entries.as_chunks_mut::<LANES>();
    for block in vectors.chunks_mut(words.len() / 2) {
        streams.fill(simd, &mut words);
        for (entries, [first, second]) in block.iter_mut().zip(words.as_chunks().0) {
            let (p, u) = (uniform(simd, first) * reach as f32, uniform(simd, second));
            let x = exp2((log2(p) * shape.recip() as f32).min(f32x16::splat(simd, 0.0)));
            *entries = x.into();
            let mut doubtful = (x + u).simd_ge(1.0).to_bitmask();
            while doubtful != 0 {
                let lane = doubtful.trailing_zeros() as usize;
                entries[lane] = finish(shape, reach, p[lane].into(), u[lane].into())
                    .unwrap_or_else(|| random.gamma(shape)) as f32;
                doubtful &= doubtful - 1;
            }
        }
    }
    for entry in rest.iter_mut() {
        *entry = random.gamma(shape) as f32;
    }
}

/// One trial of GS in full.
#[inline(never)]
fn finish(shape: f64, reach: f64, p: f64, u: f64) -> Option<f64> {
    if p <= 1.0 {
        Some(p.powf(shape.recip())).filter(|x| u <= (-x).exp())
    } else {
        Some(-((reach - p) / shape).ln()).filter(|x| u <= x.powf(shape - 1.0))
    }
}

#[cfg(test)]
mod tests {
    use statrs::function::gamma::gamma_lr;

    use super::*;
    use crate::testing::{Histogram, Z_LIMIT, rng};

    #[test]
    fn the_vector_draws_have_the_gamma_distribution() {
        let edges = [1e-20, 1e-8, 1e-3, 0.1, 0.5, 1.0, 2.0, 4.0];
        for shape in [0.01, 0.3, 0.9] {
            let (mut draws, mut histogram) =
                (vec![0.0; 1_000_000], Histogram::new(edges.len() + 1, 1_000_000));
            dispatch!(fearless_simd::Level::new(), simd => fill_gamma(simd, shape, &mut draws, &mut Random(rng(1))));
            for &x in draws.iter() {
                histogram.add(edges.partition_point(|&edge| edge < f64::from(x)));
            }
            let below: Vec<f64> = [0.0]
                .into_iter()
                .chain(edges.map(|edge: f64| {
                    if edge < 1e-10 {
                        edge.powf(shape) / statrs::function::gamma::gamma(shape + 1.0)
                    } else {
                        gamma_lr(shape, edge)
                    }
                }))
                .chain([1.0])
                .collect();
            assert!(
                histogram.worst_z(&Vec::from_iter(below.windows(2).map(|pair| pair[1] - pair[0])))
                    < Z_LIMIT,
                "{shape}"
            );
        }
    }
}
