//! The factor graph: flat arrays linked by index, with all weights as natural logs.

use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::arrays::{Arrays, CLAUSE, MAX_ENTRIES, VALUES_AHEAD};
use super::factor::Factor;
use super::incidence;
use super::lists::Lists;
use super::strips::{Outline, Strip, StripShape};
use crate::error::{Result, ensure};
use crate::lanes::simd::prefetch;
use crate::machine::limits;

/// The strips that are worth handing to another thread.
const LEAST_STRIPS: usize = 8;

/// Variables and factors, without names or evidence. Cheap to clone.
#[derive(Clone)]
pub struct Graph {
    arrays: Arrays,
    has_zeros: bool,
    is_binary: bool,
    /// By strip.
    outlines: Arc<[Outline]>,
    incidence: Arc<OnceLock<Lists<u32>>>,
}

impl Graph {
    /// Wraps arrays that a builder made.
    pub(super) fn new(arrays: Arrays, has_zeros: bool) -> Self {
        let outlines = (0..arrays.strip_count()).map(|strip| arrays.outline(strip)).collect();
        Self::outlined(arrays, outlines, has_zeros)
    }

    pub(super) fn outlined(arrays: Arrays, outlines: Arc<[Outline]>, has_zeros: bool) -> Self {
        let is_binary = arrays.is_binary();
        Self { arrays, has_zeros, is_binary, outlines, incidence: Arc::default() }
    }

    pub fn arrays(&self) -> &Arrays {
        &self.arrays
    }

    pub fn variable_count(&self) -> usize {
        self.arrays.cardinalities.len()
    }

    pub fn factor_count(&self) -> usize {
        self.arrays.tables.len()
    }

    pub fn cardinalities(&self) -> &[u32] {
        &self.arrays.cardinalities
    }

    #[inline]
    pub fn cardinality(&self, variable: u32) -> usize {
        self.arrays.cardinalities[variable as usize] as usize
    }

    pub fn variables(&self) -> std::ops::Range<u32> {
        0..self.variable_count() as u32
    }

    /// The number of states, summed over the variables.
    pub fn state_count(&self) -> usize {
        if self.is_binary {
            return 2 * self.variable_count();
        }
        self.cardinalities().iter().map(|&states| states as usize).sum()
    }

    /// The ordered pairs of variables in a scope, summed over the factors. It bounds the edges.
    pub fn scope_pairs(&self) -> f64 {
        let spans = self.arrays.scope_starts.array_windows();
        spans.map(|[start, end]| u64::from(end - start).pow(2)).sum::<u64>() as f64
    }

    /// Where each variable's states start in a list of all states, and at last that list's length.
    pub fn state_starts(&self) -> Vec<usize> {
        let ends = self.cardinalities().iter().scan(0, |end, &states| {
            *end += states as usize;
            Some(*end)
        });
        std::iter::once(0).chain(ends).collect()
    }

    /// The same graph with each log-weight changed, but for those of the factors that are spared.
    pub fn map_weights(
        &self,
        change: impl Fn(f64) -> f64,
        is_spared: impl Fn(Factor<'_>) -> bool,
    ) -> Self {
        let mut values: Vec<f64> = self.arrays.values.iter().map(|&log| change(log)).collect();
        let mut tables = self.arrays.tables.to_vec();
        // Factors share entries, so those that must not change are stored again. Among them are a
        // clause's masks, which are no weights.
        for (offset, factor) in tables.iter_mut().zip(self.factors()) {
            if is_spared(factor) {
                *offset = values.len() as u32 | (factor.offset & CLAUSE);
                values.extend(factor.entries());
            } else if factor.is_clause() {
                *offset = values.len() as u32 | CLAUSE;
                values.extend(factor.log_weights().iter().map(|&log| change(log)));
                values.extend(&factor.entries()[2..]);
            }
        }
        assert!(values.len() <= MAX_ENTRIES, "the changed graph has too many table entries");
        let has_zeros = values.contains(&f64::NEG_INFINITY);
        let arrays = Arrays { values: values.into(), tables: tables.into(), ..self.arrays.clone() };
        Self { arrays, has_zeros, ..self.clone() }
    }

    /// Whether the other graph has these variables and scopes, and so differs at most in weights.
    pub fn has_scopes_of(&self, other: &Self) -> bool {
        let (own, others) = (&self.arrays, &other.arrays);
        *own.cardinalities == *others.cardinalities
            && *own.scope_starts == *others.scope_starts
            && *own.scopes == *others.scopes
    }

    /// Whether a graph with the same scopes has its zeros in the same places.
    pub fn has_zeros_of(&self, other: &Self) -> bool {
        let is_zero = |&log: &f64| log == f64::NEG_INFINITY;
        let are_alike = |(own, others): (Factor<'_>, Factor<'_>)| {
            let [logs, other_logs] = [own.log_weights(), others.log_weights()];
            // A clause's masks follow its weights.
            logs.iter().map(is_zero).eq(other_logs.iter().map(is_zero))
                && own.entries()[logs.len()..] == others.entries()[logs.len()..]
        };
        !(self.has_zeros || other.has_zeros) || self.factors().zip(other.factors()).all(are_alike)
    }

    /// The other graph, with what this one has worked out from its scopes. `None` if those differ.
    pub fn reweighed(&self, other: &Self) -> Option<Self> {
        self.has_scopes_of(other)
            .then(|| Self { incidence: self.incidence.clone(), ..other.clone() })
    }

    /// The same graph, for work that needs its [incidence](Graph::incidence) only for a while. If
    /// that is not built yet, it goes when the last clone of the result does.
    pub fn on_loan(&self) -> Self {
        if self.has_incidence() {
            return self.clone();
        }
        Self { incidence: Arc::default(), ..self.clone() }
    }

    pub fn has_incidence(&self) -> bool {
        self.incidence.get().is_some()
    }

    /// As [`Arrays::pass_over`], for the factors of this many more variables in their own order.
    pub fn pass_over(&self, variables: usize) {
        self.arrays.pass_over(variables * self.factor_count().div_ceil(self.variable_count()));
    }

    /// Whether every variable has two states.
    pub fn is_binary(&self) -> bool {
        self.is_binary
    }

    /// Whether any entry has weight zero.
    pub fn has_zeros(&self) -> bool {
        self.has_zeros
    }

    #[inline]
    pub fn factor(&self, index: u32) -> Factor<'_> {
        let (arrays, index) = (&self.arrays, index as usize);
        let span = arrays.scope_starts[index] as usize..arrays.scope_starts[index + 1] as usize;
        Factor { scope: &arrays.scopes[span], offset: arrays.tables[index], arrays }
    }

    pub fn factors(&self) -> impl ExactSizeIterator<Item = Factor<'_>> + Clone {
        (0..self.factor_count() as u32).map(|index| self.factor(index))
    }

    pub fn outlines(&self) -> &[Outline] {
        &self.outlines
    }

    /// For a pass that is about to read it.
    pub fn strip(&self, number: usize) -> Strip<'_> {
        self.arrays.strip(number, &self.outlines[number])
    }

    pub fn strips(&self) -> impl Iterator<Item = Strip<'_>> {
        (0..self.outlines.len()).map(|number| self.strip(number))
    }

    pub fn par_strips(&self) -> impl IndexedParallelIterator<Item = Strip<'_>> {
        let numbers = (0..self.outlines.len()).into_par_iter().with_min_len(LEAST_STRIPS);
        numbers.map(|number| self.strip(number))
    }

    /// For each variable, the factors that hold it, in increasing order. Built on first use.
    #[inline]
    pub fn incidence(&self) -> &Lists<u32> {
        if let Some(lists) = self.incidence.get() {
            return lists;
        }
        // Built outside the lock: a rayon worker that waits in here may steal a job that asks too.
        let lists = incidence::build(&self.arrays, &self.outlines);
        self.incidence.get_or_init(|| lists)
    }

    #[inline]
    pub fn factors_of(&self, variable: u32) -> impl Iterator<Item = Factor<'_>> + Clone {
        self.incidence()[variable as usize].iter().map(|&index| self.factor(index))
    }

    /// A variable's Markov blanket. A neighbor appears once for each factor shared with it.
    #[inline]
    pub fn neighbors(&self, variable: u32) -> impl Iterator<Item = u32> + Clone {
        let scopes = self.factors_of(variable).flat_map(|factor| factor.scope);
        scopes.copied().filter(move |&other| other != variable)
    }

    /// Up to `most` pairs of variables that share a factor, spread evenly over the factors.
    pub fn some_edges(&self, most: usize) -> Vec<[u32; 2]> {
        let edges = self.factors().flat_map(|factor| factor.scope.array_windows().copied());
        let step = edges.clone().count().div_ceil(most.max(1));
        edges.step_by(step.max(1)).collect()
    }

    /// Every two of the listed variables that share a factor, in increasing order.
    pub fn edges_among(&self, is_listed: &[bool]) -> Result<Vec<[usize; 2]>> {
        limits::reserve(8.0 * self.scope_pairs(), "listing every edge")?;
        let (mut edges, mut blanket) = (Vec::new(), Vec::new());
        for first in (0..self.variable_count()).filter(|&first| is_listed[first]) {
            self.blanket(first as u32, &mut blanket);
            for second in blanket.iter().map(|&second| second as usize) {
                if second > first && is_listed[second] {
                    edges.push([first, second]);
                }
            }
        }
        ensure!(!edges.is_empty(), "no two of the variables share a factor");
        Ok(edges)
    }

    /// Pulls into cache the factors of some variables, and whatever `touch` reads of their
    /// neighbors. Going level by level lets the misses overlap, where a walk from one variable
    /// after another waits for each in turn.
    pub fn warm(&self, variables: &[u32], touch: impl Fn(u32) -> u32) {
        const MOST: usize = 256;
        let (incidence, arrays) = (self.incidence(), &self.arrays);
        let firsts = variables.iter().filter_map(|&v| incidence[v as usize].first());
        let mut sum = firsts.fold(0, |sum, first| sum ^ first);
        let (mut places, mut len) = ([(0, 0); MOST], 0);
        let factors = variables.iter().flat_map(|&v| &incidence[v as usize]);
        for (place, &factor) in places.iter_mut().zip(factors) {
            *place =
                (arrays.scope_starts[factor as usize], arrays.tables[factor as usize] & !CLAUSE);
            len += 1;
        }
        for (start, offset) in &mut places[..len] {
            sum ^= arrays.values[*offset as usize].to_bits() as u32;
            let next = (*start as usize + 1).min(arrays.scopes.len() - 1);
            (*start, *offset) = (arrays.scopes[*start as usize], arrays.scopes[next]);
        }
        for variable in places[..len].iter().flat_map(|&(a, b)| [a, b]) {
            sum ^= touch(variable) ^ arrays.cardinalities[variable as usize];
        }
        std::hint::black_box(sum);
    }

    /// Replaces `blanket` with a variable's distinct neighbors, in increasing order.
    pub fn blanket(&self, variable: u32, blanket: &mut Vec<u32>) {
        blanket.clear();
        for factor in self.factors_of(variable) {
            for &other in factor.scope {
                if other != variable {
                    blanket.push(other);
                }
            }
        }
        blanket.sort_unstable();
        blanket.dedup();
    }

    /// The sum of the factors' logs at a joint state. The same bits on any number of threads.
    pub fn log_weight(&self, state: impl Fn(u32) -> u32 + Sync) -> f64 {
        let (cardinalities, values): (&[u32], &[f64]) = (self.cardinalities(), &self.arrays.values);
        let sum_strip = |Strip { factors, offsets, shape, .. }: Strip<'_>| {
            let mut sum = 0.0;
            match shape {
                StripShape::Unary(variables) => {
                    for (&variable, offset) in variables.iter().zip(offsets) {
                        prefetch(values, *offset as usize + VALUES_AHEAD);
                        sum += values[(offset + state(variable)) as usize];
                    }
                }
                StripShape::Pairs(ends) => {
                    for (&[first, second], offset) in ends.iter().zip(offsets) {
                        let entry = state(first) * cardinalities[second as usize] + state(second);
                        prefetch(values, *offset as usize + VALUES_AHEAD);
                        sum += values[(offset + entry) as usize];
                    }
                }
                StripShape::Mixed => {
                    for index in factors {
                        sum += self.factor(index).log_value(&state);
                    }
                }
            }
            sum
        };
        if self.outlines.len() <= LEAST_STRIPS {
            return self.strips().map(sum_strip).fold(0.0, |total, sum| total + sum);
        }
        self.par_strips().map(sum_strip).collect::<Vec<f64>>().iter().sum()
    }

    /// Replaces `logs` with the unnormalized log conditional of a variable (equation 2.3 of the
    /// Chromatic paper). This is the plain definition that the tuned kernels are held to.
    pub fn conditional(&self, variable: u32, state: impl Fn(u32) -> u32, logs: &mut Vec<f64>) {
        logs.clear();
        logs.resize(self.cardinality(variable), 0.0);
        for factor in self.factors_of(variable) {
            factor.add_conditional(variable, &state, logs);
        }
    }
}

/// Steps `digits` to the next joint state, last digit fastest. False once it wraps around.
#[inline]
pub fn next_state(digits: &mut [u32], radix: impl Fn(usize) -> usize) -> bool {
    for (place, digit) in digits.iter_mut().enumerate().rev() {
        *digit += 1;
        if (*digit as usize) < radix(place) {
            return true;
        }
        *digit = 0;
    }
    false
}

/// Turns log-weights, at least one of them finite, into probabilities.
#[inline]
pub fn normalize_logs(logs: &mut [f64]) {
    let peak = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let mut total = 0.0;
    for log in logs.iter_mut() {
        *log = if *log == peak {
            1.0
        } else if *log - peak < -746.0 {
            // The library would take a slow path to the same answer.
            0.0
        } else {
            (*log - peak).exp()
        };
        total += *log;
    }
    let scale = total.recip();
    for weight in logs.iter_mut() {
        *weight *= scale;
    }
}
