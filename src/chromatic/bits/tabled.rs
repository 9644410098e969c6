//! The draw of a group whose conditionals depend on nothing but a small count.
//!
//! It needs no exponential, and works on two variables to a vector. A draw compares 16 random bits
//! with the first 16 of its probability. Only in a tie does it take more, so both tails are exact.

use fearless_simd::{f32x8, f32x16, i16x32, mask16x32, prelude::*, u8x64, u16x32};
use rand::{Rng, SeedableRng};

use super::counted::{DigitPlane, counts_of_pair, mask_of};
use super::weighted::SUMS_AHEAD;
use crate::chain::add_binary_from;
use crate::lanes::draw::{draw_index, stream_from};
use crate::lanes::math::{Floats, look_up};
use crate::lanes::random::Stream;
use crate::lanes::simd::prefetch;
use crate::lanes::{LANES, RunningStreams, Vector};

pub const TABLED_DIGITS: usize = 3;
/// The numbers that 16 bits can be.
const SHORTS: f64 = (1 << 16) as f64;
/// As in `exp2`, a lower probability counts as 0, so that no sum is subnormal.
const LEAST_PROBABILITY: f64 = 1e-33;

/// The base-2 log-odds are `base`, and `step` more for each neighbor that favors state 1.
pub struct ByCount {
    pub base: f64,
    pub step: f64,
    /// Under its threshold, a random number draws state 1.
    pub thresholds: [u16; Self::COUNTS],
    /// By state and count.
    probabilities: [[f32; Self::COUNTS]; 2],
}

impl ByCount {
    pub const COUNTS: usize = 1 << TABLED_DIGITS;

    pub fn new(base: f64, step: f64) -> Self {
        let mut table =
            Self { base, step, thresholds: Default::default(), probabilities: Default::default() };
        for count in 0..Self::COUNTS {
            let conditional = table.conditional(count);
            table.thresholds[count] = (conditional[1] * SHORTS) as u16;
            for (own, probability) in table.probabilities.iter_mut().zip(conditional) {
                own[count] = if probability < LEAST_PROBABILITY { 0.0 } else { probability as f32 };
            }
        }
        table
    }

    fn conditional(&self, count: usize) -> [f64; 2] {
        let odds = self.base + self.step * count as f64;
        [odds, -odds].map(|against| 1.0 / (1.0 + against.exp2()))
    }

    /// By state: its probability when the random number is the threshold.
    pub fn in_a_tie(&self, count: usize) -> [f64; 2] {
        let ([zero, one], under) = (self.conditional(count), f64::from(self.thresholds[count]));
        [zero * SHORTS - (SHORTS - 1.0 - under), one * SHORTS - under].map(|share| share.max(0.0))
    }

    /// Draws the words of some groups, and adds each word's conditionals to its row of `sums`, if
    /// there are any. Returns the change in each chain's base-2 log-weight.
    #[inline(always)]
    pub fn draw<S: Simd>(
        &self,
        simd: S,
        words: &mut [u16],
        groups: &[[DigitPlane; TABLED_DIGITS]],
        sums: &mut [Floats],
        random: &mut RunningStreams<S>,
    ) -> f32x16<S> {
        let thresholds: [u8; 64] = bytemuck::cast([self.thresholds; 4]);
        let thresholds = u8x64::simd_from(simd, thresholds);
        let of_zero = f32x8::simd_from(simd, self.probabilities[0]);
        let of_one = f32x8::simd_from(simd, self.probabilities[1]);
        // Over the flips, with the sign of each: their number, and the sum of their counts.
        let [mut flips, mut flipped_counts] = [i16x32::splat(simd, 0); 2];
        let mut sums = sums.as_chunks_mut::<2>().0.iter_mut();
        for (words, planes) in words.as_chunks_mut::<LANES>().0.iter_mut().zip(groups) {
            for (pair, words) in words.as_chunks_mut::<2>().0.iter_mut().enumerate() {
                let counts = counts_of_pair(simd, planes, pair);
                if let Some(sums) = sums.next() {
                    let (first, second) = counts.widen();
                    for (sum, counts) in sums.iter_mut().zip([first, second]) {
                        prefetch(std::slice::from_ref(sum), SUMS_AHEAD);
                        add_binary_from(sum, look_up(of_zero, counts), look_up(of_one, counts));
                    }
                }

                // The two bytes of each count's threshold.
                let bytes: u8x64<S> = (counts * 0x0202 + 0x0100).bitcast();
                let threshold: u16x32<S> = thresholds.swizzle_dyn_within_blocks(bytes).bitcast();
                let bits = random.next();
                let shorts = u16x32::simd_from(simd, bytemuck::cast::<_, [u16; 32]>(bits.0));
                let (mut one, is_tied) = (shorts.simd_lt(threshold), shorts.simd_eq(threshold));
                if is_tied.any_true() {
                    let more = self.break_ties(is_tied.to_bitmask(), counts.into(), bits);
                    one |= mask16x32::from_bitmask(simd, more);
                }
                let flip = mask_of(simd, *words).to_vector() - one.to_vector();
                flips += flip;
                flipped_counts += flip * counts.bitcast::<i16x32<S>>();
                *words = bytemuck::cast(one.to_bitmask() as u32);
            }
        }
        by_chain(flips) * self.base as f32 + by_chain(flipped_counts) * self.step as f32
    }

    /// Returns those of the tied lanes that draw state 1.
    #[cold]
    #[inline(never)]
    fn break_ties(&self, tied: u64, counts: [u16; 2 * LANES], random: Vector) -> u64 {
        let (key, mut ones) = (stream_from(&random).next_u64(), 0);
        for (lane, count) in counts.into_iter().enumerate() {
            if tied >> lane & 1 == 1 {
                // A stream for each, so that a lane which holds no chain changes no other.
                let mut rng = Stream::seed_from_u64(key.wrapping_add(lane as u64));
                let weights = self.in_a_tie(count.into());
                ones |= (draw_index(&weights, weights[0] + weights[1], &mut rng) as u64) << lane;
            }
        }
        ones
    }
}

/// Adds the two variables' halves.
#[inline(always)]
fn by_chain<S: Simd>(sums: i16x32<S>) -> f32x16<S> {
    let (first, second) = sums.widen();
    (first + second).to_float()
}
