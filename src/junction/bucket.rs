//! One clique's table: the product of the factors and messages that its variable is the first to
//! be eliminated from.
//!
//! The separator's axes divide into outer ones and inner ones. The table is a block for each state
//! of the outer axes, and a block is a row over the inner axes for each state of the variable.
//! Blocks fit in cache and are independent, which is how workers share a large table.

use fearless_simd::{Level, dispatch};
use rayon::prelude::*;

use super::table::{self, Pattern};
use crate::model::normalize_logs;

/// A row has at most this many entries, unless one axis alone is longer.
const ROW: usize = 1024;
/// A worker takes at least this many entries at a time.
const GRAIN: usize = 1 << 13;

/// A factor or a message, as one clique reads it.
#[derive(Clone, Copy)]
pub struct Input {
    /// The child whose message this is, if it is one.
    pub child: Option<u32>,
    pub store: Storage,
    pub start: usize,
    /// The stride of the clique's own variable.
    pub step: usize,
    /// Where its strides on the separator's axes start in the shared list.
    pub strides: usize,
    pub pattern: Pattern,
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
    /// Whether the inputs are logs, to be added, or weights, to be multiplied.
    pub in_logs: bool,
    /// The inputs over the variable alone, combined.
    pub bias: &'a [f64],
    pub inputs: &'a [Input],
    pub dims: &'a [usize],
    pub shape: Blocking,
    pub strides: &'a [usize],
    pub offsets: &'a [u32],
    /// By [`Storage`].
    pub stores: [&'a [f64]; 3],
}

#[derive(Clone, Copy, Default)]
pub struct Blocking {
    pub outer_axes: usize,
    pub blocks: usize,
    pub row: usize,
}

impl Blocking {
    #[inline]
    pub fn new(dims: &[usize]) -> Self {
        let (mut outer_axes, mut row) = (dims.len(), 1);
        while outer_axes > 0 && (row == 1 || row * dims[outer_axes - 1] <= ROW) {
            outer_axes -= 1;
            row *= dims[outer_axes];
        }
        Self { outer_axes, blocks: dims[..outer_axes].iter().product(), row }
    }
}

impl Bucket<'_> {
    fn block_len(&self) -> usize {
        self.bias.len() * self.shape.row
    }

    fn blocks_per_grain(&self) -> usize {
        GRAIN.div_ceil(self.block_len())
    }

    fn data(&self, input: &Input) -> &[f64] {
        &self.stores[input.store as usize][input.start..]
    }

    /// Where a block's entries start in an input.
    #[inline(always)]
    fn block_offset(&self, input: &Input, mut block: usize) -> usize {
        let axes = self.dims[..self.shape.outer_axes].iter().zip(&self.strides[input.strides..]);
        axes.rev().fold(0, |offset, (&dim, &stride)| {
            let digit = block % dim;
            block /= dim;
            offset + digit * stride
        })
    }

    /// Writes a block's weights, and their sums over the variable's states. In logs, each column
    /// is scaled to a peak of 1, and the sums are the logs of the unscaled ones.
    #[inline(always)]
    fn fill(&self, index: usize, block: &mut [f64], sums: &mut [f64]) {
        let row_len = self.shape.row;
        if self.in_logs {
            self.combine(index, block, |a, b| a + b);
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
        } else {
            self.combine(index, block, |a, b| a * b);
            sum_rows(block, sums);
        }
    }

    #[inline(always)]
    fn combine(&self, index: usize, block: &mut [f64], combine: impl Fn(f64, f64) -> f64 + Copy) {
        let row_len = self.shape.row;
        if self.inputs.is_empty() {
            block.chunks_exact_mut(row_len).zip(self.bias).for_each(|(row, &bias)| row.fill(bias));
        }
        for (number, input) in self.inputs.iter().enumerate() {
            let data = &self.data(input)[self.block_offset(input, index)..];
            for (state, &bias) in self.bias.iter().enumerate() {
                let (row, table) =
                    (&mut block[state * row_len..][..row_len], &data[state * input.step..]);
                match number {
                    0 => input
                        .pattern
                        .apply(self.offsets, row, table, |_, entry| combine(bias, entry)),
                    _ => input.pattern.apply(self.offsets, row, table, combine),
                }
            }
        }
    }

    /// Sums the variable out into `message`. A table of one block is left in `table`.
    #[inline(always)]
    pub fn eliminate(&self, table: &mut [f64], message: &mut [f64]) {
        if self.shape.blocks == 1 {
            return self.fill(0, table, message);
        }
        let rows = message.par_chunks_mut(self.shape.row).enumerate();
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
        if self.shape.blocks == 1 {
            sums.resize(self.shape.row, 0.0);
            if !filled {
                self.fill(0, table, sums);
            }
            return condition(table, separator, sums);
        }
        let blocks =
            table.par_chunks_mut(self.block_len()).zip(separator.par_chunks(self.shape.row));
        blocks.enumerate().with_min_len(self.blocks_per_grain()).for_each_init(
            || vec![0.0; self.shape.row],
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
        let row_len = self.shape.row;
        let total = |state: usize| -> f64 {
            let rows = table[state * row_len..].chunks(self.block_len());
            rows.map(|block| table::sum(&block[..row_len])).sum()
        };
        if self.shape.blocks == 1 {
            for (state, entry) in marginal.iter_mut().enumerate() {
                *entry = table::sum(&table[state * row_len..][..row_len]);
            }
        } else {
            marginal.par_iter_mut().enumerate().for_each(|(state, entry)| *entry = total(state));
        }
    }

    /// Sums a calibrated table down to the variables of a child's message.
    #[inline(always)]
    pub fn project(&self, table: &[f64], input: &Input, out: &mut [f64]) {
        let row = |block: usize, state: usize| {
            &table[block * self.block_len() + state * self.shape.row..][..self.shape.row]
        };
        if self.shape.blocks == 1 {
            out.fill(0.0);
            for state in 0..self.bias.len() {
                input.pattern.sum_into(self.offsets, row(0, state), &mut out[state * input.step..]);
            }
            return;
        }
        // Blocks that agree on the child's outer axes add into the same piece of it.
        let mut blocks: Vec<(usize, usize)> =
            (0..self.shape.blocks).map(|block| (self.block_offset(input, block), block)).collect();
        blocks.sort_unstable();
        let sources = blocks.partition_point(|block| block.0 == 0);
        let pieces = self.shape.blocks / sources;
        let all = out.par_chunks_mut(input.step / pieces).enumerate();
        all.with_min_len(GRAIN.div_ceil(sources * self.shape.row)).for_each(|(index, piece)| {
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
            let strides = &self.strides[input.strides..];
            let data = &self.data(input)[digits.clone().zip(strides).map(|(d, s)| d * s).sum()..];
            for (state, weight) in weights.iter_mut().enumerate() {
                let entry = data[state * input.step];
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
    sums.iter_mut().zip(first).for_each(|(sum, &entry)| *sum = entry);
    while let Some(row) = rest.split_off(..sums.len()) {
        table::add(sums, row);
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
        row.iter_mut().zip(&*scales).for_each(|(entry, scale)| *entry *= scale);
    }
}
