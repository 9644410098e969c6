//! The factors a *strip* at a time, for passes over all of them or over those of one tile.
//!
//! Large models list long stretches of factors with one variable, or with two. A pass is several
//! times as quick on a strip that is known to be such a stretch. They also tend to list neighbors
//! together, so that a strip reaches into few tiles.

use std::ops::Range;

use super::arrays::{Arrays, CLAUSE};

const STRIP: usize = 1 << 11;
/// The variables in a tile.
pub const TILE: usize = 1 << 13;

pub struct Strip<'a> {
    pub factors: Range<u32>,
    /// Where each one's entries start in the values.
    pub offsets: &'a [u32],
    pub shape: StripShape<'a>,
    arrays: &'a Arrays,
}

pub enum StripShape<'a> {
    /// All are tables, on these variables.
    Unary(&'a [u32]),
    Pairs(&'a [[u32; 2]]),
    Mixed,
}

/// What a graph remembers of a strip.
#[derive(Clone, Copy)]
pub struct Outline {
    /// If its factors are tables, and all have the same.
    arity: Option<u32>,
    /// Where its first scope starts. With the arity, that spares a pass the other starts.
    start: u32,
    /// Of its variables.
    lowest: u32,
    highest: u32,
    /// Bit `t % 32` is set for each tile `t` that has one of them.
    tile_bits: u32,
}

impl Outline {
    /// The variables among which the strip's lie.
    pub fn reach(&self) -> Range<usize> {
        self.lowest as usize..self.highest as usize + 1
    }

    /// The tiles of consecutive variables that it reaches into, and perhaps a few more.
    pub fn tiles(&self) -> impl Iterator<Item = u32> + Clone {
        let tiles = self.lowest / TILE as u32..=self.highest / TILE as u32;
        tiles.filter(|tile| self.tile_bits >> (tile % 32) & 1 == 1)
    }
}

impl<'a> Strip<'a> {
    /// One after another.
    pub fn scopes(&self) -> &'a [u32] {
        match self.shape {
            StripShape::Unary(variables) => variables,
            StripShape::Pairs(ends) => ends.as_flattened(),
            StripShape::Mixed => self.arrays.scopes_of(&self.factors),
        }
    }

    /// Visits each factor with each of its variables.
    #[inline(always)]
    pub fn visit_scopes(self, mut visit: impl FnMut(u32, u32)) {
        match self.shape {
            StripShape::Unary(variables) => {
                for (factor, &variable) in self.factors.zip(variables) {
                    visit(factor, variable);
                }
            }
            StripShape::Pairs(ends) => {
                for (factor, &[first, second]) in self.factors.zip(ends) {
                    visit(factor, first);
                    visit(factor, second);
                }
            }
            StripShape::Mixed => {
                for factor in self.factors {
                    for &variable in self.arrays.scopes_of(&(factor..factor + 1)) {
                        visit(factor, variable);
                    }
                }
            }
        }
    }
}

impl Arrays {
    pub fn strip_count(&self) -> usize {
        self.tables.len().div_ceil(STRIP)
    }

    /// The scopes need not have been validated. If they are out of range, the strip is mixed. With
    /// no early way out, the loops are in vectors.
    #[inline(always)]
    pub(super) fn outline(&self, number: usize) -> Outline {
        let (first, end) = (number * STRIP, self.tables.len().min((number + 1) * STRIP));
        let (starts, offsets) = (&self.scope_starts[first..=end], &self.tables[first..end]);
        let arity = starts[1].wrapping_sub(starts[0]);
        let mut misfits = 0;
        for ((start, next), offset) in starts.iter().zip(&starts[1..]).zip(offsets) {
            misfits |= (next.wrapping_sub(*start) ^ arity) | (offset & CLAUSE);
        }
        let scopes = self.scopes.get(starts[0] as usize..starts[offsets.len()] as usize);
        let (mut lowest, mut highest, mut tile_bits) = (u32::MAX, 0, 0);
        for &variable in scopes.unwrap_or_default() {
            (lowest, highest) = (lowest.min(variable), highest.max(variable));
            tile_bits |= 1 << (variable / TILE as u32 % 32);
        }
        let arity = (misfits == 0 && scopes.is_some()).then_some(arity);
        Outline { arity, start: starts[0], lowest, highest, tile_bits }
    }

    /// For a pass that is about to read it.
    pub(super) fn strip(&self, number: usize, outline: &Outline) -> Strip<'_> {
        self.pass_over(STRIP);
        let span = number * STRIP..self.tables.len().min((number + 1) * STRIP);
        let factors = span.start as u32..span.end as u32;
        let scopes = |arity: usize| &self.scopes[outline.start as usize..][..arity * span.len()];
        let shape = match outline.arity {
            Some(1) => StripShape::Unary(scopes(1)),
            Some(2) => StripShape::Pairs(scopes(2).as_chunks().0),
            _ => StripShape::Mixed,
        };
        Strip { factors, offsets: &self.tables[span], shape, arrays: self }
    }

    /// The scopes of these factors, one after another.
    fn scopes_of(&self, factors: &Range<u32>) -> &[u32] {
        let [start, end] =
            [factors.start, factors.end].map(|edge| self.scope_starts[edge as usize]);
        &self.scopes[start as usize..end as usize]
    }
}
