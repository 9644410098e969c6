//! Draws from a product of two lists of weights, with the topics across the lanes of a vector.

use fearless_simd::{f32x8, i32x8, prelude::*};

pub const ROW: usize = 8;
pub type Row = [f32; ROW];

/// Row i has ones from lane i on.
const FROM: [Row; ROW] = {
    let (mut rows, mut index) = ([[0.0; ROW]; ROW], 0);
    while index < ROW * ROW {
        rows[index / ROW][index % ROW] = if index % ROW >= index / ROW { 1.0 } else { 0.0 };
        index += 1;
    }
    rows
};

/// The index at which the running sum of `a` × `b`, taken lane by lane, reaches `share` of the whole.
/// Rounding can carry it past the last positive product, about once in ten million draws.
#[inline(always)]
pub fn search<S: Simd>(
    simd: S,
    a: impl Fn(usize) -> f32x8<S>,
    b: &[Row],
    sums: &mut [Row],
    share: f32,
) -> usize {
    let (load, sums) = (|row: &Row| f32x8::simd_from(simd, *row), &mut sums[..b.len()]);
    let mut lanes = f32x8::splat(simd, 0.0);
    for row in 0..b.len() {
        sums[row] = lanes.into();
        lanes = a(row).mul_add(load(&b[row]), lanes);
    }
    let totals: Row = lanes.into();
    let pair = |lane: usize| {
        load(&FROM[lane]).mul_add(totals[lane], load(&FROM[lane + 1]) * totals[lane + 1])
    };
    let running = (pair(0) + pair(2)) + (pair(4) + pair(6));
    let threshold = f32x8::splat(simd, running[ROW - 1] * share);
    let lane = (running.simd_lt(threshold).to_bitmask() as u8 & 127).trailing_ones() as usize;

    // Every lane finds its row as if it were the one, which need not wait for the lane.
    let (within, mut rows) = (threshold - (running - lanes), i32x8::splat(simd, 0));
    for sum in &sums[1..] {
        rows -= load(sum).simd_lt(within).to_vector();
    }
    rows[lane] as usize * ROW + lane
}

#[cfg(test)]
mod tests {
    use fearless_simd::{Level, dispatch};
    use rand::RngExt;

    use super::*;
    use crate::random::pick;

    #[test]
    fn the_vector_search_matches_a_plain_one() {
        let mut rng = crate::testing::rng(0);
        for (trial, level) in (0..2000).zip([Level::new(), Level::baseline()].into_iter().cycle()) {
            let rows = 1 + trial % 13;
            let [a, b] = [(); 2].map(|()| {
                Vec::from_iter((0..rows).map(|_| [(); ROW].map(|()| rng.random_range(0..9) as f32)))
            });
            let by_lane: Vec<f64> = (0..ROW * rows)
                .map(|at| f64::from(a[at % rows][at / rows] * b[at % rows][at / rows]))
                .collect();
            let share = rng.random_range(1..=256) as f32 / 256.0;
            let at = pick(&by_lane, f64::from(share) * by_lane.iter().sum::<f64>());
            assert_eq!(
                dispatch!(level, simd => search(simd, |row| a[row].simd_into(simd), &b, &mut a.clone(), share)),
                at % rows * ROW + at / rows
            );
        }
    }
}
