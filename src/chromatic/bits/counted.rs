//! Multi-spin coding: where couplings have one size, a conditional needs only the number of
//! neighbors that favor state 1. A vector of words holds a neighbor of each of a group's variables
//! in every chain, so one bitwise adder serves 256 updates.

use fearless_simd::{f32x16, i32x16, mask16x32, prelude::*, u16x16, u16x32};

use super::weighted::Neighbors;
use crate::lanes::math::Floats;
use crate::lanes::{LANES, Vector};

const DIGITS: usize = 8;
pub const MOST_COUNTED: usize = (1 << DIGITS) - 1;

/// One binary digit of a group's counts: a word for each variable, and a bit for each chain.
pub type DigitPlane = [u16; LANES];

/// One neighbor for each of a group's variables.
pub struct WordSlot {
    /// The first of their positions if they lie side by side, or else the gather that lists them.
    source: u32,
    is_whole: bool,
    /// All ones for each that favors state 1 by being at state 0.
    opposed: [u16; LANES],
}

impl WordSlot {
    /// A variable with no such neighbor has position 0, where the word stays 0.
    pub fn new(positions: Vector, opposed: [u16; LANES], gathers: &mut Vec<Vector>) -> Self {
        let first = positions.0[0];
        if positions.0.into_iter().eq(first..first + LANES as u32) {
            return Self { source: first, is_whole: true, opposed };
        }
        gathers.push(positions);
        Self { source: gathers.len() as u32 - 1, is_whole: false, opposed }
    }

    pub fn positions(&self, gathers: &[Vector]) -> [u32; LANES] {
        if self.is_whole {
            std::array::from_fn(|lane| self.source + lane as u32)
        } else {
            gathers[self.source as usize].0
        }
    }
}

impl<S: Simd> Neighbors<'_, S> {
    /// The counts of a group, lowest digit first. They must fit in `LEN` digits.
    #[inline(always)]
    pub fn count<const LEN: usize>(
        self,
        slots: &[WordSlot],
        gathers: &[Vector],
    ) -> [DigitPlane; LEN] {
        let mut digits = [u16x16::splat(self.simd, 0); LEN];
        let (fours, rest) = slots.as_chunks::<4>();
        for [a, b, c, d] in fours {
            let first =
                add_two(&mut digits[0], self.favoring(a, gathers), self.favoring(b, gathers));
            let second =
                add_two(&mut digits[0], self.favoring(c, gathers), self.favoring(d, gathers));
            let carry = add_two(&mut digits[1], first, second);
            add_one(&mut digits[2..], carry);
        }
        for slot in rest {
            add_one(&mut digits, self.favoring(slot, gathers));
        }
        let mut planes = [[0; LANES]; LEN];
        for (plane, digit) in planes.iter_mut().zip(digits) {
            *plane = digit.into();
        }
        planes
    }

    /// Writes the log-odds of a group's variables: each one's bias, and `step` times its count.
    #[inline(always)]
    pub fn weigh_by_count(
        self,
        slots: &[WordSlot],
        gathers: &[Vector],
        (biases, step): (&[f32], f32),
        odds: &mut [Floats],
    ) {
        match slots.len() {
            ..8 => self.scale(&self.count::<3>(slots, gathers), biases, step, odds),
            8..64 => self.scale(&self.count::<6>(slots, gathers), biases, step, odds),
            _ => self.scale(&self.count::<DIGITS>(slots, gathers), biases, step, odds),
        }
    }

    #[inline(always)]
    fn scale(self, planes: &[DigitPlane], biases: &[f32], step: f32, odds: &mut [Floats]) {
        let mut counts = [[0.0; LANES]; LANES];
        for (pair, counts) in counts.as_chunks_mut::<2>().0.iter_mut().enumerate() {
            let (first, second) = counts_of_pair(self.simd, planes, pair).widen();
            counts[0] = first.bitcast::<i32x16<S>>().to_float::<f32x16<S>>().into();
            counts[1] = second.bitcast::<i32x16<S>>().to_float::<f32x16<S>>().into();
        }
        for ((odds, &bias), &count) in odds.iter_mut().zip(biases).zip(&counts) {
            *odds = f32x16::simd_from(self.simd, count).mul_add(step, bias).into();
        }
    }

    /// By variable: the chains in which its neighbor favors state 1.
    #[inline(always)]
    fn favoring(self, slot: &WordSlot, gathers: &[Vector]) -> u16x16<S> {
        let mut words = [0; LANES];
        if slot.is_whole {
            words = self.read(slot.source);
        } else {
            for (word, &position) in words.iter_mut().zip(&gathers[slot.source as usize].0) {
                [*word] = self.read(position);
            }
        }
        u16x16::simd_from(self.simd, words) ^ u16x16::simd_from(self.simd, slot.opposed)
    }
}

/// The counts of the two variables of a group that are this pair, each in sixteen chains.
#[inline(always)]
pub fn counts_of_pair<S: Simd>(simd: S, planes: &[DigitPlane], pair: usize) -> u16x32<S> {
    let mut counts = u16x32::splat(simd, 0);
    for (digit, plane) in planes.iter().enumerate() {
        counts = mask_of(simd, plane.as_chunks().0[pair]).select(counts + (1 << digit), counts);
    }
    counts
}

#[inline(always)]
pub fn mask_of<S: Simd>(simd: S, words: [u16; 2]) -> mask16x32<S> {
    mask16x32::from_bitmask(simd, bytemuck::cast::<_, u32>(words).into())
}

/// Adds two bits to a digit, and returns the carry.
#[inline(always)]
fn add_two<S: Simd>(digit: &mut u16x16<S>, first: u16x16<S>, second: u16x16<S>) -> u16x16<S> {
    let carry = (first & second) | (*digit & (first ^ second));
    *digit ^= first ^ second;
    carry
}

/// Adds one bit to the lowest of these digits.
#[inline(always)]
fn add_one<S: Simd>(digits: &mut [u16x16<S>], mut carry: u16x16<S>) {
    for digit in digits {
        (*digit, carry) = (*digit ^ carry, *digit & carry);
    }
}
