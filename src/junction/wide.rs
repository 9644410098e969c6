//! Cliques of many blocks. Their tables are never held whole: each block is made in cache, used
//! and forgotten, and workers share the blocks out.
//!
//! From one block to the next most inputs stay where they are. So the product of those is kept, and
//! an input with no inner axis costs one number for each state.

use fearless_simd::dispatch;
use rayon::prelude::*;

use super::bucket::{Bucket, Operand, condition};
use super::cursor::{BlockCursor, Division};
use super::table::{self, Pattern, WeightBounds};

/// The private copies of tables that workers make come to at most this share of the clique's.
const COPIED_SHARE: f64 = 0.25;

/// A table over the clique's own variable and some of its axes, which the clique is summed down to.
pub struct Projection<'a> {
    pub entries: &'a mut [f64],
    /// The stride of the own variable, and those of the axes.
    pub step: usize,
    pub strides: &'a [usize],
    pub pattern: Pattern,
    pub offsets: &'a [u32],
}

/// Takes the variable out, into `message`. Returns the message's bounds, unless it is in logs.
pub fn eliminate(bucket: &Bucket<'_>, message: &mut [f64]) -> WeightBounds {
    let (inputs, row) = (SortedInputs::new(bucket), bucket.blocking.row);
    let division = Division::leading(bucket.outer_dims(), bucket.block_len());
    let pieces = message.par_chunks_mut(message.len() / division.tasks()).enumerate();
    let bounds = pieces.map_init(
        || BlockMaker::new(&inputs),
        |maker, (task, piece)| {
            let mut cursor = division.cursor(task, &inputs.strides);
            let mut bounds = WeightBounds::EMPTY;
            dispatch!(bucket.level, _ => for sums in piece.chunks_exact_mut(row) {
                bucket.reduce(maker.make(&cursor), sums);
                bounds = bounds.join(WeightBounds::of(sums));
                cursor.advance();
            });
            bounds
        },
    );
    bounds.reduce(|| WeightBounds::EMPTY, WeightBounds::join)
}

/// Given the distribution of the separator, fills in the projections of the clique's, and returns
/// the marginal of its own variable.
pub fn project(
    bucket: &Bucket<'_>,
    separator: &[f64],
    projections: &mut [Projection<'_>],
) -> Vec<f64> {
    let (inputs, division) = (SortedInputs::new(bucket), divide(bucket, projections));
    let separator_strides = table::strides(bucket.dims);
    let mut strides = inputs.strides.clone();
    strides.extend(projections.iter().map(|projection| projection.strides));
    strides.push(&separator_strides);

    let outlets: Vec<Outlet<'_>> =
        projections.iter_mut().map(|each| Outlet::new(bucket, &division, each)).collect();
    let run = |maker: &mut BlockMaker<'_>, task: usize| {
        let mut collectors: Vec<Collector<'_>> = outlets.iter().map(Collector::new).collect();
        let cursor = division.cursor(task, &strides);
        let marginal = dispatch!(bucket.level, _ => {
            project_blocks(maker, cursor, separator, &mut collectors)
        });
        (marginal, Vec::from_iter(collectors.into_iter().map(|collector| collector.copy)))
    };
    let tasks = (0..division.tasks()).into_par_iter();
    let results: Vec<_> = tasks.map_init(|| BlockMaker::new(&inputs), run).collect();

    let mut marginal = vec![0.0; bucket.bias.len()];
    for (own, _) in &results {
        table::add(&mut marginal, own);
    }
    for (index, projection) in projections.iter_mut().enumerate() {
        if !division.separates(projection.strides) {
            projection.entries.fill(0.0);
            for (_, copies) in &results {
                table::add(projection.entries, &copies[index]);
            }
        }
    }
    marginal
}

/// Tasks that differ on an axis which a projection lacks would add to the same entries of it, so
/// each needs a copy. The axes are chosen to keep those small.
fn divide(bucket: &Bucket<'_>, projections: &[Projection<'_>]) -> Division {
    let copied = |axes: &[usize]| -> usize {
        let lacks_one = |each: &&Projection<'_>| axes.iter().any(|&axis| each.strides[axis] == 0);
        projections.iter().filter(lacks_one).map(|each| each.entries.len()).sum()
    };
    let mut axes: Vec<usize> = (0..bucket.blocking.outer_axes).collect();
    axes.sort_by_key(|&axis| copied(&[axis]));
    let room = COPIED_SHARE * (bucket.blocking.blocks * bucket.block_len()) as f64;
    let fits = |axes: &[usize], tasks: usize| (copied(axes) * tasks) as f64 <= room;
    Division::along(bucket.outer_dims(), bucket.block_len(), &axes, fits)
}

/// The cursor follows the inputs, then the projections, and last the separator.
#[inline(always)]
fn project_blocks(
    maker: &mut BlockMaker<'_>,
    mut cursor: BlockCursor,
    separator: &[f64],
    collectors: &mut [Collector<'_>],
) -> Vec<f64> {
    let (bucket, inputs) = (maker.inputs.bucket, maker.inputs.strides.len());
    let (states, row) = (bucket.bias.len(), bucket.blocking.row);
    let (mut marginal, mut totals) = (vec![0.0; states], vec![0.0; states]);
    let mut sums = vec![0.0; row];
    loop {
        let offsets = &cursor.offsets[inputs..];
        for (collector, &offset) in collectors.iter_mut().zip(offsets) {
            collector.move_to(offset);
        }
        let separator = &separator[offsets[collectors.len()]..][..row];
        if table::sum(separator) > 0.0 {
            let block = maker.make(&cursor);
            if bucket.in_logs {
                bucket.reduce(block, &mut sums);
            }
            condition(block, separator, &mut sums);
            for (total, row) in totals.iter_mut().zip(block.chunks_exact(row)) {
                *total = table::sum(row);
            }
            table::add(&mut marginal, &totals);
            for collector in &mut *collectors {
                collector.add(block, &totals);
            }
        }
        if !cursor.advance() {
            break;
        }
    }
    for collector in collectors {
        collector.flush();
    }
    marginal
}

/// A clique's inputs, by how often they have to be multiplied in.
struct SortedInputs<'a> {
    bucket: &'a Bucket<'a>,
    /// First those that stay put for some blocks, with the steadiest first. Then those with no
    /// inner axis, and then the rest.
    operands: Vec<&'a Operand>,
    steady: usize,
    scalar: usize,
    /// By operand.
    strides: Vec<&'a [usize]>,
}

impl<'a> SortedInputs<'a> {
    fn new(bucket: &'a Bucket<'a>) -> Self {
        let outer_axes = bucket.blocking.outer_axes;
        let (mut steady, mut scalar, mut moving) = (Vec::new(), Vec::new(), Vec::new());
        for operand in bucket.inputs {
            let (outer, inner) = bucket.strides_of(&operand.access).split_at(outer_axes);
            if inner.iter().all(|&stride| stride == 0) {
                scalar.push(operand);
            } else if outer.last().is_none_or(|&stride| stride == 0) {
                steady.push((outer.iter().rposition(|&stride| stride > 0), operand));
            } else {
                moving.push(operand);
            }
        }
        steady.sort_by_key(|&(fastest_axis, _)| fastest_axis);
        let mut operands: Vec<&Operand> = steady.iter().map(|&(_, operand)| operand).collect();
        operands.extend(scalar.iter().chain(&moving));
        let strides = operands.iter().map(|operand| bucket.strides_of(&operand.access)).collect();
        Self { bucket, operands, steady: steady.len(), scalar: scalar.len(), strides }
    }
}

/// One worker's means of making blocks.
struct BlockMaker<'a> {
    inputs: &'a SortedInputs<'a>,
    /// A block of the biases, then that times each further steady input, and then the result.
    blocks: Vec<f64>,
    /// By steady input: the offset at which its block was made.
    made_at: Vec<usize>,
}

impl<'a> BlockMaker<'a> {
    fn new(inputs: &'a SortedInputs<'a>) -> Self {
        let bucket = inputs.bucket;
        let mut blocks = vec![0.0; (inputs.steady + 2) * bucket.block_len()];
        for (row, &bias) in blocks.chunks_exact_mut(bucket.blocking.row).zip(bucket.bias) {
            row.fill(bias);
        }
        Self { inputs, blocks, made_at: vec![usize::MAX; inputs.steady] }
    }

    #[inline(always)]
    fn make(&mut self, cursor: &BlockCursor) -> &mut [f64] {
        if self.inputs.bucket.in_logs {
            self.combine(&cursor.offsets, 0.0, |a, b| a + b)
        } else {
            self.combine(&cursor.offsets, 1.0, |a, b| a * b)
        }
    }

    #[inline(always)]
    fn combine(
        &mut self,
        offsets: &[usize],
        identity: f64,
        combine: impl Fn(f64, f64) -> f64 + Copy,
    ) -> &mut [f64] {
        let &SortedInputs { bucket, ref operands, steady, scalar, .. } = self.inputs;
        let (len, row_len) = (bucket.block_len(), bucket.blocking.row);
        let entries = |input: usize, state: usize| {
            &bucket.data(operands[input])[offsets[input] + state * operands[input].access.step()..]
        };

        let unchanged = self.made_at.iter().zip(offsets).take_while(|(old, new)| old == new);
        for input in unchanged.count()..steady {
            self.made_at[input] = offsets[input];
            self.blocks.copy_within(input * len..(input + 1) * len, (input + 1) * len);
            let (block, pattern) =
                (&mut self.blocks[(input + 1) * len..], operands[input].access.pattern);
            for (state, row) in block[..len].chunks_exact_mut(row_len).enumerate() {
                pattern.apply(bucket.offsets, row, entries(input, state), combine);
            }
        }

        let (kept, block) = self.blocks[steady * len..].split_at_mut(len);
        let rows = block.chunks_exact_mut(row_len).zip(kept.chunks_exact(row_len));
        for (state, (row, kept)) in rows.enumerate() {
            let mut scale = identity;
            for input in steady..steady + scalar {
                scale = combine(scale, entries(input, state)[0]);
            }
            for (entry, &kept) in row.iter_mut().zip(kept) {
                *entry = combine(kept, scale);
            }
            for (input, operand) in operands.iter().enumerate().skip(steady + scalar) {
                operand.access.pattern.apply(bucket.offsets, row, entries(input, state), combine);
            }
        }
        block
    }
}

/// A projection, as all the tasks see it.
struct Outlet<'a> {
    /// Unless each task needs a copy.
    shared: Option<SharedEntries>,
    step: usize,
    states: usize,
    /// The entries that one row goes into, and those of a row.
    span: usize,
    row: usize,
    /// Whether several blocks in a row go into the same entries.
    is_steady: bool,
    pattern: Pattern,
    offsets: &'a [u32],
}

/// The start of a projection's entries, of which no two tasks reach the same.
struct SharedEntries(*mut f64);

// SAFETY: the entries are borrowed exclusively for as long as the tasks run, and each reaches only
// its own.
unsafe impl Sync for SharedEntries {}

impl<'a> Outlet<'a> {
    fn new(bucket: &Bucket<'_>, division: &Division, projection: &mut Projection<'a>) -> Self {
        let &mut Projection { ref mut entries, step, strides, pattern, offsets } = projection;
        let (states, outer_axes) = (bucket.bias.len(), bucket.blocking.outer_axes);
        assert_eq!(entries.len(), states * step);
        let inner = bucket.dims.iter().zip(strides).skip(outer_axes);
        Self {
            shared: division.separates(strides).then_some(SharedEntries(entries.as_mut_ptr())),
            step,
            states,
            span: inner.filter(|(_, stride)| **stride > 0).map(|(dim, _)| dim).product(),
            row: bucket.blocking.row,
            is_steady: strides[..outer_axes].last() == Some(&0),
            pattern,
            offsets,
        }
    }
}

/// Adds one task's blocks into a projection.
struct Collector<'a> {
    outlet: &'a Outlet<'a>,
    /// Empty if the projection is shared.
    copy: Vec<f64>,
    offset: usize,
    /// Offsets are first met in increasing order, and the entries are cleared then.
    cleared_until: usize,
    /// The sum of the blocks at this offset so far, if the projection is steady.
    pending: Vec<f64>,
}

impl<'a> Collector<'a> {
    fn new(outlet: &'a Outlet<'a>) -> Self {
        let copied = if outlet.shared.is_some() { 0 } else { outlet.states * outlet.step };
        Self { outlet, copy: vec![0.0; copied], offset: 0, cleared_until: 0, pending: Vec::new() }
    }

    /// Those that the rows of a state go into, at the present offset.
    #[inline(always)]
    fn entries(&mut self, state: usize) -> &mut [f64] {
        let &Outlet { ref shared, step, states, span, .. } = self.outlet;
        let first = state * step + self.offset;
        let Some(SharedEntries(start)) = shared else { return &mut self.copy[first..][..span] };
        assert!(first + span <= states * step);
        // SAFETY: they are in range. The projection has every axis on which tasks differ, so this
        // offset is no other task's.
        unsafe { std::slice::from_raw_parts_mut(start.add(first), span) }
    }

    #[inline(always)]
    fn move_to(&mut self, offset: usize) {
        if offset != self.offset {
            self.flush();
            self.offset = offset;
        }
        if offset >= self.cleared_until {
            self.cleared_until = offset + 1;
            for state in 0..self.outlet.states {
                self.entries(state).fill(0.0);
            }
        }
    }

    /// `totals` has the sum of each row.
    #[inline(always)]
    fn add(&mut self, block: &[f64], totals: &[f64]) {
        if self.outlet.span == 1 {
            for (state, total) in totals.iter().enumerate() {
                self.entries(state)[0] += total;
            }
        } else if !self.outlet.is_steady {
            self.sum_down(block);
        } else if self.pending.is_empty() {
            self.pending.extend_from_slice(block);
        } else {
            table::add(&mut self.pending, block);
        }
    }

    #[inline(always)]
    fn flush(&mut self) {
        let mut pending = std::mem::take(&mut self.pending);
        self.sum_down(&pending);
        pending.clear();
        self.pending = pending;
    }

    #[inline(always)]
    fn sum_down(&mut self, block: &[f64]) {
        let &Outlet { row, pattern, offsets, .. } = self.outlet;
        for (state, row) in block.chunks_exact(row).enumerate() {
            pattern.sum_into(offsets, row, self.entries(state));
        }
    }
}
