//! The Gibbs update of a block in sixteen chains, a stretch at a time.

use fearless_simd::{f32x16, prelude::*};

use super::code::{BitCode, LONGEST_STRETCH, Stretch, StretchForm};
use super::counted::DigitPlane;
use super::tabled::TABLED_DIGITS;
use super::weighted::{self, Neighbors};
use crate::chain::BitStates;
use crate::lanes::math::Floats;
use crate::lanes::{LANES, Streams};

/// For a stretch. By variable: its log-odds, and the probability of its rarer state. By group: its
/// counts.
#[repr(C, align(64))]
pub struct BitScratch {
    odds: [Floats; LONGEST_STRETCH],
    rarer: [Floats; LONGEST_STRETCH],
    counts: [[DigitPlane; TABLED_DIGITS]; LONGEST_STRETCH / LANES],
}

impl Default for BitScratch {
    fn default() -> Self {
        let vectors = [[0.0; LANES]; LONGEST_STRETCH];
        Self { odds: vectors, rarer: vectors, counts: Default::default() }
    }
}

/// Adds the conditionals to `sums`, which has a row for each of the block's positions from the
/// first on, or is empty. Returns the change in each chain's base-2 log-weight.
///
/// # Safety
/// The code is for the layout of the states. Meanwhile no other thread writes words that it reads,
/// or touches the block's own.
#[inline(always)]
pub unsafe fn update<S: Simd>(
    simd: S,
    code: &BitCode,
    states: &BitStates,
    streams: &mut Streams,
    sums: &mut [Floats],
    scratch: &mut BitScratch,
) -> Floats {
    // SAFETY: the caller's promise.
    let neighbors = unsafe { Neighbors::new(simd, states) };
    let (mut random, mut change) = (streams.start(simd), f32x16::splat(simd, 0.0));
    let (mut biases, mut bonds, mut slots) = (&code.biases[..], &code.bonds[..], &code.slots[..]);
    for &Stretch { ref positions, degree, form } in &code.stretches {
        // SAFETY: the caller's promise.
        let words = unsafe { states.words(positions.clone()) };
        let first_row = positions.start - code.stretches[0].positions.start;
        let sums = sums.get_mut(first_row..first_row + words.len()).unwrap_or_default();
        let odds = &mut scratch.odds[..words.len()];
        match form {
            StretchForm::Weighted => {
                let own = take(&mut biases, words.len());
                neighbors.weigh(degree, own, take(&mut bonds, words.len() * degree), odds);
            }
            StretchForm::Counted(step) => {
                for odds in odds.chunks_mut(LANES) {
                    let (own, slots) = (take(&mut biases, odds.len()), take(&mut slots, degree));
                    neighbors.weigh_by_count(slots, &code.gathers, (own, step), odds);
                }
            }
            StretchForm::Tabled(table) => {
                let counts = &mut scratch.counts[..words.len() / LANES];
                for planes in &mut *counts {
                    *planes = neighbors.count(take(&mut slots, degree), &code.gathers);
                }
                change += code.tables[table].draw(simd, words, counts, sums, &mut random);
                continue;
            }
        }
        change += weighted::draw(simd, words, odds, &mut scratch.rarer, sums, &mut random);
    }
    *streams = random.stop();
    change.into()
}

#[inline(always)]
fn take<'a, T>(list: &mut &'a [T], len: usize) -> &'a [T] {
    list.split_off(..len).expect("a stretch has its part of the list")
}
