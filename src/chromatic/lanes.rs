//! The vector kernels: one Gibbs update for each of a group's sixteen variables.
//!
//! They are written once, over `fearless_simd`, and compiled for each instruction set.

use fearless_simd::{f32x8, f32x16, i32x16, prelude::*, u32x16};

use super::LANES;
use super::code::{Code, Fetch, ROW_CHUNK, Shape, Slot, row_width};
use super::states::States;
use super::streams::Running;

/// Room for the variables that have too many states to work in registers.
#[derive(Default)]
pub struct Scratch {
    /// For each lane, the sum of its tables' rows.
    rows: Vec<f32>,
    /// For each state, its log-weights and then its weights.
    columns: Vec<[f32; LANES]>,
}

/// The kernels, at work on one block.
pub struct Kernel<'a, S: Simd> {
    simd: S,
    code: &'a Code,
    states: &'a States,
    pub random: Running<S>,
    /// How much each lane's updates have changed the chain's base-2 log-weight.
    pub change: f32x16<S>,
}

impl<'a, S: Simd> Kernel<'a, S> {
    /// # Safety
    /// `states` belongs to the layout that `code` was packed for. While the kernel lives, it is
    /// given groups of one color from that code, no other thread touches those groups' bytes, and
    /// none writes a byte of another color.
    #[inline(always)]
    pub unsafe fn new(simd: S, code: &'a Code, states: &'a States, random: Running<S>) -> Self {
        Self { simd, code, states, random, change: f32x16::splat(simd, 0.0) }
    }

    /// Updates a group, and adds its conditionals to the tallies if there are any.
    #[inline(always)]
    pub fn update(
        &mut self,
        group: usize,
        shape: Shape,
        slots: &[Slot],
        tallies: Option<&mut [f32]>,
        scratch: &mut Scratch,
    ) {
        // SAFETY: the group is this kernel's alone, by the promise made to `new`.
        let old = self.widen(unsafe { self.states.load_lanes(group * LANES) });
        let tallies = tallies.map(|tallies| tallies.as_chunks_mut().0);
        macro_rules! in_registers {
            ($states:literal) => {{
                let columns = &mut [[0.0; LANES]; 2 * $states];
                self.categorical(columns, shape, slots, old, tallies, &mut scratch.rows)
            }};
        }
        let new = match shape.states {
            2 => self.binary(shape, slots, old, tallies),
            3 => in_registers!(3),
            4 => in_registers!(4),
            5 => in_registers!(5),
            states => {
                scratch.columns.resize(2 * states as usize, [0.0; LANES]);
                self.categorical(
                    &mut scratch.columns,
                    shape,
                    slots,
                    old,
                    tallies,
                    &mut scratch.rows,
                )
            }
        };
        let (low, high) = new.split();
        let (low, high) = low.saturating_narrow(high).bitcast::<fearless_simd::u16x16<S>>().split();
        // SAFETY: as above.
        unsafe { self.states.store_lanes(group * LANES, low.relaxed_narrow(high).into()) };
    }

    #[inline(always)]
    fn binary(
        &mut self,
        shape: Shape,
        slots: &[Slot],
        old: i32x16<S>,
        tallies: Option<&mut [[f32; LANES]]>,
    ) -> i32x16<S> {
        let (pairs, mut tables) = slots[1..].split_at(shape.pairs as usize);
        let mut odds = self.floats(slots[0]);
        for &pair in pairs {
            odds = self.neighbors(pair).to_float::<f32x16<S>>().mul_add(self.floats(pair), odds);
        }
        for _ in 0..shape.tables {
            let rows = self.table_rows(&mut tables);
            let mut terms = [0.0; LANES];
            for (term, row) in terms.iter_mut().zip(rows) {
                *term = self.code.rows[row as usize];
            }
            odds += f32x16::simd_from(self.simd, terms);
        }

        // Drawing the rarer state keeps full precision in both tails.
        let ratio = exp2(-odds.abs());
        let rare = ratio / (ratio + 1.0);
        let favored = odds.simd_gt(0.0);
        let one = favored ^ self.uniform().simd_le(rare);
        if let Some(tallies) = tallies {
            accumulate(&mut tallies[0], favored.select(-rare + 1.0, rare));
        }
        let zero = f32x16::splat(self.simd, 0.0);
        self.change += (one ^ old.simd_gt(0)).select(one.select(odds, -odds), zero);
        -one.to_vector()
    }

    /// `columns` has room for two vectors a state.
    #[inline(always)]
    fn categorical(
        &mut self,
        columns: &mut [[f32; LANES]],
        shape: Shape,
        slots: &[Slot],
        old: i32x16<S>,
        tallies: Option<&mut [[f32; LANES]]>,
        row_sums: &mut Vec<f32>,
    ) -> i32x16<S> {
        let simd = self.simd;
        let zero = f32x16::splat(simd, 0.0);
        let states = columns.len() / 2;
        let (logs, weights) = columns.split_at_mut(states);
        let (biases, rest) = slots.split_at(states);
        let (pairs, tables) = rest.split_at(shape.pairs as usize);

        for (log, &bias) in logs.iter_mut().zip(biases) {
            *log = self.floats(bias).into();
        }
        for &pair in pairs {
            let (neighbors, weight) = (self.neighbors(pair), self.floats(pair));
            for (state, log) in logs.iter_mut().enumerate() {
                let agrees = neighbors.simd_eq(state as i32).to_vector();
                accumulate(log, (agrees & weight.bitcast::<i32x16<S>>()).bitcast());
            }
        }
        if shape.tables > 0 {
            let width = row_width(states);
            self.sum_rows(tables, width, row_sums);
            for (state, log) in logs.iter_mut().enumerate() {
                let mut column = [0.0; LANES];
                for (lane, term) in column.iter_mut().enumerate() {
                    *term = row_sums[lane * width + state];
                }
                accumulate(log, f32x16::simd_from(simd, column));
            }
        }

        let mut peak = f32x16::simd_from(simd, logs[0]);
        for &log in &logs[1..] {
            peak = peak.max(log);
        }
        let mut total = zero;
        for (weight, &log) in weights.iter_mut().zip(&*logs) {
            *weight = exp2(f32x16::simd_from(simd, log) - peak).into();
            total += f32x16::simd_from(simd, *weight);
        }
        if let Some(tallies) = tallies {
            let scale = f32x16::splat(simd, 1.0) / total;
            for (tally, &weight) in tallies[..states].iter_mut().zip(&*weights) {
                *tally = scale.mul_add(weight, *tally).into();
            }
        }

        // The threshold is in (0, total], so the first running sum to reach it has just grown.
        let threshold = self.uniform() * total;
        let mut new = i32x16::splat(simd, 0);
        let first = f32x16::simd_from(simd, logs[0]);
        let (mut sum, mut new_log, mut old_log) = (zero, first, first);
        for state in 1..states {
            let log = f32x16::simd_from(simd, logs[state]);
            sum += f32x16::simd_from(simd, weights[state - 1]);
            let beyond = sum.simd_lt(threshold);
            new -= beyond.to_vector();
            new_log = beyond.select(log, new_log);
            old_log = old.simd_eq(state as i32).select(log, old_log);
        }
        self.change += new_log - old_log;
        new
    }

    /// Adds up each lane's table rows, with the vectors running along the states.
    #[inline(always)]
    fn sum_rows(&self, mut tables: &[Slot], width: usize, sums: &mut Vec<f32>) {
        sums.clear();
        sums.resize(LANES * width, 0.0);
        while !tables.is_empty() {
            for (sum, first) in sums.chunks_exact_mut(width).zip(self.table_rows(&mut tables)) {
                let row = self.code.rows[first as usize..][..width].as_chunks::<ROW_CHUNK>().0;
                for (sum, &chunk) in sum.as_chunks_mut::<ROW_CHUNK>().0.iter_mut().zip(row) {
                    *sum = (f32x8::simd_from(self.simd, *sum) + f32x8::simd_from(self.simd, chunk))
                        .into();
                }
            }
        }
    }

    /// Takes one table off the front of `slots`, and finds the row that each lane reads.
    #[inline(always)]
    fn table_rows(&self, slots: &mut &[Slot]) -> [u32; LANES] {
        let head = slots[0];
        let (digits, rest) = slots[1..].split_at(head.source as usize);
        *slots = rest;
        let mut rows = self.operand(head);
        for &digit in digits {
            rows += self.neighbors(digit).bitcast::<u32x16<S>>() * self.operand(digit);
        }
        rows.into()
    }

    #[inline(always)]
    fn neighbors(&self, slot: Slot) -> i32x16<S> {
        let source = slot.source as usize;
        // SAFETY: a code's slots name bytes in range and of other colors, which nobody is writing.
        unsafe {
            match slot.fetch() {
                Fetch::Whole => self.widen(self.states.load_lanes(source)),
                Fetch::Shared => i32x16::splat(self.simd, self.states.load(source).into()),
                Fetch::Gather => {
                    let mut bytes = [0; LANES];
                    for (byte, &position) in bytes.iter_mut().zip(&self.code.vectors[source].0) {
                        *byte = self.states.load(position as usize);
                    }
                    self.widen(bytes)
                }
            }
        }
    }

    #[inline(always)]
    fn operand(&self, slot: Slot) -> u32x16<S> {
        u32x16::load_array_ref(self.simd, &self.code.vectors[slot.vector()].0)
    }

    #[inline(always)]
    fn floats(&self, slot: Slot) -> f32x16<S> {
        self.operand(slot).bitcast()
    }

    #[inline(always)]
    fn widen(&self, bytes: [u8; LANES]) -> i32x16<S> {
        let mut wide = [0; LANES];
        for (wide, byte) in wide.iter_mut().zip(bytes) {
            *wide = byte.into();
        }
        wide.simd_into(self.simd)
    }

    /// Uniform on (0, 1], in steps of 2^-31 near zero.
    #[inline(always)]
    fn uniform(&mut self) -> f32x16<S> {
        const STEP: f32 = 1.0 / (1u32 << 31) as f32;
        let bits: i32x16<S> = (self.random.next() >> 1).bitcast();
        bits.to_float::<f32x16<S>>().mul_add(STEP, STEP / 2.0)
    }
}

#[inline(always)]
fn accumulate<S: Simd>(sum: &mut [f32; LANES], term: f32x16<S>) {
    *sum = (f32x16::simd_from(term.simd, *sum) + term).into();
}

/// 2^x for x ≤ 0, within 3 parts in 10 million. Exactly 0 from x = −100 down, which keeps zeros
/// zero and every product clear of the slow subnormal range.
#[inline(always)]
pub(super) fn exp2<S: Simd>(x: f32x16<S>) -> f32x16<S> {
    /// Adding this leaves the nearest integer in the low bits of the mantissa.
    const ROUND: f32 = (3 << 22) as f32;
    /// The minimax polynomial for 2^f on [−½, ½], highest power first, less its leading term.
    const POLYNOMIAL: [f32; 5] = [0.009_671_513, 0.055_507_336, 0.240_222_42, 0.693_146_94, 1.0];
    let rounded = x + ROUND;
    let fraction = x - (rounded - ROUND);
    let mut power = f32x16::splat(x.simd, 0.001_326_472_7);
    for coefficient in POLYNOMIAL {
        power = power.mul_add(fraction, coefficient);
    }
    let scaled = power.bitcast::<i32x16<S>>() + (rounded.bitcast::<i32x16<S>>() << 23);
    (scaled & x.simd_gt(-100.0).to_vector()).bitcast()
}
