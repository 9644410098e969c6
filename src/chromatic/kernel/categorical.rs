//! The kernel for variables of 3 to 256 states, on Potts weights and tables of any order.
//!
//! With `PRODUCTS` a group has only Potts weights, exponentiated beforehand and known to stay in
//! range when multiplied. Otherwise it adds base-2 logs and exponentiates the sums.

use fearless_simd::{f32x8, f32x16, i32x16, prelude::*, u32x16};

use super::access::Kernel;
use super::scratch::{Scratch, TableScratch};
use crate::chromatic::compile::code::{Class, ROW_CHUNK, Slot, row_width};
use crate::chromatic::compile::shard::Run;
use crate::lanes::draw::Inversion;
use crate::lanes::math::{Floats, Product, exp2, look_up};
use crate::lanes::{LANES, Vector};

impl<S: Simd> Kernel<'_, S> {
    /// `STATES` is the number of states where that is known, which keeps a group in registers, or
    /// 0. As in the binary kernel, one pass scores and another draws.
    #[inline(always)]
    pub(super) fn categorical<const STATES: usize, const PRODUCTS: bool>(
        self,
        states: usize,
        run: &Run,
        sums: Option<&mut [f32]>,
        Scratch { random, columns, tables, .. }: &mut Scratch,
    ) -> f64 {
        let states = if STATES > 0 { STATES } else { states };
        let len = (run.groups.len() + 1) * states;
        columns.resize(columns.len().max(len), Vector::ZERO);
        let (weights, scores) =
            bytemuck::cast_slice_mut::<_, Floats>(&mut columns[..len]).split_at_mut(states);
        let mut fixed = [[0.0; LANES]; STATES];

        let (code, is_counted) =
            (&self.shard.code, PRODUCTS && matches!(run.class, Class::Counts(_)));
        let mut slots = &code.slots[run.first_slot..];
        for (shape, scores) in code.shapes[run.first..].iter().zip(scores.chunks_exact_mut(states))
        {
            let (biases, rest) = slots.split_at(states);
            let pairs;
            (pairs, slots) = rest.split_at(shape.pairs as usize);
            if is_counted {
                self.count_pairs(biases, pairs, scores);
            } else if STATES > 0 {
                self.score_pairs::<PRODUCTS>(biases, pairs, &mut fixed);
                scores.copy_from_slice(&fixed);
            } else {
                self.score_pairs::<PRODUCTS>(biases, pairs, scores);
            }
            if !PRODUCTS && shape.tables > 0 {
                self.score_tables(shape.tables, &mut slots, scores, tables);
            }
        }
        self.draw::<PRODUCTS>(
            run,
            scores,
            if STATES > 0 { &mut fixed } else { weights },
            sums,
            random,
        )
    }

    /// `weights` has room for a column a state. With `PRODUCTS` a score is a weight, and otherwise
    /// the log of one.
    #[inline(always)]
    fn draw<const PRODUCTS: bool>(
        self,
        run: &Run,
        all_scores: &[Floats],
        weights: &mut [Floats],
        sums: Option<&mut [f32]>,
        random: &[Vector],
    ) -> f64 {
        let (simd, states) = (self.simd, weights.len());
        let (mut change, mut ratio) = (f32x16::splat(simd, 0.0), Product::one(simd));
        let mut sums = sums.unwrap_or_default().as_chunks_mut().0.chunks_exact_mut(states);
        for ((group, scores), random) in
            (run.groups.start..).zip(all_scores.chunks_exact(states)).zip(random)
        {
            if !PRODUCTS {
                let mut peak = f32x16::simd_from(simd, scores[0]);
                for &score in &scores[1..] {
                    peak = peak.max(score);
                }
                for (weight, &score) in weights.iter_mut().zip(scores) {
                    *weight = exp2(f32x16::simd_from(simd, score) - peak).into();
                }
            }
            let weights: &[Floats] = if PRODUCTS { scores } else { weights };
            let mut total = f32x16::simd_from(simd, weights[0]);
            for &weight in &weights[1..] {
                total += f32x16::simd_from(simd, weight);
            }
            if let Some(sums) = sums.next() {
                let scale = f32x16::splat(simd, 1.0) / total;
                for (sum, &weight) in sums.iter_mut().zip(weights) {
                    *sum = scale.mul_add(weight, *sum).into();
                }
            }

            let inversion = Inversion::new(states, total, random);
            let (old, mut new) = (self.own(group), i32x16::splat(simd, 0));
            let [mut sum, mut new_weight] = [f32x16::simd_from(simd, weights[0]); 2];
            let [mut old_score, mut new_score] = [f32x16::simd_from(simd, scores[0]); 2];
            for state in 1..states {
                let beyond = sum.simd_lt(inversion.threshold);
                let score = f32x16::simd_from(simd, scores[state]);
                let weight = f32x16::simd_from(simd, weights[state]);
                sum += weight;
                new = beyond.select(i32x16::splat(simd, state as i32), new);
                new_score = beyond.select(score, new_score);
                new_weight = beyond.select(weight, new_weight);
                old_score = old.simd_eq(state as i32).select(score, old_score);
            }
            if !inversion.stands(new_weight) {
                new = inversion.correct(new, weights);
                for (state, &score) in (0..).zip(scores) {
                    new_score = new.simd_eq(state).select(score.simd_into(simd), new_score);
                }
            }
            self.store(group, new);
            if PRODUCTS {
                ratio.multiply(new_score / old_score)
            } else {
                change += new_score - old_score
            }
        }
        if PRODUCTS { ratio.log2() } else { change.reduce_sum().into() }
    }

    #[inline(always)]
    fn score_pairs<const PRODUCTS: bool>(
        self,
        biases: &[Slot],
        pairs: &[Slot],
        scores: &mut [Floats],
    ) {
        for (score, &bias) in scores.iter_mut().zip(biases) {
            *score = self.floats(bias).into();
        }
        for &pair in pairs {
            let (neighbors, weight) =
                (self.neighbors(pair), self.operand(pair).bitcast::<i32x16<S>>());
            for (state, column) in scores.iter_mut().enumerate() {
                let gain: f32x16<S> =
                    (neighbors.simd_eq(state as i32).to_vector() & weight).bitcast();
                let score = f32x16::simd_from(self.simd, *column);
                *column = if PRODUCTS { score.mul_add(gain, score) } else { score + gain }.into();
            }
        }
    }

    #[inline(always)]
    fn count_pairs(self, biases: &[Slot], pairs: &[Slot], scores: &mut [Floats]) {
        let (one, mut counts) = (u32x16::splat(self.simd, 1), u32x16::splat(self.simd, 0));
        for &pair in pairs {
            counts += one << (self.neighbors(pair).bitcast::<u32x16<S>>() << 2);
        }
        let (powers, _) = self.floats(pairs[0]).split();
        for (score, &bias) in scores.iter_mut().zip(biases) {
            *score = (self.floats(bias) * look_up(powers, counts)).into();
            counts >>= 4;
        }
    }

    /// Adds up each lane's rows with the vectors running along the states, and then transposes.
    #[inline(always)]
    fn score_tables(
        self,
        tables: u32,
        slots: &mut &[Slot],
        scores: &mut [Floats],
        TableScratch { firsts, sums }: &mut TableScratch,
    ) {
        let (simd, width, rows) = (self.simd, row_width(scores.len()), &self.shard.code.rows[..]);
        firsts.clear();
        for _ in 0..tables {
            firsts.push(self.table_rows(slots));
        }
        sums.resize(LANES * width, 0.0);
        // Half of the lanes' sums stay in registers while all the tables go by.
        for (place, half) in
            (0..width).step_by(ROW_CHUNK).flat_map(|place| [(place, 0), (place, 1)])
        {
            let mut totals = [f32x8::splat(simd, 0.0); LANES / 2];
            for firsts in &*firsts {
                for (total, &first) in totals.iter_mut().zip(&firsts[half * LANES / 2..]) {
                    let start = first as usize + place;
                    *total += f32x8::from_slice(simd, &rows[start..start + ROW_CHUNK]);
                }
            }
            for (lane, &total) in (half * LANES / 2..).zip(&totals) {
                sums[lane * width + place..][..ROW_CHUNK]
                    .copy_from_slice(&<[f32; ROW_CHUNK]>::from(total));
            }
        }
        for (state, score) in scores.iter_mut().enumerate() {
            let mut column = [0.0; LANES];
            for (lane, term) in column.iter_mut().enumerate() {
                *term = sums[lane * width + state];
            }
            *score = (f32x16::simd_from(simd, *score) + f32x16::simd_from(simd, column)).into();
        }
    }
}
