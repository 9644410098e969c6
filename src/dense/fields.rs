//! A chain's local fields, and how they follow its states.

use fearless_simd::{i32x16, prelude::*, u32x16};

use super::matrix::{Matrix, SHORTEST_SPAN};
use crate::lanes::simd::is_avx512;
use crate::lanes::{LANES, Streams, Vector};

/// One chain.
pub struct LocalFields {
    /// By panel.
    pub states: Vec<Vector>,
    /// Those of the latest panel that was set, as the fields still have them.
    earlier: Vector,
    /// By plane and panel.
    pub fields: Vec<Vector>,
    pub streams: Streams,
    /// For the sweep in hand, by panel and plane.
    pub noise: Vec<Vector>,
    /// For the panel in hand, by plane: its fields with their noise.
    pub scores: Vec<Vector>,
}

#[derive(Clone, Copy)]
pub struct DenseKernel<'a, S> {
    pub simd: S,
    pub matrix: &'a Matrix,
}

impl LocalFields {
    /// Every variable is at state 0.
    pub fn new(matrix: &Matrix, streams: Streams) -> Self {
        Self {
            states: vec![Vector::ZERO; matrix.panels],
            earlier: Vector::ZERO,
            fields: matrix.resting_fields.clone(),
            streams,
            noise: vec![Vector::ZERO; matrix.panels * matrix.planes()],
            scores: vec![Vector::ZERO; matrix.planes()],
        }
    }

    /// [`DenseKernel::follow`] must come next.
    #[inline(always)]
    pub fn set_panel(&mut self, panel: usize, states: Vector) {
        self.earlier = std::mem::replace(&mut self.states[panel], states);
    }
}

impl<S: Simd> DenseKernel<'_, S> {
    /// Brings the fields up to date in chains whose panel has just been set. They take each span of
    /// its rows in turn, while that is in the nearest cache.
    #[inline(always)]
    pub fn follow(self, panel: usize, chains: &mut [&mut LocalFields]) {
        /// The vectors that stay in registers where those are widest.
        const LONGEST_SPAN: usize = 16;
        let mut first = 0;
        if is_avx512(self.simd.level()) {
            self.follow_in_spans::<LONGEST_SPAN>(panel, &mut first, chains);
            self.follow_in_spans::<{ LONGEST_SPAN / 2 }>(panel, &mut first, chains);
        }
        self.follow_in_spans::<SHORTEST_SPAN>(panel, &mut first, chains);
    }

    /// Takes as many whole spans as there are from vector `first` on, and moves that past them.
    #[inline(always)]
    fn follow_in_spans<const SPAN: usize>(
        self,
        panel: usize,
        first: &mut usize,
        chains: &mut [&mut LocalFields],
    ) {
        let Matrix { states, width, .. } = *self.matrix;
        while *first + SPAN <= width {
            for chain in &mut *chains {
                let (old, new) = (self.load(&chain.earlier), self.load(&chain.states[panel]));
                for (plane, state) in (states - self.matrix.planes()..states).enumerate() {
                    let [before, after] = [old.simd_eq(state as i32), new.simd_eq(state as i32)];
                    let fields = &mut chain.fields[plane * width + *first..][..SPAN];
                    self.add_rows::<SPAN>(
                        panel,
                        *first,
                        [before.to_bitmask(), after.to_bitmask()],
                        fields,
                    );
                }
            }
            *first += SPAN;
        }
    }

    /// Adds the rows of the variables that came to a plane's state, and takes away those of the
    /// ones that left it.
    #[inline(always)]
    fn add_rows<const SPAN: usize>(
        self,
        panel: usize,
        first: usize,
        [before, after]: [u64; 2],
        fields: &mut [Vector],
    ) {
        let mut changed = before ^ after;
        if changed == 0 {
            return;
        }
        // −w is !w + 1, and these are the ones.
        let mut sums = [i32x16::splat(self.simd, (changed & before).count_ones() as i32); SPAN];
        while let Some(lane) = first_lane(changed) {
            changed &= changed - 1;
            let (row, sign) =
                (self.matrix.row(panel * LANES + lane), -((before >> lane & 1) as i32));
            for (sum, weights) in sums.iter_mut().zip(&row[first..][..SPAN]) {
                *sum += self.load(weights) ^ sign;
            }
        }
        for (field, sum) in fields.iter_mut().zip(sums) {
            *field = store(self.load(field) + sum);
        }
    }

    #[inline(always)]
    pub fn load(self, vector: &Vector) -> i32x16<S> {
        u32x16::load_array_ref(self.simd, &vector.0).bitcast()
    }
}

#[inline(always)]
pub fn store<S: Simd>(integers: i32x16<S>) -> Vector {
    Vector(integers.bitcast::<u32x16<S>>().into())
}

#[inline(always)]
pub fn first_lane(lanes: u64) -> Option<usize> {
    (lanes != 0).then_some(lanes.trailing_zeros() as usize % LANES)
}
