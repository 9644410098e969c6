//! What zeros do to single-site moves.
//!
//! A *wall* is where they leave one factor's states in pieces that no such move joins. Several
//! factors can do that together, though none does alone. So a proof goes the other way. A state is
//! *safe* if a variable can go to it whatever the others do. Variables are sent to safe states one
//! after another, and each may make states of others safe. If all get there, every state of
//! positive weight leads to the same one. Those that do not are in *knots*.

use std::collections::VecDeque;

use petgraph::unionfind::UnionFind;

use super::factor::{Factor, Mask};
use super::graph::Graph;
use super::lists::Lists;

/// The search for safe states reads each factor with zeros about this many times at the most.
const PASSES: usize = 64;

/// Variables that zeros may tie together. Moves that can redraw each knot whole, along with
/// single-site moves, reach every state.
#[derive(Default)]
pub struct Knots {
    pub variables: Lists<u32>,
    /// By knot: whether one of its factors has a wall.
    pub has_wall: Vec<bool>,
}

impl Graph {
    pub fn knots(&self) -> Knots {
        let mut knots = Knots::default();
        if !self.has_zeros() {
            return knots;
        }
        let is_hard: Vec<bool> = self.factors().map(|factor| factor.has_zeros()).collect();
        let hard_factors = |variable: u32| {
            let own = self.incidence()[variable as usize].iter();
            own.copied().filter(|&index| is_hard[index as usize])
        };
        let mut is_open = self.without_safe_states(hard_factors);
        let mut is_read = vec![false; self.factor_count()];
        for first in self.variables() {
            if !std::mem::take(&mut is_open[first as usize]) {
                continue;
            }
            let (mut knot, mut next, mut is_walled) = (vec![first], 0, false);
            while let Some(&variable) = knot.get(next) {
                next += 1;
                for index in hard_factors(variable) {
                    if std::mem::replace(&mut is_read[index as usize], true) {
                        continue;
                    }
                    is_walled = is_walled || has_wall(self.factor(index));
                    for &other in self.factor(index).scope {
                        if std::mem::take(&mut is_open[other as usize]) {
                            knot.push(other);
                        }
                    }
                }
            }
            // One variable is a move by itself.
            if knot.len() > 1 {
                knots.variables.push(knot);
                knots.has_wall.push(is_walled);
            }
        }
        knots
    }

    /// By variable: whether no safe state was found for it.
    fn without_safe_states<I: Iterator<Item = u32>>(
        &self,
        hard_factors: impl Fn(u32) -> I,
    ) -> Vec<bool> {
        let effort_on = |index: u32| self.factor(index).entries().len();
        let once: usize = self.variables().flat_map(&hard_factors).map(effort_on).sum();
        let mut effort = PASSES * once;
        let mut sent: Vec<Option<u32>> = vec![None; self.variable_count()];
        let mut queue: VecDeque<u32> = self.variables().collect();
        let mut is_queued = vec![true; self.variable_count()];
        let mut is_safe = Vec::new();
        while let Some(variable) = queue.pop_front()
            && (effort > 0 || hard_factors(variable).next().is_none())
        {
            is_queued[variable as usize] = false;
            is_safe.clear();
            is_safe.resize(self.cardinality(variable), true);
            for index in hard_factors(variable) {
                effort = effort.saturating_sub(effort_on(index));
                strike_unsafe_states(self.factor(index), variable, &sent, &mut is_safe);
                if !is_safe.contains(&true) {
                    break;
                }
            }
            let Some(state) = is_safe.iter().position(|&is_safe| is_safe) else { continue };
            sent[variable as usize] = Some(state as u32);
            for &other in hard_factors(variable).flat_map(|index| self.factor(index).scope) {
                if sent[other as usize].is_none() && !is_queued[other as usize] {
                    is_queued[other as usize] = true;
                    queue.push_back(other);
                }
            }
        }
        sent.iter().map(Option::is_none).collect()
    }
}

/// Clears the states of a variable to which it cannot always go, as far as this factor says, while
/// the variables that were `sent` to a state are there.
fn strike_unsafe_states(
    factor: Factor<'_>,
    variable: u32,
    sent: &[Option<u32>],
    is_safe: &mut [bool],
) {
    if let Some(clause) = factor.clause() {
        let must_hold = clause.satisfied.is_finite();
        let holds = |(other, mask): (u32, Mask<'_>)| {
            sent[other as usize].is_some_and(|state| !mask.fails(state))
        };
        if must_hold && clause.literals().any(holds) {
            return;
        }
        let (_, own) =
            clause.literals().find(|literal| literal.0 == variable).expect("in the scope");
        for (state, is_safe) in (0..).zip(is_safe) {
            *is_safe &= own.fails(state) != must_hold;
        }
        return;
    }
    let table = factor.table();
    let (_, step) = factor.strides().find(|axis| axis.0 == variable).expect("in the scope");
    let is_possible = |entry: usize| {
        let mut axes = factor.strides().zip(factor.cardinalities().rev());
        axes.all(|((other, stride), states)| {
            sent[other as usize].is_none_or(|state| entry / stride % states == state as usize)
        })
    };
    for block in (0..table.len()).step_by(step * is_safe.len()) {
        for first in block..block + step {
            let row = table[first..].iter().step_by(step).take(is_safe.len());
            if row.clone().any(|log| log.is_finite()) && is_possible(first) {
                for (is_safe, log) in is_safe.iter_mut().zip(row) {
                    *is_safe &= log.is_finite();
                }
            }
        }
    }
}

fn has_wall(factor: Factor<'_>) -> bool {
    // A clause rules out one block of states, or all but one, and that leaves the rest connected.
    if factor.is_clause() || !factor.has_zeros() {
        return false;
    }
    let mut pieces = UnionFind::<usize>::new(factor.table().len());
    for entry in allowed_entries(factor) {
        for other in nearest_allowed_before(factor, entry) {
            pieces.union(entry, other);
        }
    }
    allowed_entries(factor).filter(|&entry| pieces.find(entry) == entry).count() > 1
}

fn allowed_entries(factor: Factor<'_>) -> impl Iterator<Item = usize> {
    let table = factor.table();
    (0..table.len()).filter(|&entry| table[entry].is_finite())
}

/// For each variable, the nearest allowed entry that differs only by a lower state of it. These
/// links join all the allowed entries that are one move apart.
fn nearest_allowed_before(factor: Factor<'_>, entry: usize) -> impl Iterator<Item = usize> {
    let table = factor.table();
    let axes = factor.strides().zip(factor.cardinalities().rev());
    axes.filter_map(move |((_, stride), states)| {
        let state = entry / stride % states;
        (1..=state).map(|steps| entry - steps * stride).find(|&other| table[other].is_finite())
    })
}
