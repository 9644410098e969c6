//! Operations between a row of a clique's table and a smaller table over some of its variables.
//!
//! The loops are plain and inlined, so they vectorize for whichever instruction set calls them.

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
                apply_run(self.moves, run, &table[offset as usize..], &combine);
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
                    add(&mut table[offset as usize..], run)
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

/// The least positive and the greatest of some weights, as bits, which order as the weights do.
#[inline(always)]
pub fn bounds(weights: &[f64]) -> (u64, u64) {
    // The high halves are precise enough, and have vector minimum and maximum instructions.
    let (mut low, mut high) = (u32::MAX, 0);
    for weight in weights {
        let half = (weight.to_bits() >> 32) as u32;
        (low, high) = (low.min(half.wrapping_sub(1)), high.max(half));
    }
    (u64::from(low) << 32, u64::from(high) << 32)
}
