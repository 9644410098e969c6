//! One clique's table: the product of the factors and messages that its variable is the first to
//! be eliminated from.
//!
//! The separator's axes divide into outer ones and inner ones. The table is a block for each state
//! of the outer axes, and a block is a row over the inner axes for each state of the variable.
//! Blocks fit in cache and are independent, which is how workers share a large table.

use fearless_simd::{Level, dispatch};
use rayon::prelude::*;

use super::schedule::{Access, Blocking};
use super::table;
use crate::model::normalize_logs;

/// A worker takes at least this many entries at a time.
const GRAIN: usize = 1 << 13;

/// How a variable is taken out of a product.
#[derive(Clone, Copy)]
pub enum Semiring {
    /// By summing over its states, for marginals and draws.
    SumProduct,
    /// By keeping the best of them, for the most probable state.
    #[cfg_attr(not(test), expect(dead_code, reason = "no command asks for the best state"))]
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

impl Bucket<'_> {
    fn block_len(&self) -> usize {
        self.bias.len() * self.blocking.row
    }

    fn blocks_per_grain(&self) -> usize {
        GRAIN.div_ceil(self.block_len())
    }

    fn data(&self, input: &Operand) -> &[f64] {
        &self.storages[input.storage as usize][input.start..]
    }

    /// Where a block's entries start in an input.
    #[inline(always)]
    fn block_offset(&self, input: &Access, mut block: usize) -> usize {
        let axes = self.dims[..self.blocking.outer_axes].iter().zip(input.strides(self.strides));
        axes.rev().fold(0, |offset, (&dim, &stride)| {
            let digit = block % dim;
            block /= dim;
            offset + digit * stride
        })
    }

    /// Writes a block's weights, and their sums over the variable's states, in the sense of the
    /// semiring. In logs, each column is scaled to a peak of 1, and the sums are the logs of the
    /// unscaled ones.
    #[inline(always)]
    fn fill(&self, index: usize, block: &mut [f64], sums: &mut [f64]) {
        if self.in_logs {
            self.combine(index, block, |a, b| a + b);
        } else {
            self.combine(index, block, |a, b| a * b);
        }
        match self.semiring {
            Semiring::SumProduct if self.in_logs => log_sum_rows(block, sums),
            Semiring::SumProduct => sum_rows(block, sums),
            Semiring::MaxProduct => max_rows(block, sums),
        }
    }

    #[inline(always)]
    fn combine(&self, index: usize, block: &mut [f64], combine: impl Fn(f64, f64) -> f64 + Copy) {
        let row_len = self.blocking.row;
        if self.inputs.is_empty() {
            for (row, &bias) in block.chunks_exact_mut(row_len).zip(self.bias) {
                row.fill(bias);
            }
        }
        for (number, input) in self.inputs.iter().enumerate() {
            let (step, pattern) = (input.access.step(), input.access.pattern);
            let data = &self.data(input)[self.block_offset(&input.access, index)..];
            for (state, &bias) in self.bias.iter().enumerate() {
                let (row, table) =
                    (&mut block[state * row_len..][..row_len], &data[state * step..]);
                if number == 0 {
                    pattern.apply(self.offsets, row, table, |_, entry| combine(bias, entry));
                } else {
                    pattern.apply(self.offsets, row, table, combine);
                }
            }
        }
    }

    /// Takes the variable out, into `message`. A table of one block is left in `table`.
    #[inline(always)]
    pub fn eliminate(&self, table: &mut [f64], message: &mut [f64]) {
        if self.blocking.blocks == 1 {
            return self.fill(0, table, message);
        }
        let rows = message.par_chunks_mut(self.blocking.row).enumerate();
        rows.with_min_len(self.blocks_per_grain()).for_each_init(
            || vec![0.0; self.block_len()],
            |block, (index, sums)| dispatch!(self.level, _ => self.fill(index, block, sums)),
        );
    }

    /// Makes `table` the clique's joint distribution, given its separator's. If `filled`, it holds
    /// what [`Bucket::eliminate`] left there.
    #[inline(always)]
    pub fn calibrate(
        &self,
        table: &mut [f64],
        filled: bool,
        separator: &[f64],
        sums: &mut Vec<f64>,
    ) {
        if self.blocking.blocks == 1 {
            sums.resize(self.blocking.row, 0.0);
            if !filled {
                self.fill(0, table, sums);
            }
            return condition(table, separator, sums);
        }
        let blocks =
            table.par_chunks_mut(self.block_len()).zip(separator.par_chunks(self.blocking.row));
        blocks.enumerate().with_min_len(self.blocks_per_grain()).for_each_init(
            || vec![0.0; self.blocking.row],
            |sums, (index, (block, separator))| {
                dispatch!(self.level, _ => {
                    self.fill(index, block, sums);
                    condition(block, separator, sums);
                });
            },
        );
    }

    /// Sums a calibrated table down to its own variable.
    #[inline(always)]
    pub fn marginal(&self, table: &[f64], marginal: &mut [f64]) {
        let row_len = self.blocking.row;
        let total = |state: usize| -> f64 {
            let rows = table[state * row_len..].chunks(self.block_len());
            rows.map(|block| table::sum(&block[..row_len])).sum()
        };
        if self.blocking.blocks == 1 {
            for (state, entry) in marginal.iter_mut().enumerate() {
                *entry = table::sum(&table[state * row_len..][..row_len]);
            }
        } else {
            marginal.par_iter_mut().enumerate().for_each(|(state, entry)| *entry = total(state));
        }
    }

    /// Sums a calibrated table down to the variables of a child's message.
    #[inline(always)]
    pub fn project(&self, table: &[f64], input: &Access, out: &mut [f64]) {
        let row = |block: usize, state: usize| {
            &table[block * self.block_len() + state * self.blocking.row..][..self.blocking.row]
        };
        if self.blocking.blocks == 1 {
            out.fill(0.0);
            for state in 0..self.bias.len() {
                input.pattern.sum_into(
                    self.offsets,
                    row(0, state),
                    &mut out[state * input.step()..],
                );
            }
            return;
        }
        // Blocks that agree on the child's outer axes add into the same piece of it.
        let mut blocks: Vec<(usize, usize)> = (0..self.blocking.blocks)
            .map(|block| (self.block_offset(input, block), block))
            .collect();
        blocks.sort_unstable();
        let sources = blocks.partition_point(|block| block.0 == 0);
        let pieces = self.blocking.blocks / sources;
        let all = out.par_chunks_mut(input.step() / pieces).enumerate();
        all.with_min_len(GRAIN.div_ceil(sources * self.blocking.row)).for_each(|(index, piece)| {
            piece.fill(0.0);
            dispatch!(self.level, _ => for &(_, block) in &blocks[index % pieces * sources..][..sources] {
                input.pattern.sum_into(self.offsets, row(block, index / pieces), piece);
            });
        });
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
            *peak = peak.max(entry);
        }
    }
}

/// Scales each column of a block to add up to its entry of `separator`.
#[inline(always)]
fn condition(mut block: &mut [f64], separator: &[f64], scales: &mut [f64]) {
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
