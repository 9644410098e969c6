//! How a kernel reads and writes a pack's states, and reads the model at them.

use std::cell::UnsafeCell;
use std::ops::Range;

use fearless_simd::{f32x16, i32x16, prelude::*, u16x16, u32x16};

use super::interactions::{Bias, Bond, Interactions, Member, Membership, Table};
use super::panels::PANEL;
use crate::lanes::LANES;
use crate::lanes::math::{DoubleSum, Floats, gather};
use crate::lanes::simd::is_avx512;

/// A sum of more bonds than this is made of such pieces, which keeps its rounding error small.
const PIECE: usize = 32;

#[derive(Clone, Copy)]
pub struct PackView<'a, S: Simd> {
    pub simd: S,
    pub model: &'a Interactions,
    states: &'a [UnsafeCell<[u16; LANES]>],
    pub beta: f32x16<S>,
    lambda: f32x16<S>,
}

impl<'a, S: Simd> PackView<'a, S> {
    #[inline(always)]
    pub(super) fn new(
        simd: S,
        model: &'a Interactions,
        states: &'a [UnsafeCell<[u16; LANES]>],
        [beta, lambda]: [[f32; LANES]; 2],
    ) -> Self {
        Self { simd, model, states, beta: beta.simd_into(simd), lambda: lambda.simd_into(simd) }
    }

    #[inline(always)]
    pub fn get(self, variable: u32) -> i32x16<S> {
        // SAFETY: nobody is writing it, by the promise under which the view was made.
        let states = unsafe { self.states[variable as usize].get().read() };
        let (low, high) = u16x16::simd_from(self.simd, states).widen();
        low.combine(high).bitcast()
    }

    #[inline(always)]
    pub fn set(self, variable: u32, states: i32x16<S>) {
        let (low, high) = states.bitcast::<u32x16<S>>().split();
        // SAFETY: nobody else touches it, by the promise under which the view was made.
        unsafe { self.states[variable as usize].get().write(low.narrow(high).into()) };
    }

    #[inline(always)]
    pub fn splat(self, value: f32) -> f32x16<S> {
        f32x16::splat(self.simd, value)
    }

    #[inline(always)]
    pub fn load(self, values: [f32; LANES]) -> f32x16<S> {
        values.simd_into(self.simd)
    }

    #[inline(always)]
    pub fn everywhere(self, state: usize) -> i32x16<S> {
        i32x16::splat(self.simd, state as i32)
    }

    /// The weights of the bonds whose other ends are at `state`.
    #[inline(always)]
    pub fn agreeing(self, bonds: &[Bond], state: usize) -> f32x16<S> {
        if bonds.len() <= PIECE {
            return self.agreeing_in_piece(bonds, state);
        }
        let mut total = DoubleSum::default();
        for piece in bonds.chunks(PIECE) {
            total.add(self.agreeing_in_piece(piece, state));
        }
        total.rounded(self.simd)
    }

    #[inline(always)]
    fn agreeing_in_piece(self, bonds: &[Bond], state: usize) -> f32x16<S> {
        let (mut sums, (fours, rest)) = ([self.splat(0.0); 2], bonds.as_chunks::<4>());
        for four in fours {
            for (place, bond) in four.iter().enumerate() {
                sums[place % 2] = self.add_if_at(sums[place % 2], bond, state);
            }
        }
        for bond in rest {
            sums[0] = self.add_if_at(sums[0], bond, state);
        }
        sums[0] + sums[1]
    }

    #[inline(always)]
    fn add_if_at(self, sum: f32x16<S>, bond: &Bond, state: usize) -> f32x16<S> {
        self.get(bond.other).simd_eq(state as i32).select(sum + bond.weight, sum)
    }

    /// The same for each row of a panel, over some of its columns.
    #[inline(always)]
    pub fn agreeing_in_panel(
        self,
        weights: &[[f32; PANEL]],
        columns: Range<usize>,
        state: usize,
    ) -> [f32x16<S>; PANEL] {
        let mut totals = [self.splat(0.0); PANEL];
        for first in columns.clone().step_by(2 * PIECE) {
            let piece = first..columns.end.min(first + 2 * PIECE);
            if is_avx512(self.simd.level()) {
                self.add_piece::<PANEL>(weights, piece, state, 0, &mut totals);
            } else {
                self.add_piece::<{ PANEL / 2 }>(weights, piece.clone(), state, 0, &mut totals);
                self.add_piece::<{ PANEL / 2 }>(weights, piece, state, PANEL / 2, &mut totals);
            }
        }
        totals
    }

    #[inline(always)]
    fn add_piece<const ROWS: usize>(
        self,
        weights: &[[f32; PANEL]],
        columns: Range<usize>,
        state: usize,
        first_row: usize,
        totals: &mut [f32x16<S>; PANEL],
    ) {
        let mut sums = [self.splat(0.0); ROWS];
        for (column, weights) in (columns.start as u32..).zip(&weights[columns]) {
            let is_there = self.indicator(self.get(column), state);
            for (sum, &weight) in sums.iter_mut().zip(&weights[first_row..]) {
                *sum = is_there.mul_add(weight, *sum);
            }
        }
        for (total, &sum) in totals[first_row..].iter_mut().zip(&sums) {
            *total += sum;
        }
    }

    /// 1 in the lanes that are at `state`, and 0 in the others.
    #[inline(always)]
    pub fn indicator(self, states: i32x16<S>, state: usize) -> f32x16<S> {
        states.simd_eq(state as i32).select(self.splat(1.0), self.splat(0.0))
    }

    /// The tempered log-weight of a state that has this bias, and these weights from its bonds.
    #[inline(always)]
    pub fn tempered(self, bias: Bias, agreeing: f32x16<S>) -> f32x16<S> {
        self.beta.mul_add(agreeing + bias.field, bias.unary)
    }

    /// The tempered log-weight of each state of a variable, from its biases and some of its bonds.
    #[inline(always)]
    pub fn score_all(self, biases: &[Bias], bonds: &[Bond], scores: &mut [Floats]) {
        /// The states that share one read of a neighbor.
        const TOGETHER: usize = 4;
        let groups = biases.chunks(TOGETHER).zip(scores.chunks_mut(TOGETHER));
        for (first, (biases, scores)) in (0..).step_by(TOGETHER).zip(groups) {
            let mut totals = [self.splat(0.0); TOGETHER];
            for piece in bonds.chunks(PIECE) {
                let mut sums = [self.splat(0.0); TOGETHER];
                for bond in piece {
                    for (state, sum) in (first..).zip(&mut sums) {
                        *sum = self.add_if_at(*sum, bond, state);
                    }
                }
                for (total, sum) in totals.iter_mut().zip(sums) {
                    *total += sum;
                }
            }
            for ((score, &bias), total) in scores.iter_mut().zip(biases).zip(totals) {
                *score = self.tempered(bias, total).into();
            }
        }
    }

    /// What a variable's states add to U, and to L, by themselves.
    #[inline(always)]
    pub fn biases(self, variable: u32, states: i32x16<S>) -> [f32x16<S>; 2] {
        let (mut unary, mut field) = (self.splat(0.0), self.splat(0.0));
        for (state, bias) in (0..).zip(&self.model.biases[variable as usize]) {
            let is_there = states.simd_eq(state);
            unary = is_there.select(self.splat(bias.unary), unary);
            field = is_there.select(self.splat(bias.field), field);
        }
        [unary, field]
    }

    /// What one member's states add to the index of a table's entry.
    #[inline(always)]
    pub fn offset(self, table: &Table, member: Member, states: i32x16<S>) -> i32x16<S> {
        if table.is_clause {
            let len = self.model.graph.cardinality(member.variable);
            gather(&self.model.entries[member.place as usize..], len, states).to_int()
        } else {
            states * member.place as i32
        }
    }

    #[inline(always)]
    pub fn entry(self, table: &Table, index: i32x16<S>) -> f32x16<S> {
        let index = if table.is_clause { index.min(1) } else { index };
        gather(&self.model.entries[table.first as usize..], table.len as usize, index)
    }

    #[inline(always)]
    pub fn tempered_entry(self, table: &Table, index: i32x16<S>) -> f32x16<S> {
        let entry = self.entry(table, index);
        entry.simd_eq(f32::NEG_INFINITY).select(-self.lambda, self.beta * entry)
    }

    /// What the other members add to the index of a table's entry.
    #[inline(always)]
    pub fn row(self, Membership { table, own }: &Membership) -> i32x16<S> {
        let mut row = self.everywhere(0);
        for &member in self.model.members_of(table) {
            if member.variable != own.variable {
                row += self.offset(table, member, self.get(member.variable));
            }
        }
        row
    }

    /// The tempered entry of a row, at a state of its own member.
    #[inline(always)]
    pub fn row_entry(self, membership: &Membership, row: i32x16<S>, state: usize) -> f32x16<S> {
        let (table, place) = (&membership.table, membership.own.place as usize);
        let offset = if table.is_clause {
            self.model.entries[place + state] as usize
        } else {
            place * state
        };
        self.tempered_entry(table, row + offset as i32)
    }
}
