//! One clique's table: the product of the factors and messages that its variable is the first to
//! be eliminated from.
//!
//! The separator's axes divide into outer ones and inner ones. The table is a block for each state
//! of the outer axes, and a block is a row over the inner axes for each state of the variable.
//! Most tables are one block. The others are [`wide`](super::wide).

use fearless_simd::Level;

use super::schedule::{Access, Blocking};
use super::table;
use crate::model::normalize_logs;

/// How a variable is taken out of a product.
#[derive(Clone, Copy)]
pub enum Semiring {
    /// By summing over its states, for marginals and draws.
    SumProduct,
    /// By keeping the best of them, for the most probable state.
    MaxProduct,
}

/// An input of the schedule, with the place of its entries in one calibration.
#[derive(Clone, Copy)]
pub struct Operand {
    pub storage: Storage,
    pub start: usize,
    pub access: Access,
}

/// The list that holds an input's entries.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    Weights,
    Messages,
    /// Clauses, as tables over the few of their variables that are in the tree.
    Clauses,
}

pub struct Bucket<'a> {
    pub level: Level,
    pub semiring: Semiring,
    /// Whether the inputs are logs, to be added, or weights, to be multiplied.
    pub in_logs: bool,
    /// The inputs over the variable alone, combined.
    pub bias: &'a [f64],
    pub inputs: &'a [Operand],
    pub dims: &'a [usize],
    pub blocking: Blocking,
    pub strides: &'a [usize],
    pub offsets: &'a [u32],
    /// By [`Storage`].
    pub storages: [&'a [f64]; 3],
}

impl<'a> Bucket<'a> {
    pub fn block_len(&self) -> usize {
        self.bias.len() * self.blocking.row
    }

    pub fn outer_dims(&self) -> &'a [usize] {
        &self.dims[..self.blocking.outer_axes]
    }

    /// By axis of the separator.
    pub fn strides_of(&self, access: &Access) -> &'a [usize] {
        &access.strides(self.strides)[..self.dims.len()]
    }

    #[inline(always)]
    pub fn data(&self, input: &Operand) -> &'a [f64] {
        &self.storages[input.storage as usize][input.start..]
    }

    /// Sums a block over the variable's states, in the sense of the semiring. In logs, sum-product
    /// leaves the block as weights with a peak of 1 in each column, and the sums are the logs of
    /// the unscaled ones.
    #[inline(always)]
    pub fn reduce(&self, block: &mut [f64], sums: &mut [f64]) {
        match self.semiring {
            Semiring::SumProduct if self.in_logs => log_sum_rows(block, sums),
            Semiring::SumProduct => sum_rows(block, sums),
            Semiring::MaxProduct => max_rows(block, sums),
        }
    }

    /// For a table of one block: writes it, and takes the variable out into `message`.
    #[inline(always)]
    pub fn eliminate(&self, table: &mut [f64], message: &mut [f64]) {
        if self.in_logs {
            self.combine(table, |a, b| a + b);
        } else {
            self.combine(table, |a, b| a * b);
        }
        self.reduce(table, message);
    }

    #[inline(always)]
    fn combine(&self, table: &mut [f64], combine: impl Fn(f64, f64) -> f64 + Copy) {
        let row_len = self.blocking.row;
        if self.inputs.is_empty() {
            for (row, &bias) in table.chunks_exact_mut(row_len).zip(self.bias) {
                row.fill(bias);
            }
        }
        for (number, input) in self.inputs.iter().enumerate() {
            let (step, pattern, data) =
                (input.access.step(), input.access.pattern, self.data(input));
            for (state, &bias) in self.bias.iter().enumerate() {
                let (row, entries) =
                    (&mut table[state * row_len..][..row_len], &data[state * step..]);
                if number == 0 {
                    pattern.apply(self.offsets, row, entries, |_, entry| combine(bias, entry));
                } else {
                    pattern.apply(self.offsets, row, entries, combine);
                }
            }
        }
    }

    /// Sums a calibrated table of one block down to its own variable.
    #[inline(always)]
    pub fn marginal(&self, table: &[f64], marginal: &mut Vec<f64>) {
        let row_len = self.blocking.row;
        marginal.resize(self.bias.len(), 0.0);
        for (state, entry) in marginal.iter_mut().enumerate() {
            *entry = table::sum(&table[state * row_len..][..row_len]);
        }
    }

    /// Sums it down to the variables of a child's message.
    #[inline(always)]
    pub fn project(&self, table: &[f64], input: &Access, out: &mut [f64]) {
        let row_len = self.blocking.row;
        out.fill(0.0);
        for state in 0..self.bias.len() {
            let row = &table[state * row_len..][..row_len];
            input.pattern.sum_into(self.offsets, row, &mut out[state * input.step()..]);
        }
    }

    /// The variable's unnormalized conditional, given the states on the separator's axes.
    #[inline(always)]
    pub fn conditional(&self, digits: impl Iterator<Item = usize> + Clone, weights: &mut Vec<f64>) {
        weights.clear();
        weights.extend_from_slice(self.bias);
        for input in self.inputs {
            let strides = input.access.strides(self.strides);
            let data = &self.data(input)[digits.clone().zip(strides).map(|(d, s)| d * s).sum()..];
            for (state, weight) in weights.iter_mut().enumerate() {
                let entry = data[state * input.access.step()];
                *weight = if self.in_logs { *weight + entry } else { *weight * entry };
            }
        }
        if self.in_logs {
            normalize_logs(weights);
        }
    }
}

#[inline(always)]
fn sum_rows(block: &[f64], sums: &mut [f64]) {
    let (first, mut rest) = block.split_at(sums.len());
    for (sum, &entry) in sums.iter_mut().zip(first) {
        *sum = entry;
    }
    while let Some(row) = rest.split_off(..sums.len()) {
        table::add(sums, row);
    }
}

/// Also turns the logs into weights, with a peak of 1 in each column.
#[inline(always)]
fn log_sum_rows(block: &mut [f64], sums: &mut [f64]) {
    let row_len = sums.len();
    for (column, sum) in sums.iter_mut().enumerate() {
        let logs = block[column..].iter().step_by(row_len);
        let peak = logs.fold(f64::MIN, |peak, &log| if log > peak { log } else { peak });
        let mut total = 0.0;
        for entry in block[column..].iter_mut().step_by(row_len) {
            *entry = if *entry == peak { 1.0 } else { (*entry - peak).exp() };
            total += *entry;
        }
        *sum = peak + total.ln();
    }
}

#[inline(always)]
fn max_rows(block: &[f64], peaks: &mut [f64]) {
    peaks.fill(f64::NEG_INFINITY);
    for row in block.chunks_exact(peaks.len()) {
        for (peak, &entry) in peaks.iter_mut().zip(row) {
            *peak = if entry > *peak { entry } else { *peak };
        }
    }
}

/// Scales each column of a block to add up to its entry of `separator`.
#[inline(always)]
pub fn condition(mut block: &mut [f64], separator: &[f64], scales: &mut [f64]) {
    sum_rows(block, scales);
    for (scale, &probability) in scales.iter_mut().zip(separator) {
        *scale = if *scale > 0.0 { probability / *scale } else { 0.0 };
    }
    while let Some(row) = block.split_off_mut(..scales.len()) {
        for (entry, scale) in row.iter_mut().zip(&*scales) {
            *entry *= scale;
        }
    }
}
