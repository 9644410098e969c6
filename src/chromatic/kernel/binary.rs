//! The kernel for binary variables, on pairwise weights and tables of any order.

use fearless_simd::{f32x16, prelude::*};

use super::access::Kernel;
use super::scratch::Scratch;
use crate::chain::add_binary_lanes;
use crate::chromatic::compile::code::Slot;
use crate::chromatic::compile::shard::Run;
use crate::lanes::draw::{fine_uniform, rarer_probability};
use crate::lanes::math::Floats;
use crate::lanes::simd::prefetch;
use crate::lanes::{LANES, Streams, Vector};

/// A plan with no more vectors than this stays in a core's cache.
const CACHED_VECTORS: usize = 1 << 12;
/// How far ahead the sums are asked for. The passes between are too long a pause for the processor
/// to do that by itself.
const SUMS_AHEAD: usize = 32 * LANES;
/// From this many pairs on, one sum would wait on itself, so they go into four.
const MANY_PAIRS: usize = 12;

impl<S: Simd> Kernel<'_, S> {
    /// Sums the log-odds in one pass and draws in another: short dependency chains overlap from
    /// group to group far better than one long one. For the same reason, a plan that stays in cache
    /// finds the probabilities in a pass between. A larger one needs a long pass, to prefetch in.
    #[inline(always)]
    pub(super) fn binary(
        self,
        run: &Run,
        streams: &mut Streams,
        sums: Option<&mut [f32]>,
        scratch: &mut Scratch,
    ) -> f64 {
        let (columns, groups) = (&mut scratch.columns, run.groups.len());
        columns.resize(columns.len().max(2 * groups), Vector::ZERO);
        let (all_odds, rarer) =
            bytemuck::cast_slice_mut::<_, Floats>(&mut columns[..2 * groups]).split_at_mut(groups);
        self.sum_odds(run, all_odds);

        if self.vectors.len() <= CACHED_VECTORS {
            for (rare, &odds) in rarer.iter_mut().zip(&*all_odds) {
                *rare = rarer_probability(f32x16::simd_from(self.simd, odds)).into();
            }
            return self.draw_binary(
                run,
                all_odds,
                streams,
                sums,
                #[inline(always)]
                |index| rarer[index].simd_into(self.simd),
            );
        }
        let lines = run.vectors.len().div_ceil(groups).min(16);
        self.draw_binary(
            run,
            all_odds,
            streams,
            sums,
            #[inline(always)]
            |index| {
                // This pass reads little, so memory has time to deliver the next run's weights.
                for line in 0..lines {
                    prefetch(self.vectors, run.next_vector + index * lines + line);
                }
                rarer_probability(all_odds[index].simd_into(self.simd))
            },
        )
    }

    /// `rarer` gives the probability of the rarer state, for a group's number in the run.
    #[inline(always)]
    fn draw_binary(
        self,
        run: &Run,
        all_odds: &[Floats],
        streams: &mut Streams,
        sums: Option<&mut [f32]>,
        rarer: impl Fn(usize) -> f32x16<S>,
    ) -> f64 {
        let zero = f32x16::splat(self.simd, 0.0);
        let (mut change, mut random) = (zero, streams.start(self.simd));
        let mut sums = sums.unwrap_or_default().as_chunks_mut::<LANES>().0.iter_mut();
        for (index, &odds) in all_odds.iter().enumerate() {
            let (group, uniform) =
                (run.groups.start + index, fine_uniform(self.simd, &random.next()));
            let (odds, rare) = (f32x16::simd_from(self.simd, odds), rarer(index));
            // Drawing the rarer state keeps full precision in both tails.
            let one = odds.simd_gt(0.0) ^ uniform.simd_le(rare);
            if let Some(sum) = sums.next() {
                prefetch(sum, SUMS_AHEAD);
                add_binary_lanes(sum, odds, rare);
            }
            change += (one ^ self.own(group).simd_gt(0)).select(one.select(odds, -odds), zero);
            self.store_ones(group, one);
        }
        *streams = random.stop();
        change.reduce_sum().into()
    }

    #[inline(always)]
    fn sum_odds(self, run: &Run, all_odds: &mut [Floats]) {
        let code = &self.shard.code;
        let mut slots = &code.slots[run.first_slot..];
        for (shape, sum) in code.shapes[run.first..].iter().zip(all_odds) {
            let mut odds = self.floats(slots[0]);
            let mut pairs;
            (pairs, slots) = slots[1..].split_at(shape.pairs as usize);
            if pairs.len() >= MANY_PAIRS {
                let (fours, mut sums) =
                    (pairs.as_chunks::<4>(), [f32x16::splat(self.simd, 0.0); 4]);
                for four in fours.0 {
                    for (sum, &pair) in sums.iter_mut().zip(four) {
                        *sum = self.add_pair(*sum, pair);
                    }
                }
                odds += (sums[0] + sums[1]) + (sums[2] + sums[3]);
                pairs = fours.1;
            }
            for &pair in pairs {
                odds = self.add_pair(odds, pair);
            }
            for _ in 0..shape.tables {
                let mut terms = [0.0; LANES];
                for (term, row) in terms.iter_mut().zip(self.table_rows(&mut slots)) {
                    *term = code.rows[row as usize];
                }
                odds += f32x16::simd_from(self.simd, terms);
            }
            *sum = odds.into();
        }
    }

    #[inline(always)]
    fn add_pair(self, odds: f32x16<S>, pair: Slot) -> f32x16<S> {
        self.neighbors(pair).to_float::<f32x16<S>>().mul_add(self.floats(pair), odds)
    }
}
