//! The Gibbs update of a panel's sixteen variables, one after another.
//!
//! With noise added to its fields, a variable's draw is a comparison. So all sixteen are drawn at
//! once. Those up to the first that changes stand, and the later ones are compared again with its
//! weights added. The chain's other fields are left to [`super::fields`].

use fearless_simd::{f32x16, i32x16, mask32x16, prelude::*};

use super::fields::{DenseKernel, LocalFields, first_lane, store};
use crate::chain::add_binary_lanes;
use crate::lanes::draw::{gumbel, rarer_probability};
use crate::lanes::math::{Floats, exp2};
use crate::lanes::{LANES, Vector};

impl<S: Simd> DenseKernel<'_, S> {
    /// Makes the noise for a sweep. In a pass of their own, its long chains of steps overlap.
    #[inline(always)]
    pub fn make_noise(self, chain: &mut LocalFields) {
        let mut random = chain.streams.start(self.simd);
        for noise in &mut chain.noise {
            let mut bits = gumbel(self.simd, &random.next());
            if self.matrix.states == 2 {
                bits -= gumbel(self.simd, &random.next());
            }
            *noise = store((bits * self.matrix.unit.recip()).to_int::<i32x16<S>>());
        }
        chain.streams = random.stop();
    }

    /// Adds the conditionals to `sums`, which has a row for each plane or is empty. Returns the
    /// change in the chain's base-2 log-weight.
    #[inline(always)]
    pub fn update(self, panel: usize, chain: &mut LocalFields, sums: &mut [Floats]) -> f32 {
        match self.matrix.states {
            2 => self.update_binary(panel, chain, sums),
            3 => self.update_potts(3, panel, chain, sums),
            4 => self.update_potts(4, panel, chain, sums),
            states => self.update_potts(states, panel, chain, sums),
        }
    }

    #[inline(always)]
    fn update_binary(self, panel: usize, chain: &mut LocalFields, sums: &mut [Floats]) -> f32 {
        let threshold = self.load(&chain.noise[panel]);
        let was_one = self.load(&chain.states[panel]).simd_gt(0);
        let mut field = self.load(&chain.fields[panel]);
        let (mut undecided, mut flipped) = (self.used_lanes(panel), 0);
        while let Some(lane) =
            first_lane((field.simd_gt(threshold) ^ was_one).to_bitmask() & undecided)
        {
            undecided &= !1 << lane;
            flipped |= 1 << lane;
            let weights = self.load(&self.matrix.row(panel * LANES + lane)[panel]);
            let sign = -((was_one.to_bitmask() >> lane & 1) as i32);
            field = self.mask(undecided).select(field + ((weights ^ sign) - sign), field);
        }

        // Each lane now has the field that its variable was drawn from.
        let odds = self.in_bits(field);
        if let [sum] = sums {
            add_binary_lanes(sum, odds, rarer_probability(odds));
        }
        chain.set_panel(panel, store(-(was_one ^ self.mask(flipped)).to_vector()));
        let gain = was_one.select(-odds, odds);
        self.mask(flipped).select(gain, f32x16::splat(self.simd, 0.0)).reduce_sum()
    }

    #[inline(always)]
    fn update_potts(
        self,
        states: usize,
        panel: usize,
        chain: &mut LocalFields,
        sums: &mut [Floats],
    ) -> f32 {
        let (noises, scores) =
            (&mut chain.noise[panel * states..][..states], &mut chain.scores[..states]);
        for (state, (noise, score)) in noises.iter().zip(&mut *scores).enumerate() {
            let field = self.load(&chain.fields[state * self.matrix.width + panel]);
            *score = store(field + self.load(noise));
        }
        let (old, mut undecided) = (self.load(&chain.states[panel]), self.used_lanes(panel));
        let mut new = self.highest(scores);
        while let Some(lane) = first_lane(!new.simd_eq(old).to_bitmask() & undecided) {
            undecided &= !1 << lane;
            let weights = self.load(&self.matrix.row(panel * LANES + lane)[panel]);
            let weights = self.mask(undecided).select(weights, i32x16::splat(self.simd, 0));
            let (from, to) = (chain.states[panel].0[lane] as usize, store(new).0[lane] as usize);
            scores[from] = store(self.load(&scores[from]) - weights);
            scores[to] = store(self.load(&scores[to]) + weights);
            new = self.highest(scores);
        }
        let new = self.mask(self.used_lanes(panel)).select(new, old);

        // Without the noise, each lane now has the fields that its variable was drawn from.
        let (mut peak, mut gain) =
            (i32x16::splat(self.simd, i32::MIN), i32x16::splat(self.simd, 0));
        for (state, (score, noise)) in (0..).zip(scores.iter_mut().zip(&*noises)) {
            let field = self.load(score) - self.load(noise);
            peak = peak.max(field);
            gain += field & (new.simd_eq(state).to_vector());
            gain -= field & (old.simd_eq(state).to_vector());
            *score = store(field);
        }
        if !sums.is_empty() {
            let weights: &mut [Floats] = bytemuck::cast_slice_mut(noises);
            let mut total = f32x16::splat(self.simd, 0.0);
            for (weight, field) in weights.iter_mut().zip(&*scores) {
                *weight = exp2(self.in_bits(self.load(field) - peak)).into();
                total += f32x16::simd_from(self.simd, *weight);
            }
            let scale = f32x16::splat(self.simd, 1.0) / total;
            for (sum, &weight) in sums.iter_mut().zip(&*weights) {
                *sum = scale.mul_add(weight, *sum).into();
            }
        }
        chain.set_panel(panel, store(new));
        self.in_bits(gain).reduce_sum()
    }

    /// In each lane, the state with the highest score.
    #[inline(always)]
    fn highest(self, scores: &[Vector]) -> i32x16<S> {
        let (mut best, mut peak) = (i32x16::splat(self.simd, 0), self.load(&scores[0]));
        for (state, score) in (1..).zip(&scores[1..]) {
            best = self.load(score).simd_gt(peak).select(i32x16::splat(self.simd, state), best);
            peak = peak.max(self.load(score));
        }
        best
    }

    #[inline(always)]
    fn used_lanes(self, panel: usize) -> u64 {
        (1 << LANES.min(self.matrix.variables - panel * LANES)) - 1
    }

    #[inline(always)]
    fn mask(self, lanes: u64) -> mask32x16<S> {
        mask32x16::from_bitmask(self.simd, lanes)
    }

    #[inline(always)]
    fn in_bits(self, units: i32x16<S>) -> f32x16<S> {
        units.to_float::<f32x16<S>>() * self.matrix.unit
    }
}
