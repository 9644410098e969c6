//! The factors a *strip* at a time, for passes over all of them.
//!
//! Large models list long stretches of factors with one variable, or with two. A pass is several
//! times as quick on a strip that is known to be such a stretch.

use std::ops::Range;

use rayon::prelude::*;

use super::arrays::{Arrays, CLAUSE};

const STRIP: usize = 1 << 14;

pub struct Strip<'a> {
    pub factors: Range<u32>,
    /// Where each one's entries start in the values.
    pub offsets: &'a [u32],
    pub shape: StripShape<'a>,
}

pub enum StripShape<'a> {
    /// All are tables, on these variables.
    Unary(&'a [u32]),
    Pairs(&'a [[u32; 2]]),
    Mixed,
}

impl Arrays {
    pub fn strip_count(&self) -> usize {
        self.tables.len().div_ceil(STRIP)
    }

    /// The scopes need not have been validated. If they are out of range, it is mixed.
    pub fn strip(&self, number: usize) -> Strip<'_> {
        let factors = self.factors_of_strip(number);
        let (first, end) = (factors.start as usize, factors.end as usize);
        let (starts, offsets) = (&self.scope_starts[first..=end], &self.tables[first..end]);
        let arity = starts[1].wrapping_sub(starts[0]);
        let mut misfits = 0;
        for ((start, next), offset) in starts.iter().zip(&starts[1..]).zip(offsets) {
            misfits |= (next.wrapping_sub(*start) ^ arity) | (offset & CLAUSE);
        }
        let scopes = self.scopes.get(starts[0] as usize..starts[offsets.len()] as usize);
        let shape = match (misfits, arity, scopes) {
            (0, 1, Some(variables)) => StripShape::Unary(variables),
            (0, 2, Some(ends)) => StripShape::Pairs(ends.as_chunks().0),
            _ => StripShape::Mixed,
        };
        Strip { factors, offsets, shape }
    }

    /// For a pass that is about to read them.
    pub fn factors_of_strip(&self, number: usize) -> Range<u32> {
        self.pass_over(STRIP);
        (number * STRIP) as u32..self.tables.len().min((number + 1) * STRIP) as u32
    }

    pub fn strips(&self) -> impl Iterator<Item = Strip<'_>> {
        (0..self.strip_count()).map(|number| self.strip(number))
    }

    pub fn par_strips(&self) -> impl IndexedParallelIterator<Item = Strip<'_>> {
        (0..self.strip_count()).into_par_iter().map(|number| self.strip(number))
    }

    /// The scopes of these factors, one after another.
    pub fn scopes_of(&self, factors: &Range<u32>) -> &[u32] {
        let [start, end] =
            [factors.start, factors.end].map(|edge| self.scope_starts[edge as usize]);
        &self.scopes[start as usize..end as usize]
    }
}
