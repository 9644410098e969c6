//! The one sum that a binary variable has, which keeps its digits in both tails.
//!
//! It is of the state that the variable's first conditional makes the rarer. The sign says which:
//! a sum of state 0 is negative. A sum of zero has had no term yet, and no other is ever zero.

use fearless_simd::{f32x16, prelude::*, u32x16};

use crate::lanes::math::Floats;

/// What stands for nothing in a sum that has a sign.
pub const EMPTY_SUM: f32 = 1e-36;

/// Adds a conditional.
#[inline]
pub fn add_binary(sum: &mut f32, [zero, one]: [f32; 2]) {
    if *sum == 0.0 {
        *sum = EMPTY_SUM.copysign(zero - one);
    }
    *sum += if *sum < 0.0 { -zero } else { one };
}

/// Adds a conditional in each lane, from its log-odds and the probability of its rarer state.
/// All the lanes get their first term together.
#[inline(always)]
pub fn add_binary_lanes<S: Simd>(sums: &mut Floats, odds: f32x16<S>, rare: f32x16<S>) {
    const SIGN: u32 = 1 << 31;
    if sums[0].to_bits() == 0 {
        open(sums, odds.into());
    }
    let earlier = f32x16::simd_from(odds.simd, *sums);
    let sign = earlier.bitcast::<u32x16<S>>() & SIGN;
    let toward_summed: f32x16<S> = (odds.bitcast::<u32x16<S>>() ^ sign).bitcast();
    let term = toward_summed.simd_gt(0.0).select(-rare + 1.0, rare);
    *sums = (earlier + (term.bitcast::<u32x16<S>>() | sign).bitcast::<f32x16<S>>()).into();
}

/// The same, from the probability of each state.
#[inline(always)]
pub fn add_binary_from<S: Simd>(sums: &mut Floats, zero: f32x16<S>, one: f32x16<S>) {
    if sums[0].to_bits() == 0 {
        open(sums, (one - zero).into());
    }
    let earlier = f32x16::simd_from(zero.simd, *sums);
    *sums = earlier.simd_lt(0.0).select(earlier - zero, earlier + one).into();
}

#[inline(always)]
fn open(sums: &mut Floats, odds: Floats) {
    std::hint::cold_path();
    for (sum, odds) in sums.iter_mut().zip(odds) {
        *sum = EMPTY_SUM.copysign(-odds);
    }
}
