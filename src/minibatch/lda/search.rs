//! Draws from eight products of weights at once.
//!
//! Each product is summed with its topics across the lanes of a vector. The totals of the lanes are
//! then transposed, so that one vector picks a lane for all eight draws.

use fearless_simd::{f32x8, i32x8, prelude::*};

pub const ROW: usize = 8;
pub type Row = [f32; ROW];

pub struct TopicSearch {
    rows: usize,
    /// By draw and row: the sums of the lanes before that row.
    sums: Vec<Row>,
    totals: [Row; ROW],
}

impl TopicSearch {
    pub fn new(rows: usize) -> Self {
        Self { rows, sums: vec![[0.0; ROW]; ROW * rows], totals: [[0.0; ROW]; ROW] }
    }

    /// Sets the weights of one draw to `a` × `b`.
    #[inline(always)]
    pub fn weigh<S: Simd>(
        &mut self,
        simd: S,
        draw: usize,
        a: impl Fn(usize) -> f32x8<S>,
        b: &[Row],
    ) {
        let (sums, mut lanes) =
            (&mut self.sums[draw * self.rows..][..b.len()], f32x8::splat(simd, 0.0));
        for row in 0..b.len() {
            sums[row] = lanes.into();
            lanes = a(row).mul_add(b[row], lanes);
        }
        self.totals[draw] = lanes.into();
    }

    /// For each draw: the lane in which the running sum reaches its share of the whole, and how far
    /// into that lane.
    #[inline(always)]
    pub fn lanes<S: Simd>(&self, simd: S, shares: f32x8<S>) -> ([i32; ROW], Row) {
        let mut columns = [f32x8::splat(simd, 0.0); ROW];
        for (column, totals) in columns.iter_mut().zip(self.totals) {
            *column = totals.simd_into(simd);
        }
        for _ in 0..ROW.ilog2() {
            let before = columns;
            for pair in 0..ROW / 2 {
                (columns[2 * pair], columns[2 * pair + 1]) =
                    before[pair].interleave(before[pair + ROW / 2]);
            }
        }
        for lane in 1..ROW {
            columns[lane] += columns[lane - 1];
        }
        let threshold = shares * columns[ROW - 1];
        let (mut lanes, mut passed) = (i32x8::splat(simd, 0), f32x8::splat(simd, 0.0));
        for running in &columns[..ROW - 1] {
            let is_short = running.simd_lt(threshold);
            lanes -= is_short.to_vector();
            passed = is_short.select(*running, passed);
        }
        (lanes.into(), (threshold - passed).into())
    }

    /// The index that one draw ends at. Rounding can carry it past the last positive weight, about
    /// once in ten million draws.
    #[inline(always)]
    pub fn index(&self, draw: usize, rows: usize, lane: i32, within: f32) -> usize {
        let lane = lane as usize % ROW;
        self.sums[draw * rows..][1..rows]
            .iter()
            .map(|sums| usize::from(sums[lane] < within))
            .sum::<usize>()
            * ROW
            + lane
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::{Level, dispatch};
    use rand::RngExt;

    use super::*;
    use crate::lanes::random::pick;

    #[test]
    fn the_vector_search_matches_a_plain_one() {
        let mut rng = crate::testing::rng(0);
        for (trial, level) in (0..2000).zip([Level::new(), Level::baseline()].into_iter().cycle()) {
            let (rows, draw) = (1 + trial % 13, trial / 2 % ROW);
            let [a, b] = [(); 2].map(|()| {
                Vec::from_iter((0..rows).map(|_| [(); ROW].map(|()| rng.random_range(0..9) as f32)))
            });
            let by_lane: Vec<f64> = (0..ROW * rows)
                .map(|at| f64::from(a[at % rows][at / rows] * b[at % rows][at / rows]))
                .collect();
            let (shares, mut search) = (
                [(); ROW].map(|()| rng.random_range(1..=256) as f32 / 256.0),
                TopicSearch::new(rows),
            );
            let (lanes, within) = dispatch!(level, simd => {
                search.weigh(simd, draw, |row| a[row].simd_into(simd), &b);
                search.lanes(simd, shares.simd_into(simd))
            });
            let at = pick(&by_lane, f64::from(shares[draw]) * by_lane.iter().sum::<f64>());
            assert_eq!(
                search.index(draw, rows, lanes[draw], within[draw]),
                at % rows * ROW + at / rows
            );
        }
    }
}
