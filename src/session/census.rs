//! Counts what a pilot's chains do, and finds where they disagree.

use fearless_simd::{Level, dispatch, prelude::*, u8x16, u16x16};
use rayon::prelude::*;

use crate::diagnostics::rhat;
use crate::diagnostics::verdict::state_rhat;
use crate::estimate::Estimate;
use crate::lanes::{LANES, simd};
use crate::model::{Graph, Lists};
use crate::replica::PackedStates;
use crate::splash::Sightings;

/// The most looks at the chains that one census can count.
pub const MOST_LOOKS: u64 = 64;
/// The chains disagree where the variance of their means, over that of a draw, exceeds the first of
/// these plus the second over the number of looks. Chance alone gives 1 over that number.
const SLOW: [f64; 2] = [0.05, 5.0];
/// The counts that are worth handing to another thread.
const GRAIN: usize = 1 << 13;

type Counts = [u8; LANES];

pub struct Census<'a> {
    graph: &'a Graph,
    level: Level,
    chains: usize,
    looks: u64,
    /// By variable and state.
    states: Vec<Counts>,
    /// Some neighbors, and how often they were equal. No relabeling changes that.
    pairs: &'a [[u32; 2]],
    equal: Vec<Counts>,
    /// By chain and look.
    log_weights: Vec<Vec<f64>>,
}

#[derive(Default)]
pub struct Findings {
    pub sightings: Sightings,
    /// The variance of the chains' means, summed wherever they disagree. 0 if that is nowhere.
    pub disagreement: f64,
}

impl<'a> Census<'a> {
    /// The first `chains` lanes are counted.
    pub fn new(graph: &'a Graph, pairs: &'a [[u32; 2]], chains: usize) -> Self {
        let (states, equal) =
            (vec![[0; LANES]; graph.state_count()], vec![[0; LANES]; pairs.len()]);
        Self {
            graph,
            level: simd::level(),
            chains,
            looks: 0,
            states,
            pairs,
            equal,
            log_weights: vec![Vec::new(); chains],
        }
    }

    pub fn looks(&self) -> u64 {
        self.looks
    }

    pub fn look(&mut self, states: &[PackedStates], log_weights: &[f64]) {
        assert!(self.looks < MOST_LOOKS);
        self.looks += 1;
        for (series, &log_weight) in self.log_weights.iter_mut().zip(log_weights) {
            series.push(log_weight);
        }
        dispatch!(self.level, simd => {
            let mut left = &mut self.states[..];
            for (&present, &cardinality) in states.iter().zip(self.graph.cardinalities()) {
                let own = left.split_off_mut(..cardinality as usize).expect("each state has counts");
                for (state, counts) in own.iter_mut().enumerate() {
                    count_equal(simd, counts, present, [state as u16; LANES]);
                }
            }
            for (counts, &[first, second]) in self.equal.iter_mut().zip(self.pairs) {
                count_equal(simd, counts, states[first as usize], states[second as usize]);
            }
        });
    }

    pub fn findings(&self) -> Findings {
        let spreads = |counts: &[Counts]| -> Vec<f32> {
            counts.par_iter().with_min_len(GRAIN).map(|counts| self.excess(counts)).collect()
        };
        let (of_states, of_pairs) = (spreads(&self.states), spreads(&self.equal));
        let total = |counts: &Counts| counts[..self.chains].iter().map(|&n| u32::from(n)).sum();
        let (mut counts, mut is_slow) = (Lists::default(), Vec::new());
        for span in self.graph.state_starts().windows(2) {
            counts.push(self.states[span[0]..span[1]].iter().map(total));
            is_slow.push(of_states[span[0]..span[1]].iter().any(|&spread| spread > 0.0));
        }
        for (&[first, second], &spread) in self.pairs.iter().zip(&of_pairs) {
            is_slow[first as usize] |= spread > 0.0;
            is_slow[second as usize] |= spread > 0.0;
        }
        let mut disagreement =
            of_states.iter().chain(&of_pairs).map(|&spread| f64::from(spread)).sum();
        // Many variables can be slow together, though each is fast. That counts as one stuck
        // variable.
        if let Some(rhat) = rhat(&self.log_weights)
            && self.is_slow(rhat)
        {
            disagreement += 1.0 - 1.0 / (rhat * rhat);
        }
        Findings { sightings: Sightings { counts, is_slow }, disagreement }
    }

    /// The variance of the chains' means if it is too large, and otherwise 0.
    fn excess(&self, counts: &Counts) -> f32 {
        let (chains, looks) = (self.chains as f64, self.looks as f64);
        let counts = counts[..self.chains].iter().map(|&count| u32::from(count));
        let (sum, squares): (u32, u32) = (counts.clone().sum(), counts.map(|n| n * n).sum());
        let mean = f64::from(sum) / (chains * looks);
        let spread = (f64::from(squares) / (looks * looks) - chains * mean * mean) / (chains - 1.0);
        if self.is_slow(state_rhat(&Estimate::pooled(mean, f64::NAN, spread, chains))) {
            spread as f32
        } else {
            0.0
        }
    }

    fn is_slow(&self, rhat: f64) -> bool {
        rhat * rhat - 1.0 > SLOW[0] + SLOW[1] / self.looks as f64
    }
}

#[inline(always)]
fn count_equal<S: Simd>(simd: S, counts: &mut Counts, first: PackedStates, second: PackedStates) {
    let are_equal = u16x16::simd_from(simd, first).simd_eq(second).to_vector();
    let (low, high) = are_equal.bitcast::<u16x16<S>>().split();
    // A true lane is all ones, which is −1.
    *counts = (u8x16::simd_from(simd, *counts) - low.narrow(high)).into();
}
