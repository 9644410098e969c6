//! Operations between a row of a clique's table and a smaller table over some of its variables.
//!
//! The loops are plain and inlined, so they vectorize for whichever instruction set calls them.

use rayon::prelude::*;

/// A whole table is changed in pieces of this many entries, in parallel if there are several.
pub const PIECE: usize = 1 << 14;

/// Calls `$short::<N>` for a run of a length N that has a loop of its own, and else does `$long`.
macro_rules! by_run {
    ($run:expr, $short:ident($($argument:expr),*), $long:block) => {
        match $run {
            1 => $short::<1>($($argument),*),
            2 => $short::<2>($($argument),*),
            3 => $short::<3>($($argument),*),
            4 => $short::<4>($($argument),*),
            5 => $short::<5>($($argument),*),
            6 => $short::<6>($($argument),*),
            _ => $long,
        }
    };
}

/// Where each entry of a row finds its entry in a smaller table. The row divides into equal runs,
/// along which that entry either moves in step or stays put.
#[derive(Clone, Copy, Default)]
pub struct Pattern {
    run: u32,
    moves: bool,
    /// Where the offsets of the runs start in the shared list.
    first: u32,
}

impl Pattern {
    /// For a row over axes of sizes `dims`, last fastest, on which the table has `strides`.
    #[inline]
    pub fn new(dims: &[usize], strides: &[usize], offsets: &mut Vec<u32>) -> Self {
        let moves = strides.last() == Some(&1);
        let (mut run, mut axes) = (1, dims.len());
        while axes > 0 && strides[axes - 1] == if moves { run } else { 0 } {
            axes -= 1;
            run *= dims[axes];
        }

        let first = offsets.len();
        offsets.resize(first + dims[..axes].iter().product::<usize>(), 0);
        let (list, mut filled) = (&mut offsets[first..], 1);
        for (&dim, &stride) in dims[..axes].iter().zip(strides).rev() {
            let (done, rest) = list[..filled * dim].split_at_mut(filled);
            for (digit, copy) in (1..).zip(rest.chunks_exact_mut(filled)) {
                for (to, from) in copy.iter_mut().zip(&*done) {
                    *to = from + digit * stride as u32;
                }
            }
            filled *= dim;
        }
        let first = first.try_into().expect("fewer than 2^32 offsets");
        Self { run: run as u32, moves, first }
    }

    /// Sets each entry of the row to `combine(entry, the table's entry)`.
    #[inline(always)]
    pub fn apply(
        self,
        offsets: &[u32],
        row: &mut [f64],
        table: &[f64],
        combine: impl Fn(f64, f64) -> f64,
    ) {
        let offsets = &offsets[self.first as usize..];
        by_run!(self.run, apply_short(self.moves, offsets, row, table, combine), {
            let mut row = row;
            for &offset in offsets {
                let Some(run) = row.split_off_mut(..self.run as usize) else { break };
                apply_long(self.moves, run, &table[offset as usize..], &combine);
            }
        })
    }

    /// Adds each entry of the row to its entry of the table.
    #[inline(always)]
    pub fn sum_into(self, offsets: &[u32], mut row: &[f64], table: &mut [f64]) {
        let offsets = &offsets[self.first as usize..];
        by_run!(self.run, sum_short(self.moves, offsets, row, table), {
            for &offset in offsets {
                let Some(run) = row.split_off(..self.run as usize) else { break };
                if self.moves {
                    apply_long(true, &mut table[offset as usize..][..run.len()], run, |a, b| a + b)
                } else {
                    table[offset as usize] += sum(run)
                }
            }
        })
    }
}

#[inline(always)]
fn apply_run(moves: bool, run: &mut [f64], table: &[f64], combine: impl Fn(f64, f64) -> f64) {
    if moves {
        let others = &table[..run.len()];
        for (entry, &other) in run.iter_mut().zip(others) {
            *entry = combine(*entry, other);
        }
    } else {
        let other = table[0];
        for entry in run.iter_mut() {
            *entry = combine(*entry, other);
        }
    }
}

/// In whole vectors, and then in halves. A plain loop would do much of a run of 15 or 20 by ones.
#[inline(always)]
fn apply_long(moves: bool, mut run: &mut [f64], table: &[f64], combine: impl Fn(f64, f64) -> f64) {
    let (mut table, step) = (table, usize::from(moves));
    macro_rules! take {
        ($repeat:tt $width:literal) => {
            $repeat run.len() >= $width {
                let (piece, rest) = run.split_first_chunk_mut::<$width>().expect("it is that long");
                let others: [f64; $width] = if moves {
                    *table.first_chunk().expect("a table holds each of its runs")
                } else {
                    [table[0]; _]
                };
                *piece = std::array::from_fn(|lane| combine(piece[lane], others[lane]));
                (run, table) = (rest, &table[step * $width..]);
            }
        };
    }
    take!(while 8);
    take!(if 4);
    take!(if 2);
    if let [last] = run {
        *last = combine(*last, table[0]);
    }
}

/// Runs this short gain nothing from wide vectors, so one copy serves every instruction set.
#[inline(never)]
fn apply_short<const N: usize>(
    moves: bool,
    offsets: &[u32],
    row: &mut [f64],
    table: &[f64],
    combine: impl Fn(f64, f64) -> f64,
) {
    for (run, &offset) in row.as_chunks_mut::<N>().0.iter_mut().zip(offsets) {
        apply_run(moves, run, &table[offset as usize..], &combine);
    }
}

#[inline(never)]
fn sum_short<const N: usize>(moves: bool, offsets: &[u32], row: &[f64], table: &mut [f64]) {
    for (run, &offset) in row.as_chunks::<N>().0.iter().zip(offsets) {
        if moves {
            add(&mut table[offset as usize..][..N], run)
        } else {
            table[offset as usize] += run.iter().sum::<f64>()
        }
    }
}

#[inline(always)]
pub fn add(sums: &mut [f64], terms: &[f64]) {
    for (sum, term) in sums.iter_mut().zip(terms) {
        *sum += term;
    }
}

/// In several lanes, since the compiler may not reorder a single sum.
#[inline(always)]
pub fn sum(terms: &[f64]) -> f64 {
    let (chunks, rest) = terms.as_chunks::<8>();
    let mut lanes = [0.0; 8];
    for chunk in chunks {
        add(&mut lanes, chunk);
    }
    let [a, b, c, d, e, f, g, h] = lanes;
    ((a + e) + (c + g)) + ((b + f) + (d + h)) + rest.iter().sum::<f64>()
}

#[inline(always)]
pub fn map(entries: &mut [f64], change: impl Fn(f64) -> f64 + Sync) {
    let piece = |piece: &mut [f64]| piece.iter_mut().for_each(|entry| *entry = change(*entry));
    if entries.len() <= PIECE {
        piece(entries)
    } else {
        entries.par_chunks_mut(PIECE).for_each(piece)
    }
}

/// The strides of a table over axes of these sizes, with the last changing fastest.
pub fn strides(dims: &[usize]) -> Vec<usize> {
    (1..=dims.len()).map(|next| dims[next..].iter().product()).collect()
}

/// The least positive and the greatest of some weights, as the high halves of their bits. Those
/// order as the weights do, and have vector minimum and maximum instructions.
#[derive(Clone, Copy)]
pub struct WeightBounds {
    low: u32,
    high: u32,
}

impl WeightBounds {
    pub const EMPTY: Self = Self { low: u32::MAX, high: 0 };

    #[inline(always)]
    pub fn of(weights: &[f64]) -> Self {
        let mut bounds = Self::EMPTY;
        for weight in weights {
            let half = (weight.to_bits() >> 32) as u32;
            bounds = bounds.join(Self { low: half.wrapping_sub(1), high: half });
        }
        bounds
    }

    #[inline(always)]
    pub fn join(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    /// The powers of two that the least is at or over, and that the greatest is under. `None` if
    /// all are zero.
    #[inline(always)]
    pub fn exponents(self) -> Option<[i32; 2]> {
        (self.high > 0).then_some([(self.low >> 20) as i32 - 1023, (self.high >> 20) as i32 - 1022])
    }
}
