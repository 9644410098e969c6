//! The kernel for binary variables, on pairwise weights and tables of any order.

use fearless_simd::{f32x16, prelude::*, u32x16};

use super::access::Kernel;
use super::scratch::Scratch;
use crate::chain::add_binary_lanes;
use crate::chromatic::compile::plan::Run;
use crate::lanes::draw::fine_uniform;
use crate::lanes::math::exp2;
use crate::lanes::simd::prefetch;
use crate::lanes::{LANES, Vector};

impl<S: Simd> Kernel<'_, S> {
    /// Sums the log-odds in one pass and draws in another: two short dependency chains overlap
    /// from group to group far better than one long one.
    #[inline(always)]
    pub(super) fn binary(self, run: &Run, sums: Option<&mut [f32]>, scratch: &mut Scratch) -> f64 {
        scratch.columns.resize(run.groups.len().max(scratch.columns.len()), Vector::ZERO);
        let all_odds = &mut scratch.columns[..run.groups.len()];
        self.sum_odds(run, all_odds);

        let zero = f32x16::splat(self.simd, 0.0);
        let mut change = zero;
        let (mut ahead, lines) =
            (run.vectors.end, run.vectors.len().div_ceil(run.groups.len()).min(16));
        let mut sums = sums.unwrap_or_default().as_chunks_mut::<LANES>().0.iter_mut();
        for (group, (odds, random)) in
            (run.groups.start..).zip(all_odds.iter().zip(&scratch.random))
        {
            let odds: f32x16<S> = u32x16::load_array_ref(self.simd, &odds.0).bitcast();
            // This pass reads little, so memory has time to deliver the next run's weights.
            for _ in 0..lines {
                prefetch(self.vectors, ahead);
                ahead += 1;
            }
            let uniform = fine_uniform(self.simd, random);
            // Drawing the rarer state keeps full precision in both tails.
            let ratio = exp2(-odds.abs());
            let rare = ratio / (ratio + 1.0);
            let favored = odds.simd_gt(0.0);
            let one = favored ^ uniform.simd_le(rare);
            if let Some(sum) = sums.next() {
                add_binary_lanes(sum, odds, rare);
            }
            change += (one ^ self.own(group).simd_gt(0)).select(one.select(odds, -odds), zero);
            self.store(group, -one.to_vector());
        }
        change.reduce_sum().into()
    }

    #[inline(always)]
    fn sum_odds(self, run: &Run, all_odds: &mut [Vector]) {
        let code = &self.shard.code;
        let mut slots = &code.slots[run.first_slot..];
        for (shape, sum) in code.shapes[run.first..].iter().zip(all_odds) {
            let mut odds = self.floats(slots[0]);
            let pairs;
            (pairs, slots) = slots[1..].split_at(shape.pairs as usize);
            for &pair in pairs {
                odds =
                    self.neighbors(pair).to_float::<f32x16<S>>().mul_add(self.floats(pair), odds);
            }
            for _ in 0..shape.tables {
                let mut terms = [0.0; LANES];
                for (term, row) in terms.iter_mut().zip(self.table_rows(&mut slots)) {
                    *term = code.rows[row as usize];
                }
                odds += f32x16::simd_from(self.simd, terms);
            }
            sum.0 = odds.bitcast::<u32x16<S>>().into();
        }
    }
}
