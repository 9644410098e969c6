//! Inverts factor scopes into a list of factors for each variable, in parallel.

use rayon::prelude::*;

use super::arrays::Arrays;
use super::lists::Lists;
use super::strips::Outline;
use crate::machine::pages;

/// The fewest variables that are worth a thread.
const LEAST_SHARE: usize = 1 << 12;

/// Each thread owns a range of variables and reads the strips of factors that reach into it, so
/// no write is shared and a model with local numbering is read about once in all.
pub fn build(arrays: &Arrays, outlines: &[Outline]) -> Lists<u32> {
    let variables = arrays.cardinalities.len();
    let share = variables.div_ceil(rayon::current_num_threads()).max(LEAST_SHARE);
    let strips_within = |first: usize, len: usize| {
        let touches = move |&number: &usize| {
            let reach = outlines[number].reach();
            reach.start < first + len && reach.end > first
        };
        (0..outlines.len()).filter(touches).map(|number| arrays.strip(number, &outlines[number]))
    };

    // `ends[v + 1]` counts the factors of `v`, then is its write cursor, and ends as its end.
    let mut ends: Vec<u32> = pages::zeroed(variables + 1);
    let count_part = |(part, counts): (usize, &mut [u32])| {
        let first = part * share;
        for strip in strips_within(first, counts.len()) {
            for &v in strip.scopes() {
                if let Some(count) = counts.get_mut((v as usize).wrapping_sub(first)) {
                    *count += 1;
                }
            }
        }
        let exclusive = |sum: u32, count: &mut u32| sum + std::mem::replace(count, sum);
        counts.iter_mut().fold(0, exclusive) as usize
    };
    let totals: Vec<usize> = ends[1..].par_chunks_mut(share).enumerate().map(count_part).collect();

    let mut items: Vec<u32> = pages::zeroed(arrays.scopes.len());
    let (mut rest, mut parts) = (items.as_mut_slice(), Vec::new());
    for total in totals {
        let base = (arrays.scopes.len() - rest.len()) as u32;
        parts.push((base, rest.split_off_mut(..total).expect("the counts add up to the scopes")));
    }
    ends[1..].par_chunks_mut(share).zip(parts).enumerate().for_each(
        |(part, (cursors, (base, items)))| {
            let first = part * share;
            for strip in strips_within(first, cursors.len()) {
                strip.visit_scopes(|factor, v| {
                    if let Some(cursor) = cursors.get_mut((v as usize).wrapping_sub(first)) {
                        items[*cursor as usize] = factor;
                        *cursor += 1;
                    }
                });
            }
            for end in cursors.iter_mut() {
                *end += base;
            }
        },
    );
    Lists::from_parts(ends, items)
}
