//! A clique's table at one state of its separator's first axis.

use fearless_simd::{f64x8, prelude::*};

use super::links::ROW;
use super::tree::ThinInput;

/// By state of the middle axis, and by state of the clique's own variable: a vector over the last
/// axis. With five states it just fits in the registers of AVX-512.
pub struct Slab<S: Simd, const ROWS: usize, const K: usize>(pub [[f64x8<S>; K]; ROWS]);

impl<S: Simd, const K: usize> Slab<S, 1, K> {
    /// One row, with each state's bias in the `lanes` that are 1.
    #[inline(always)]
    pub fn of_biases(lanes: f64x8<S>, biases: &[f64; ROW]) -> Self {
        let mut row = [lanes; K];
        for (vector, &bias) in row.iter_mut().zip(biases) {
            *vector *= bias;
        }
        Self([row])
    }

    /// Its row for each state of the middle axis, times that state's factor.
    #[inline(always)]
    pub fn repeat<const ROWS: usize>(
        &self,
        factors: Option<&[f64x8<S>; ROWS]>,
    ) -> Slab<S, ROWS, K> {
        let mut rows = [self.0[0]; ROWS];
        if let Some(factors) = factors {
            for (row, &factor) in rows.iter_mut().zip(factors) {
                for vector in row {
                    *vector *= factor;
                }
            }
        }
        Slab(rows)
    }
}

impl<S: Simd, const ROWS: usize, const K: usize> Slab<S, ROWS, K> {
    /// `entries` starts at the input's first for this slab.
    #[inline(always)]
    pub fn multiply(&mut self, input: &ThinInput, entries: &[f64]) {
        let (stride, step) = (usize::from(input.strides[1]), usize::from(input.step));
        let (is_vector, last) = (input.strides[2] == 1, (ROWS - 1) * stride + (K - 1) * step);
        assert!(last + if is_vector { ROW } else { 1 } <= entries.len());
        let entry =
            |row: usize, state: usize| entries.as_ptr().wrapping_add(row * stride + state * step);
        if is_vector {
            for (row, vectors) in self.0.iter_mut().enumerate() {
                for (state, vector) in vectors.iter_mut().enumerate() {
                    // SAFETY: the last vector that is read ends within the entries.
                    let weights = unsafe { entry(row, state).cast::<[f64; ROW]>().read() };
                    *vector *= f64x8::simd_from(vector.simd, weights);
                }
            }
        } else {
            for (row, vectors) in self.0.iter_mut().enumerate() {
                for (state, vector) in vectors.iter_mut().enumerate() {
                    // SAFETY: the last entry that is read is within the entries.
                    *vector *= unsafe { entry(row, state).read() };
                }
            }
        }
    }

    #[inline(always)]
    pub fn sum_states(&self) -> [f64x8<S>; ROWS] {
        let mut sums = [self.0[0][0]; ROWS];
        for (sum, row) in sums.iter_mut().zip(&self.0) {
            *sum = row[0];
            for &vector in &row[1..] {
                *sum += vector;
            }
        }
        sums
    }

    #[inline(always)]
    pub fn sum_rows(&self) -> Slab<S, 1, K> {
        let mut sums = self.0[0];
        for row in &self.0[1..] {
            for (sum, &vector) in sums.iter_mut().zip(row) {
                *sum += vector;
            }
        }
        Slab([sums])
    }

    /// Adds it to a table over a child's separator, from that table's first entry for this slab on.
    /// It has one row unless the child has the middle axis.
    #[inline(always)]
    pub fn project(&self, child: &ThinInput, entries: &mut [f64]) {
        let (simd, step) = (self.0[0][0].simd, usize::from(child.step));
        for state in 0..K {
            let mut column = [self.0[0][state]; ROWS];
            for (vector, row) in column.iter_mut().zip(&self.0) {
                *vector = row[state];
            }
            if child.strides[2] == 1 {
                let entries = &mut entries[state * step..][..ROWS * ROW];
                for (row, &vector) in column.iter().enumerate() {
                    store(load(simd, entries, row * ROW) + vector, entries, row * ROW);
                }
            } else if ROWS > 1 {
                // The middle axis is then the child's last.
                store(
                    load(simd, entries, state * step) + lane_sums(&column),
                    entries,
                    state * step,
                );
            } else {
                entries[state * step] += column[0].reduce_sum();
            }
        }
    }
}

/// In each lane, the sum of the lanes of one vector.
#[inline(always)]
pub fn lane_sums<S: Simd, const LEN: usize>(vectors: &[f64x8<S>; LEN]) -> f64x8<S> {
    let (mut sums, mut used) = ([f64x8::splat(vectors[0].simd, 0.0); ROW], LEN);
    sums[..LEN].copy_from_slice(vectors);
    for _ in 0..ROW.ilog2() {
        for pair in 0..ROW / 2 {
            let (first, second) = (sums[2 * pair], sums[2 * pair + 1]);
            sums[pair] = f64x8::splat(first.simd, 0.0);
            if 2 * pair < used {
                sums[pair] = first.unzip_low(second) + first.unzip_high(second);
            }
        }
        used = used.div_ceil(2);
    }
    sums[0]
}

#[inline(always)]
pub fn load<S: Simd>(simd: S, entries: &[f64], first: usize) -> f64x8<S> {
    f64x8::from_slice(simd, &entries[first..first + ROW])
}

#[inline(always)]
pub fn store<S: Simd>(vector: f64x8<S>, entries: &mut [f64], first: usize) {
    entries[first..first + ROW].copy_from_slice(&<[f64; ROW]>::from(vector));
}
