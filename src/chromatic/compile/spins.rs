//! A short cut from factors to lanes, for the commonest group: binary variables with a few binary
//! neighbors each. It gives what [`super::terms`] and [`super::code`] would, in half the time.

use std::f64::consts::LOG2_E;

use super::terms::{MAX_MAGNITUDE, Source};
use crate::lanes::simd::prefetch;
use crate::lanes::{LANES, Vector};
use crate::model::{Arrays, CLAUSE, MAX_ENTRIES};

const MOST_PAIRS: usize = 8;
/// How far ahead a model is asked for. In its own order, later groups read what comes next.
const FACTORS_AHEAD: usize = 256;
const VALUES_AHEAD: usize = 2 * FACTORS_AHEAD;

/// It is reused from group to group.
#[derive(Default)]
pub struct SpinLanes {
    pub biases: Vector,
    pub pairs: usize,
    /// By pair: each lane's neighbor, and its weight.
    pub bytes: [Vector; MOST_PAIRS],
    pub weights: [Vector; MOST_PAIRS],
    /// By pair and lane: the neighbor's number.
    neighbors: [[u32; LANES]; MOST_PAIRS],
    /// By lane.
    counts: [usize; LANES],
}

impl SpinLanes {
    /// For a group of a graph whose variables are all binary. `None` if anything about it is out of
    /// the ordinary.
    pub fn read(&mut self, source: &Source<'_>, variables: &[u32]) -> Option<&Self> {
        self.biases = Vector::ZERO;
        self.counts = [0; LANES];
        self.read_factors(source, variables)?;
        self.pairs = self.counts.into_iter().max()?;
        if !self.is_in_order(source) {
            self.sort(source);
        }
        let (mut is_proper, positions) = (true, &source.layout.positions);
        for slot in 0..self.pairs {
            for lane in 0..LANES {
                if slot < self.counts[lane] {
                    self.bytes[slot].0[lane] = positions.of(self.neighbors[slot][lane]).0;
                } else {
                    (self.bytes[slot].0[lane], self.weights[slot].0[lane]) = (0, 0);
                }
            }
            let (first, len) = (source.own_bytes.start as u32, source.own_bytes.len() as u32);
            for byte in self.bytes[slot].0 {
                is_proper &= byte.wrapping_sub(first) >= len;
            }
        }
        is_proper.then_some(self)
    }

    #[inline(never)]
    fn read_factors(&mut self, source: &Source<'_>, variables: &[u32]) -> Option<()> {
        let Arrays { scope_starts, scopes, tables, values, .. } = source.graph.arrays();
        let (scope_starts, scopes, tables, values) =
            (&**scope_starts, &**scopes, &**tables, &**values);
        for (lane, &variable) in (0..LANES).zip(variables) {
            let (mut log_odds, mut pull, mut pairs) = (0.0, 0.0, 0);
            for &factor in &source.graph.incidence()[variable as usize] {
                // SAFETY: in a graph, every factor has its offset and its span of the scopes.
                let (offset, scope) = unsafe {
                    let start = |factor: usize| *scope_starts.get_unchecked(factor) as usize;
                    let span = start(factor as usize)..start(factor as usize + 1);
                    (*tables.get_unchecked(factor as usize), scopes.get_unchecked(span))
                };
                // A clause's mark puts it out of range.
                const { assert!(CLAUSE as usize > MAX_ENTRIES) };
                let table = offset as usize;
                let [first, second] = *scope else {
                    let ([_], &[zero, one]) = (scope, values.get(table..table + 2)?) else {
                        return None;
                    };
                    log_odds += one - zero;
                    continue;
                };
                let &[both_zero, second_one, first_one, both_one] = values.get(table..table + 4)?
                else {
                    return None;
                };
                prefetch(values, table + VALUES_AHEAD);
                prefetch(tables, factor as usize + FACTORS_AHEAD);
                let weight = ((both_one - first_one) - (second_one - both_zero)) * LOG2_E;
                log_odds += if first == variable { first_one } else { second_one } - both_zero;
                pull += weight.abs();
                self.neighbors.get_mut(pairs)?[lane] = first ^ second ^ variable;
                self.weights[pairs].0[lane] = (weight as f32).to_bits();
                pairs += 1;
            }
            // A zero makes the pull infinite, or no number.
            if pull > MAX_MAGNITUDE || pull.is_nan() {
                return None;
            }
            self.biases.0[lane] = ((log_odds * LOG2_E) as f32).to_bits();
            self.counts[lane] = pairs;
        }
        Some(())
    }

    /// A quick test, which may say no for lanes that are in order.
    fn is_in_order(&self, source: &Source<'_>) -> bool {
        let mut is_rising = source.order.is_natural();
        for [earlier, later] in self.neighbors[..self.pairs].array_windows() {
            for lane in 0..LANES {
                is_rising &= earlier[lane] < later[lane];
            }
        }
        is_rising
    }

    /// In the order of the neighbors, a slot looks the same way all over a lattice.
    fn sort(&mut self, source: &Source<'_>) {
        for lane in 0..LANES {
            let mut pairs = [(0, 0, 0); MOST_PAIRS];
            let pairs = &mut pairs[..self.counts[lane]];
            for (slot, pair) in pairs.iter_mut().enumerate() {
                let neighbor = self.neighbors[slot][lane];
                *pair = (source.order.rank(neighbor), neighbor, self.weights[slot].0[lane]);
            }
            pairs.sort_by_key(|pair| pair.0);
            for (slot, &(_, neighbor, weight)) in pairs.iter().enumerate() {
                (self.neighbors[slot][lane], self.weights[slot].0[lane]) = (neighbor, weight);
            }
        }
    }
}
