//! The log-weights of sixteen joint states of binary variables, in one pass over the factors.

use fearless_simd::{Level, dispatch};
use rayon::prelude::*;

use super::graph::Graph;
use super::strips::{Strip, StripShape};
use crate::lanes::{LANES, simd};

/// A double in each lane, as its bits, so that lanes choose without branches.
type LaneBits = [u64; LANES];

impl Graph {
    /// By lane, as [`Graph::log_weight`] gives them. A variable's word has its state in each lane.
    pub fn log_weights_in_bits(&self, words: &[u16]) -> [f64; LANES] {
        let level = simd::level();
        let by_strip: Vec<[f64; LANES]> =
            self.par_strips().map(|strip| self.sum_strip(strip, words, level)).collect();
        std::array::from_fn(|lane| by_strip.iter().fold(0.0, |total, sums| total + sums[lane]))
    }

    fn sum_strip(&self, strip: Strip<'_>, words: &[u16], level: Level) -> [f64; LANES] {
        let (values, mut sums): (&[f64], _) = (&self.arrays().values, [0.0; LANES]);
        dispatch!(level, _ => match strip.shape {
            StripShape::Unary(variables) => {
                for (&variable, &offset) in variables.iter().zip(strip.offsets) {
                    add(&mut sums, row_entry(values, offset, words[variable as usize]));
                }
            }
            StripShape::Pairs(ends) => {
                for (&[first, second], &offset) in ends.iter().zip(strip.offsets) {
                    let upper = row_entry(values, offset, words[second as usize]);
                    let lower = row_entry(values, offset + 2, words[second as usize]);
                    add(&mut sums, choose(words[first as usize], upper, lower));
                }
            }
            StripShape::Mixed => {
                for factor in strip.factors.clone().map(|index| self.factor(index)) {
                    for (lane, sum) in sums.iter_mut().enumerate() {
                        *sum += factor.log_value(|own| u32::from(words[own as usize]) >> lane & 1);
                    }
                }
            }
        });
        sums
    }
}

/// Of the two entries at `offset`, the one that each lane's bit picks.
#[inline(always)]
fn row_entry(values: &[f64], offset: u32, word: u16) -> LaneBits {
    let row = &values[offset as usize..][..2];
    choose(word, [row[0].to_bits(); LANES], [row[1].to_bits(); LANES])
}

#[inline(always)]
fn choose(word: u16, mut at_zero: LaneBits, at_one: LaneBits) -> LaneBits {
    for lane in 0..LANES {
        let mask = (u64::from(word) >> lane & 1).wrapping_neg();
        at_zero[lane] ^= (at_zero[lane] ^ at_one[lane]) & mask;
    }
    at_zero
}

#[inline(always)]
fn add(sums: &mut [f64; LANES], terms: LaneBits) {
    for lane in 0..LANES {
        sums[lane] += f64::from_bits(terms[lane]);
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::testing::{BINARY, Recipe, rng};

    #[test]
    fn each_lane_has_the_plain_log_weight() {
        // Strips of unary factors, of pairs, and of both.
        let graph = Recipe { cardinalities: &[2; 3000], factors: 20_000, ..BINARY }.graph(0);
        let mut rng = rng(1);
        let words: Vec<u16> = graph.variables().map(|_| rng.random()).collect();
        let plain =
            |lane: usize| graph.log_weight(|own| u32::from(words[own as usize]) >> lane & 1);
        assert_eq!(graph.log_weights_in_bits(&words), std::array::from_fn::<_, LANES, _>(plain));
    }
}
