//! Sums of any weights, and the draw of a word from its log-odds.

use std::sync::atomic::AtomicU16;

use fearless_simd::{f32x16, mask32x16, prelude::*};

use crate::chain::{BitStates, add_binary_lanes};
use crate::lanes::RunningStreams;
use crate::lanes::draw::{fine_uniform, rarer_probability};
use crate::lanes::math::Floats;
use crate::lanes::simd::prefetch;

/// How many variables ahead the sums are asked for.
pub const SUMS_AHEAD: usize = 48;

/// Adds `weight` in the chains where the variable at this position is at state 1.
#[derive(Clone, Copy, Default)]
pub struct BitBond {
    pub position: u32,
    pub weight: f32,
}

/// Reads the words of other colors.
#[derive(Clone, Copy)]
pub struct Neighbors<'a, S> {
    pub simd: S,
    words: &'a [AtomicU16],
}

impl<'a, S: Simd> Neighbors<'a, S> {
    /// # Safety
    /// It is asked only for positions in range, which nobody is writing.
    #[inline(always)]
    pub unsafe fn new(simd: S, states: &'a BitStates) -> Self {
        Self { simd, words: states.shared() }
    }

    /// The words from this position on.
    #[inline(always)]
    pub fn read<const LEN: usize>(self, first: u32) -> [u16; LEN] {
        debug_assert!(first as usize + LEN <= self.words.len());
        // SAFETY: the promise made to `new`.
        unsafe { self.words.as_ptr().add(first as usize).cast::<[u16; LEN]>().read() }
    }

    /// Writes the log-odds of variables that each have a bias and `degree` bonds.
    #[inline(always)]
    pub fn weigh(self, degree: usize, biases: &[f32], bonds: &[BitBond], odds: &mut [Floats]) {
        macro_rules! by_degree {
            ($($fixed:literal)*) => {
                match degree {
                    $($fixed => self.weigh_few::<$fixed>(biases, bonds, odds),)*
                    _ => self.weigh_many(degree, biases, bonds, odds),
                }
            };
        }
        by_degree!(1 2 3 4 5 6 7 8);
    }

    #[inline(always)]
    fn weigh_few<const DEGREE: usize>(
        self,
        biases: &[f32],
        bonds: &[BitBond],
        odds: &mut [Floats],
    ) {
        let terms = biases.iter().zip(bonds.as_chunks::<DEGREE>().0);
        for (odds, (&bias, bonds)) in odds.iter_mut().zip(terms) {
            let mut sum = f32x16::splat(self.simd, bias);
            for &bond in bonds {
                sum = self.add(sum, bond);
            }
            *odds = sum.into();
        }
    }

    /// In four independent sums.
    #[inline(always)]
    fn weigh_many(self, degree: usize, biases: &[f32], bonds: &[BitBond], odds: &mut [Floats]) {
        for (index, (odds, &bias)) in odds.iter_mut().zip(biases).enumerate() {
            let mut sums = [f32x16::splat(self.simd, 0.0); 4];
            let (fours, rest) = bonds[index * degree..][..degree].as_chunks::<4>();
            for four in fours {
                for (sum, &bond) in sums.iter_mut().zip(four) {
                    *sum = self.add(*sum, bond);
                }
            }
            for &bond in rest {
                sums[0] = self.add(sums[0], bond);
            }
            *odds = ((sums[0] + sums[1]) + (sums[2] + sums[3]) + bias).into();
        }
    }

    #[inline(always)]
    fn add(self, sum: f32x16<S>, bond: BitBond) -> f32x16<S> {
        let [word] = self.read(bond.position);
        mask32x16::from_bitmask(self.simd, word.into()).select(sum + bond.weight, sum)
    }
}

/// Draws each word, and adds its conditionals to its row of `sums`, if there are any. Returns the
/// change in each chain's base-2 log-weight. `rarer` is room for a vector a word.
#[inline(always)]
pub fn draw<S: Simd>(
    simd: S,
    words: &mut [u16],
    all_odds: &[Floats],
    rarer: &mut [Floats],
    sums: &mut [Floats],
    random: &mut RunningStreams<S>,
) -> f32x16<S> {
    // In a pass of their own, these long chains of steps overlap from variable to variable.
    for (rare, &odds) in rarer.iter_mut().zip(all_odds) {
        *rare = rarer_probability(f32x16::simd_from(simd, odds)).into();
    }
    let (zero, mut sums) = (f32x16::splat(simd, 0.0), sums.iter_mut());
    let mut change = zero;
    for (word, (&odds, &rare)) in words.iter_mut().zip(all_odds.iter().zip(&*rarer)) {
        let (odds, rare) = (f32x16::simd_from(simd, odds), f32x16::simd_from(simd, rare));
        if let Some(sum) = sums.next() {
            prefetch(std::slice::from_ref(sum), SUMS_AHEAD);
            add_binary_lanes(sum, odds, rare);
        }
        // Drawing the rarer state keeps full precision in both tails.
        let one = odds.simd_gt(0.0) ^ fine_uniform(simd, &random.next()).simd_le(rare);
        let was_one = mask32x16::from_bitmask(simd, (*word).into());
        change += (one ^ was_one).select(was_one.select(-odds, odds), zero);
        *word = one.to_bitmask() as u16;
    }
    change
}
