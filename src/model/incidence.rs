//! Inverts factor scopes into a list of factors for each variable, in parallel.

use std::ops::Range;

use rayon::prelude::*;

use super::arrays::Arrays;
use super::lists::Lists;
use crate::machine::pages;

/// Factors are skipped this many at a time when none of them holds a wanted variable.
const RUN: usize = 1 << 12;

/// Each thread owns a range of variables and reads the runs of factors that reach into it, so
/// no write is shared and a model with local numbering is read about once in all.
pub fn build(arrays: &Arrays) -> Lists<u32> {
    let (starts, scopes): (&[u32], &[u32]) = (&arrays.scope_starts, &arrays.scopes);
    let (variables, factors) = (arrays.cardinalities.len(), arrays.tables.len());
    let span = |run: &Range<usize>| &scopes[starts[run.start] as usize..starts[run.end] as usize];
    let runs: Vec<(Range<usize>, Range<usize>)> = (0..factors.div_ceil(RUN))
        .into_par_iter()
        .map(|run| {
            let run = run * RUN..factors.min((run + 1) * RUN);
            let bounds = |(low, high): (u32, u32), &v: &u32| (low.min(v), high.max(v + 1));
            let (low, high) = span(&run).iter().fold((u32::MAX, 0), bounds);
            (run, low as usize..high as usize)
        })
        .collect();
    let runs_within = |first: usize, len: usize| {
        let touches = move |reach: &Range<usize>| reach.start < first + len && reach.end > first;
        runs.iter().filter(move |(_, reach)| touches(reach)).map(|(run, _)| run)
    };

    // `ends[v + 1]` counts the factors of `v`, then is its write cursor, and ends as its end.
    let mut ends: Vec<u32> = pages::zeroed(variables + 1);
    let share = variables.div_ceil(rayon::current_num_threads()).max(RUN);
    let totals: Vec<usize> = (ends[1..].par_chunks_mut(share).enumerate())
        .map(|(part, counts)| {
            let first = part * share;
            for run in runs_within(first, counts.len()) {
                for &v in span(run) {
                    if let Some(count) = counts.get_mut((v as usize).wrapping_sub(first)) {
                        *count += 1;
                    }
                }
            }
            let exclusive = |sum: u32, count: &mut u32| sum + std::mem::replace(count, sum);
            counts.iter_mut().fold(0, exclusive) as usize
        })
        .collect();

    let mut items: Vec<u32> = pages::zeroed(scopes.len());
    let mut rest = items.as_mut_slice();
    let parts: Vec<(u32, &mut [u32])> = (totals.iter())
        .map(|&total| {
            let base = (scopes.len() - rest.len()) as u32;
            (base, rest.split_off_mut(..total).expect("the counts add up to the scopes"))
        })
        .collect();
    ends[1..].par_chunks_mut(share).zip(parts).enumerate().for_each(
        |(part, (cursors, (base, items)))| {
            let first = part * share;
            for run in runs_within(first, cursors.len()) {
                let mut at = starts[run.start] as usize;
                for (factor, &end) in (run.start as u32..).zip(&starts[run.start + 1..=run.end]) {
                    while at < end as usize {
                        if let Some(cursor) =
                            cursors.get_mut((scopes[at] as usize).wrapping_sub(first))
                        {
                            items[*cursor as usize] = factor;
                            *cursor += 1;
                        }
                        at += 1;
                    }
                }
            }
            for end in cursors.iter_mut() {
                *end += base;
            }
        },
    );
    Lists::from_parts(ends, items)
}
