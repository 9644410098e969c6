//! The double-precision kernel, a variable at a time: for hubs, whose sums are long; for extreme
//! weights; for long clauses; and for variables with over 256 states and their neighbors.

use std::f64::consts::{LN_2, LOG2_E};

use super::access::Kernel;
use super::scratch::Scratch;
use crate::chain::add_binary;
use crate::chromatic::compile::shard::Run;
use crate::chromatic::compile::terms::{ClauseTerm, Literal, Pair, Site, TableTerm};
use crate::lanes::draw::{draw_index_at, stream_from};
use crate::model::normalize_logs;

impl<S> Kernel<'_, S> {
    /// `conditional` is called for one variable after another, as [`Kernel::conditional`] is.
    #[inline(never)]
    pub(super) fn precise(
        &self,
        run: &Run,
        mut sums: Option<&mut [f32]>,
        scratch: &mut Scratch,
        mut conditional: impl FnMut(u32, &mut Vec<f64>),
    ) -> f64 {
        let Scratch { random, logs, probabilities, .. } = scratch;
        let mut change = 0.0;
        let groups = &self.plan.layout.groups[run.groups.clone()];
        for (group, [high, low]) in groups.iter().zip(random.as_chunks().0) {
            let mut sums = sums.as_mut().and_then(|all| all.split_off_mut(..group.entries()));
            for (lane, &variable) in group.variables().iter().enumerate() {
                conditional(group.states, logs);
                probabilities.clone_from(logs);
                normalize_logs(probabilities);

                let bits = u64::from(high.0[lane]) << 21 | u64::from(low.0[lane] >> 11);
                let uniform = (bits + 1) as f64 / (1u64 << 53) as f64;
                let new = draw_index_at(probabilities, 1.0, uniform, || stream_from(low));
                let position = self.plan.layout.position(variable);
                change += logs[new] - logs[self.states.get(position) as usize];
                self.states.set(position, new as u32);

                let Some(sums) = &mut sums else { continue };
                if let [zero, one] = probabilities[..] {
                    add_binary(&mut sums[lane], [zero as f32, one as f32]);
                } else {
                    for (row, &probability) in probabilities.iter().enumerate() {
                        sums[row * group.width() + lane] += probability as f32;
                    }
                }
            }
        }
        change * LOG2_E
    }

    /// Writes what the site of a hub's piece adds to each state's log-weight.
    #[inline(never)]
    pub fn sum_piece(&self, site: usize, logs: &mut [f64], scratch: &mut Scratch) {
        self.conditional(&self.shard.sites[site], logs.len() as u32, &mut scratch.logs);
        logs.copy_from_slice(&scratch.logs);
    }

    /// Replaces `logs` with a variable's unnormalized conditional, in natural logs.
    #[inline(always)]
    pub(super) fn conditional(&self, site: &Site, states: u32, logs: &mut Vec<f64>) {
        let terms = &self.shard.terms;
        let (biases, pairs) =
            (&terms.biases[site.biases.clone()], &terms.pairs[site.pairs.clone()]);
        logs.clear();
        if states == 2 {
            let odds = (biases[0] + self.dot(pairs)) * LN_2;
            logs.extend([(-odds).min(0.0), odds.min(0.0)]);
        } else {
            logs.extend(biases.iter().map(|bias| bias * LN_2));
            for pair in pairs {
                logs[self.states.get(pair.neighbor) as usize] += pair.weight * LN_2;
            }
        }
        let values: &[f64] = &self.plan.values;
        let first_entry = |table: &TableTerm| {
            let digits = terms.digits[table.digits.clone()].iter();
            let row: u32 = digits.map(|digit| digit.stride * self.states.get(digit.neighbor)).sum();
            table.offset + row as usize
        };
        let tables = &terms.tables[site.tables.clone()];
        if let [zero, one] = &mut logs[..] {
            // These two stay in registers.
            let mut sums = [*zero, *one];
            for table in tables {
                let first = first_entry(table);
                sums = [sums[0] + values[first], sums[1] + values[first + table.step]];
            }
            [*zero, *one] = sums;
        } else {
            for table in tables {
                let first = first_entry(table);
                for (state, log) in logs.iter_mut().enumerate() {
                    *log += values[first + state * table.step];
                }
            }
        }
        for clause in &terms.clauses[site.clauses.clone()] {
            self.add_clause(clause, logs);
        }
    }

    /// A clause matters only if all its other literals fail, so reading stops at the first that
    /// holds.
    #[inline]
    fn add_clause(&self, clause: &ClauseTerm, logs: &mut [f64]) {
        let values: &[f64] = &self.plan.values;
        let literals = &self.shard.terms.literals[clause.literals.clone()];
        let fails = |literal: &Literal| {
            values[(literal.mask + self.states.get(literal.position)) as usize] != 0.0
        };
        if literals[..clause.own].iter().all(fails) && literals[clause.own + 1..].iter().all(fails)
        {
            for (log, &mask) in logs.iter_mut().zip(&values[literals[clause.own].mask as usize..]) {
                *log += if mask != 0.0 { clause.violated } else { clause.satisfied };
            }
        }
    }

    /// Σ weight × state over binary neighbors, in four independent sums.
    #[inline]
    fn dot(&self, pairs: &[Pair]) -> f64 {
        let term = |pair: &Pair| pair.weight * f64::from(self.states.get(pair.neighbor));
        let (quads, rest) = pairs.as_chunks::<4>();
        let mut sums = [0.0; 4];
        for quad in quads {
            for (sum, pair) in sums.iter_mut().zip(quad) {
                *sum += term(pair);
            }
        }
        sums.iter().sum::<f64>() + rest.iter().map(term).sum::<f64>()
    }
}
