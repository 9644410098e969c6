//! Draws that give each state its due, however rare it is.
//!
//! A running sum cannot resolve a weight under its own rounding error, and a uniform number has
//! only so many bits. So the quick draw, by inversion, is trusted with the common states alone.
//! With k states, of which those under a probability of δ are *rare*:
//!
//! - A share kδ of the uniform numbers is *referred* to [`draw_slowly`]. That takes a rare state of
//!   probability p with the chance p / kδ, and otherwise a common one.
//! - Where the quick draw lands on a rare state, a common one is drawn in its place.

use fearless_simd::{f32x16, i32x16, prelude::*, u32x16};
use rand::{Rng, SeedableRng};

use super::math::{Floats, exp2, log2, uniform};
use super::random::{Stream, fine_unit, pick, unit};
use super::vector::{LANES, Vector};

/// δ in single precision, where a variable has at most 2¹⁶ states, and in double precision.
const RARE_IN_LANES: f32 = 1.0 / (1 << 17) as f32;
const RARE: f64 = 1.0 / (1u64 << 32) as f64;
/// A random word under this has too few significant bits, and gets more.
const COARSE_WORD: u32 = 1 << 16;

/// Draws an index by these weights, which add up to `total`.
#[inline]
pub fn draw_index(weights: &[f64], total: f64, rng: &mut impl Rng) -> usize {
    draw_index_at(weights, total, unit(rng), || rng)
}

/// The same, from a uniform number. It seldom asks for `more`.
#[inline]
pub fn draw_index_at<R: Rng>(
    weights: &[f64],
    total: f64,
    uniform: f64,
    more: impl FnOnce() -> R,
) -> usize {
    let (referred, least_common) = (weights.len() as f64 * RARE, RARE * total);
    let is_referred = uniform <= referred;
    if !is_referred {
        let drawn = pick(weights, (uniform - referred) * (total / (1.0 - referred)));
        if weights[drawn] >= least_common {
            return drawn;
        }
    }
    draw_slowly(weights.iter().copied(), least_common, is_referred, &mut more())
}

#[cold]
fn draw_slowly(
    weights: impl ExactSizeIterator<Item = f64> + Clone,
    least_common: f64,
    is_referred: bool,
    rng: &mut impl Rng,
) -> usize {
    let rare: f64 = weights.clone().filter(|&weight| weight < least_common).sum();
    let takes_rare = is_referred && fine_unit(rng) * weights.len() as f64 * least_common <= rare;
    // Each state duels with the winner so far, and the chance that is tested is the lesser one.
    let (mut earlier, mut drawn) = (0.0, 0);
    for (index, weight) in weights.enumerate() {
        if weight > 0.0 && (weight < least_common) == takes_rare {
            let share = fine_unit(rng) * (earlier + weight);
            let wins = if weight <= earlier { share <= weight } else { share > earlier };
            if wins {
                drawn = index;
            }
            earlier += weight;
        }
    }
    drawn
}

/// Further random numbers for a vector's lanes. They are independent of any one lane's word.
pub fn stream_from(random: &Vector) -> Stream {
    let seed: [u32; LANES / 2] = std::array::from_fn(|at| random.0[at] ^ random.0[at + LANES / 2]);
    Stream::from_seed(bytemuck::cast(seed))
}

/// Uniform on (0, 1], with at least 15 significant bits however near to zero.
#[inline(always)]
pub fn fine_uniform<S: Simd>(simd: S, random: &Vector) -> f32x16<S> {
    let coarse = uniform(simd, random);
    if u32x16::load_array_ref(simd, &random.0).simd_lt(COARSE_WORD).any_true() {
        return refine(coarse.into(), random).simd_into(simd);
    }
    coarse
}

/// A standard Gumbel variate in base 2, from −5 to 127. The state whose base-2 log-weight is the
/// highest with one of these added is a draw, and a rare state has its due by the fine upper tail.
#[inline(always)]
pub fn gumbel<S: Simd>(simd: S, random: &Vector) -> f32x16<S> {
    /// Under this, 1 − u has lost digits, and the series of −ln(1 − u) has them all.
    const SMALL: f32 = 1.0 / 16.0;
    let uniform = fine_uniform(simd, random);
    let mut series = f32x16::splat(simd, 1.0 / 5.0);
    for coefficient in [1.0 / 4.0, 1.0 / 3.0, 1.0 / 2.0, 1.0] {
        series = series.mul_add(uniform, coefficient);
    }
    let direct = log2((-uniform + 1.0).max(f32::EPSILON / 8.0)) * -std::f32::consts::LN_2;
    -log2(uniform.simd_lt(SMALL).select(series * uniform, direct))
}

/// The probability of a binary variable's rarer state, from its base-2 log-odds.
#[inline(always)]
pub fn rarer_probability<S: Simd>(odds: f32x16<S>) -> f32x16<S> {
    let ratio = exp2(-odds.abs());
    ratio / (ratio + 1.0)
}

#[cold]
#[inline(never)]
fn refine(mut uniforms: Floats, random: &Vector) -> Floats {
    let (mut rng, bound) = (stream_from(random), f64::from(COARSE_WORD) / (1u64 << 32) as f64);
    for (uniform, &word) in uniforms.iter_mut().zip(&random.0) {
        if word < COARSE_WORD {
            *uniform = ((bound * fine_unit(&mut rng)) as f32).max(f32::MIN_POSITIVE);
        }
    }
    uniforms
}

/// The quick draw in each lane: the first state at which the running sum reaches the threshold.
#[derive(Clone, Copy)]
pub struct Inversion<'a, S: Simd> {
    /// Negative in a lane that is referred.
    pub threshold: f32x16<S>,
    least_common: f32x16<S>,
    random: &'a Vector,
}

impl<'a, S: Simd> Inversion<'a, S> {
    #[inline(always)]
    pub fn new(states: usize, total: f32x16<S>, random: &'a Vector) -> Self {
        const STEP: f32 = 1.0 / (1u32 << 31) as f32;
        let referred = states as f32 * RARE_IN_LANES;
        let stretch = 1.0 / (1.0 - referred);
        let bits: i32x16<S> = (u32x16::load_array_ref(total.simd, &random.0) >> 1).bitcast();
        let share = bits.to_float::<f32x16<S>>().mul_add(STEP * stretch, -referred * stretch);
        Self { threshold: share * total, least_common: total * RARE_IN_LANES, random }
    }

    /// Whether every lane's draw stands, given the weight of the state that it landed on.
    #[inline(always)]
    pub fn stands(self, drawn_weight: f32x16<S>) -> bool {
        !(self.threshold.simd_lt(0.0) | drawn_weight.simd_lt(self.least_common)).any_true()
    }

    /// Replaces the draws that do not stand. `weights` has a column for each state.
    #[inline(always)]
    pub fn correct(self, drawn: i32x16<S>, weights: &[Floats]) -> i32x16<S> {
        let limits = [self.threshold.into(), self.least_common.into()];
        correct_lanes(drawn.into(), weights, limits, self.random).simd_into(drawn.simd)
    }
}

#[cold]
#[inline(never)]
fn correct_lanes(
    mut drawn: [i32; LANES],
    weights: &[Floats],
    [thresholds, least_common]: [Floats; 2],
    random: &Vector,
) -> [i32; LANES] {
    let mut rng = stream_from(random);
    for (lane, state) in drawn.iter_mut().enumerate() {
        let is_referred = thresholds[lane] < 0.0;
        if is_referred || weights[*state as usize][lane] < least_common[lane] {
            let own = weights.iter().map(|column| f64::from(column[lane]));
            *state = draw_slowly(own, least_common[lane].into(), is_referred, &mut rng) as i32;
        }
    }
    drawn
}

/// Draws an index in each lane, by base-2 log-weights. These become weights, whose sum is returned.
#[inline(always)]
pub fn draw_lanes<S: Simd>(
    simd: S,
    scores: &mut [Floats],
    random: &Vector,
) -> (i32x16<S>, f32x16<S>) {
    let mut peak = f32x16::simd_from(simd, scores[0]);
    for &score in &scores[1..] {
        peak = peak.max(score);
    }
    let mut total = f32x16::splat(simd, 0.0);
    for score in scores.iter_mut() {
        let weight = exp2(f32x16::simd_from(simd, *score) - peak);
        total += weight;
        *score = weight.into();
    }
    let inversion = Inversion::new(scores.len(), total, random);
    let (mut drawn, mut sum) = (i32x16::splat(simd, 0), f32x16::simd_from(simd, scores[0]));
    let mut drawn_weight = sum;
    for (state, &weight) in (1..).zip(&scores[1..]) {
        let (beyond, weight) = (sum.simd_lt(inversion.threshold), f32x16::simd_from(simd, weight));
        drawn = beyond.select(i32x16::splat(simd, state), drawn);
        drawn_weight = beyond.select(weight, drawn_weight);
        sum += weight;
    }
    if !inversion.stands(drawn_weight) {
        drawn = inversion.correct(drawn, scores);
    }
    (drawn, total)
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use fearless_simd::{Level, dispatch};
    use rand::{RngExt, TryRng};

    use super::*;
    use crate::testing::{Z_LIMIT, rng};

    /// The chance that `happens` in a lane whose random word is one of the first or the last
    /// `words`, times the chance of such a word. It comes with its standard error.
    fn chance(words: u32, is_last: bool, happens: impl Fn(&Vector) -> bool) -> (f64, f64) {
        const TRIALS: u32 = 1 << 20;
        let (mut rng, mut count) = (rng(1), 0.0f64);
        for _ in 0..TRIALS {
            let (mut random, word) = (Vector(rng.random()), rng.random_range(0..words));
            random.0[3] = if is_last { !word } else { word };
            count += f64::from(happens(&random));
        }
        let scale = f64::from(words) / 2f64.powi(32) / f64::from(TRIALS);
        (count * scale, count.sqrt() * scale)
    }

    /// Inversion alone never takes the last of these states, and rounds the first to 0 or 2⁻³¹.
    #[test]
    fn a_rare_state_has_its_probability_wherever_it_stands() {
        for (weights, rare) in [([1.0, 0.7, 2e-8], 2), ([1.0, 3e-8, 0.7], 1), ([2e-9, 1.0, 0.7], 0)]
        {
            let is_drawn = |random: &Vector| {
                let mut scores = weights.map(|weight: f32| [weight.log2(); LANES]);
                dispatch!(Level::new(), simd => draw_lanes(simd, &mut scores, random).0[3])
                    == rare as i32
            };
            let ((found, error), (elsewhere, _)) =
                (chance(1 << 17, false, is_drawn), chance(1 << 9, true, is_drawn));
            let expected = f64::from(weights[rare]) / 1.7;
            assert!(
                (found - expected).abs() < Z_LIMIT * error && error < expected / 5.0,
                "{found}"
            );
            assert_eq!(elsewhere, 0.0);
        }
    }

    #[test]
    fn a_uniform_number_falls_under_a_small_probability_as_often_as_it_should() {
        let bound = 1e-8;
        let is_under = |random: &Vector| {
            dispatch!(Level::new(), simd => fine_uniform(simd, random)[3]) <= bound
        };
        // A coarse number from the first word alone is always under it.
        for words in [1, COARSE_WORD] {
            let (found, error) = chance(words, false, is_under);
            let expected = f64::from(bound) * f64::from(words) / f64::from(COARSE_WORD);
            assert!((found - expected).abs() < Z_LIMIT * error, "{found} for {expected}");
        }
    }

    #[test]
    fn a_gumbel_variate_is_the_transform_of_its_uniform_number_in_both_tails() {
        let mut rng = rng(2);
        for shift in (0..32).cycle().take(20_000) {
            let mut random = Vector(rng.random());
            random.0[3] >>= shift;
            let [uniform, found] = dispatch!(Level::new(), simd => {
                [fine_uniform(simd, &random)[3], gumbel(simd, &random)[3]].map(f64::from)
            });
            let expected = -(-(-uniform).ln_1p()).log2();
            assert!((found - expected).abs() < 1e-5, "{found} for {expected}");
        }
    }

    /// Gives zeros, and after that many of them a half.
    struct Zeros(u32);

    impl TryRng for Zeros {
        type Error = Infallible;

        fn try_next_u64(&mut self) -> Result<u64, Infallible> {
            self.0 = self.0.saturating_sub(1);
            Ok(if self.0 > 0 { 0 } else { 1 << 63 })
        }

        fn try_next_u32(&mut self) -> Result<u32, Infallible> {
            unimplemented!()
        }

        fn try_fill_bytes(&mut self, _: &mut [u8]) -> Result<(), Infallible> {
            unimplemented!()
        }
    }

    #[test]
    fn some_random_numbers_reach_any_positive_weight_and_none_reach_a_zero() {
        assert_eq!(draw_index(&[1.0, 1e-200, 0.5], 1.5, &mut Zeros(25)), 1);
        assert_eq!(draw_index(&[1.0, 1e-200, 0.5], 1.5, &mut Zeros(5)), 0);
        assert_eq!(draw_index(&[0.0, 1.0, 0.0], 1.0, &mut Zeros(1000)), 1);
    }
}
