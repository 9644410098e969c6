//! The invariants of a graph, checked on factors as they are added and on arrays from a file.

use fearless_simd::{Level, dispatch};
use rayon::prelude::*;

use super::arrays::{Arrays, CLAUSE, MAX_CARDINALITY, MAX_ENTRIES, MAX_LOG_WEIGHT, MAX_VARIABLES};
use super::graph::Graph;
use super::strips::{Outline, Strip, StripShape};
use crate::error::{Result, bail, ensure};
use crate::lanes::simd;
use crate::machine::limits;

pub fn cardinality(states: usize) -> Result<()> {
    ensure!(states > 0, "a variable needs at least 1 state");
    ensure!(
        states <= MAX_CARDINALITY,
        kind = Limit,
        "{states} states is over the limit of {MAX_CARDINALITY}"
    );
    Ok(())
}

/// For a count that a file declares, and need not spell out.
pub fn variable_count(count: usize) -> Result<()> {
    /// Rough bytes for a variable with a short name.
    const BYTES: f64 = 200.0;
    ensure!(
        count <= MAX_VARIABLES,
        kind = Limit,
        "{count} variables is over the limit of {MAX_VARIABLES}"
    );
    limits::reserve(count as f64 * BYTES, &format!("a model of {count} variables"))
}

/// Checks a scope and returns its number of joint states, saturating.
#[inline(always)]
pub fn scope(scope: &[u32], cardinalities: &[u32]) -> Result<usize> {
    let states = |variable: u32| cardinalities.get(variable as usize).map(|&k| k as usize);
    let size = match *scope {
        [only] => states(only),
        [a, b] if a != b => states(a).zip(states(b)).map(|(a, b)| a.saturating_mul(b)),
        _ => None,
    };
    size.map_or_else(|| any_scope(scope, cardinalities), Ok)
}

fn any_scope(scope: &[u32], cardinalities: &[u32]) -> Result<usize> {
    let mut size: usize = 1;
    for &variable in scope {
        let Some(&states) = cardinalities.get(variable as usize) else {
            let count = cardinalities.len();
            bail!("variable {variable} is out of range: the model has {count}, counted from 0");
        };
        size = size.saturating_mul(states as usize);
    }
    if let Some(variable) = repeated(scope) {
        bail!("variable {variable} appears twice in one scope");
    }
    Ok(size)
}

fn repeated(scope: &[u32]) -> Option<u32> {
    if scope.len() <= 16 {
        return (1..scope.len()).find(|&i| scope[..i].contains(&scope[i])).map(|i| scope[i]);
    }
    let mut sorted = scope.to_vec();
    sorted.sort_unstable();
    sorted.windows(2).find(|pair| pair[0] == pair[1]).map(|pair| pair[0])
}

pub fn weights(weights: &[f64]) -> Result<()> {
    if let Some(weight) = weights.iter().find(|weight| !(0.0..f64::INFINITY).contains(*weight)) {
        bail!("the weight {weight} is not a finite, non-negative number");
    }
    Ok(())
}

/// For the states of all of a model's variables.
pub fn state_count(states: usize) -> Result<()> {
    ensure!(
        states <= MAX_ENTRIES,
        kind = Limit,
        "{states} states in all is over the limit of {MAX_ENTRIES}"
    );
    Ok(())
}

#[inline]
pub fn is_log_weight(value: f64) -> bool {
    (value.abs() <= MAX_LOG_WEIGHT) | (value == f64::NEG_INFINITY)
}

/// A quick test for binary variables, in loops that compilers put in vectors. It names no cause.
#[inline(always)]
fn is_plainly_sound(arrays: &Arrays, strip: &Strip<'_>, outline: &Outline) -> bool {
    let len = match strip.shape {
        StripShape::Unary(_) => 2,
        StripShape::Pairs(ends) if !ends.iter().fold(false, |is, [a, b]| is | (a == b)) => 4,
        _ => return false,
    };
    let last_offset = strip.offsets.iter().fold(0, |last, &offset| last.max(offset));
    outline.reach().end <= arrays.cardinalities.len()
        && last_offset as usize + len <= arrays.values.len()
}

fn check_each(arrays: &Arrays, strip: &Strip<'_>) -> Result<()> {
    let (cardinalities, scopes): (&[u32], &[u32]) = (&arrays.cardinalities, &arrays.scopes);
    let spans = arrays.scope_starts[strip.factors.start as usize..].windows(2);
    for (span, &offset) in spans.zip(strip.offsets) {
        let Some(variables) = scopes.get(span[0] as usize..span[1] as usize) else {
            bail!("a scope is out of range");
        };
        let mut len = scope(variables, cardinalities)?;
        if offset >= CLAUSE {
            len = variables.iter().fold(2, |len, &v| len + cardinalities[v as usize] as usize);
        }
        let end = len.saturating_add((offset & !CLAUSE) as usize);
        ensure!(end <= arrays.values.len(), "a table is out of range");
    }
    Ok(())
}

/// What some table entries are. They are most of a file, so its reader surveys them while it has
/// them in cache.
#[derive(Clone, Copy)]
pub struct ValueSurvey {
    are_log_weights: bool,
    has_zeros: bool,
}

impl ValueSurvey {
    pub const EMPTY: Self = Self { are_log_weights: true, has_zeros: false };

    pub fn of(values: &[f64], level: Level) -> Self {
        let of_one = |&value: &f64| Self {
            are_log_weights: is_log_weight(value),
            has_zeros: value == f64::NEG_INFINITY,
        };
        dispatch!(level, _ => values.iter().map(of_one).fold(Self::EMPTY, Self::join))
    }

    #[inline(always)]
    pub fn join(self, other: Self) -> Self {
        Self {
            are_log_weights: self.are_log_weights & other.are_log_weights,
            has_zeros: self.has_zeros | other.has_zeros,
        }
    }
}

impl Graph {
    /// Adopts arrays of unknown origin, with a survey of all their values. Afterward every index in
    /// them is in range.
    pub fn validated(arrays: Arrays, survey: ValueSurvey) -> Result<Self> {
        const CHUNK: usize = 1 << 14;
        let Arrays { cardinalities, scope_starts, scopes, tables, values } = &arrays;
        ensure!(cardinalities.len() <= MAX_VARIABLES, kind = Limit, "too many variables");
        ensure!(
            scopes.len().max(values.len()).max(tables.len()) <= MAX_ENTRIES,
            kind = Limit,
            "too large"
        );
        ensure!(
            scope_starts.len() == tables.len() + 1
                && scope_starts[0] == 0
                && scope_starts[tables.len()] as usize == scopes.len(),
            "the scopes do not match the factors"
        );
        let is_binary = arrays.is_binary();
        if !is_binary {
            (cardinalities.par_chunks(CHUNK))
                .try_for_each(|chunk| chunk.iter().try_for_each(|&k| cardinality(k as usize)))?;
        }
        let level = simd::level();
        let check_strip = |number: usize| -> Result<Outline> {
            let outline = dispatch!(level, _ => arrays.outline(number));
            let strip = arrays.strip(number, &outline);
            if !(is_binary && dispatch!(level, _ => is_plainly_sound(&arrays, &strip, &outline))) {
                check_each(&arrays, &strip)?;
            }
            Ok(outline)
        };
        let outlines: Vec<Outline> =
            (0..arrays.strip_count()).into_par_iter().map(check_strip).collect::<Result<_>>()?;

        ensure!(survey.are_log_weights, "a table entry is not a log-weight");
        Ok(Self::outlined(arrays, outlines.into(), survey.has_zeros))
    }
}
