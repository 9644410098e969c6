//! The inputs of each clique in one calibration, and the form in which they are combined.
//!
//! A clique multiplies weights when its inputs' ranges prove that no product can underflow, and
//! otherwise adds logs. So zeros stay zeros, nothing else becomes one, and the common case is fast.

use std::ops::Range;

use fearless_simd::Level;

use super::bucket::{Bucket, Operand, Semiring, Storage};
use super::schedule::{Input, Origin, Schedule};
use super::table::map;
use super::weights::Weights;
use crate::lanes::simd;
use crate::model::Clause;

/// Products are safe down to 2 to the minus this.
const MAX_DEPTH: f64 = 960.0;

/// What each clique multiplies together, given the weights and the states outside the tree.
pub struct Products {
    pub level: Level,
    pub semiring: Semiring,
    /// By clique.
    pub nodes: Vec<Node>,
    /// The lists that nodes index into.
    biases: Vec<f64>,
    operands: Vec<Operand>,
    clauses: Vec<f64>,
    /// The operands of the clique in hand that go into its bias.
    unary: Vec<Operand>,
}

#[derive(Clone, Default)]
pub struct Node {
    in_logs: bool,
    first_bias: usize,
    operands: Range<usize>,
    /// The positive entries of the message lie within this many bits of each other, and of 1.
    pub depth: f64,
}

impl Products {
    pub fn new(semiring: Semiring) -> Self {
        Self {
            level: simd::level(),
            semiring,
            nodes: Vec::new(),
            biases: Vec::new(),
            operands: Vec::new(),
            clauses: Vec::new(),
            unary: Vec::new(),
        }
    }

    pub fn clear(&mut self, cliques: usize) {
        self.nodes.clear();
        self.nodes.resize(cliques, Node::default());
        self.biases.clear();
        self.operands.clear();
        self.clauses.clear();
    }

    /// Finds the entries of a clique's inputs, and decides between weights and logs.
    #[inline(always)]
    pub fn gather(
        &mut self,
        schedule: &Schedule,
        weights: &Weights,
        clique: usize,
        messages: &mut [f64],
        state: impl Fn(u32) -> u32,
    ) {
        let step = &schedule.steps[clique];
        let inputs = &schedule.inputs[step.inputs.clone()];
        let (first_operand, first_clause) = (self.operands.len(), self.clauses.len());
        let (mut depth, mut has_child_in_logs) = (0.0, false);
        self.unary.clear();
        for input in inputs {
            let outside =
                &schedule.outside[input.outside.start as usize..input.outside.end as usize];
            let (storage, start) = match input.origin {
                Origin::Table(factor) => {
                    let table = weights.tables[factor as usize];
                    let offset = |&(variable, stride): &(u32, u32)| stride * state(variable);
                    depth += table.depth;
                    (
                        Storage::Weights,
                        table.start + outside.iter().map(offset).sum::<u32>() as usize,
                    )
                }
                Origin::Clause(factor) => {
                    let (table, start) = (weights.tables[factor as usize], self.clauses.len());
                    let clause = weights.graph.factor(factor).clause().expect("it is a clause");
                    let logs = &weights.in_form(true)[table.start..][..2];
                    if !self.push_clause(clause, logs, outside, &state) {
                        continue;
                    }
                    depth += table.depth;
                    (Storage::Clauses, start)
                }
                Origin::Message(child) => {
                    depth += self.nodes[child as usize].depth;
                    has_child_in_logs |= self.nodes[child as usize].in_logs;
                    (Storage::Messages, schedule.steps[child as usize].message.start)
                }
            };
            let operand = Operand { storage, start, access: input.access };
            if input.is_bias { self.unary.push(operand) } else { self.operands.push(operand) }
        }

        let in_logs = depth > MAX_DEPTH;
        if !in_logs {
            for log in &mut self.clauses[first_clause..] {
                *log = log.exp();
            }
        }
        if in_logs || has_child_in_logs {
            self.convert_messages(schedule, inputs, in_logs, messages);
        }

        let first_bias = self.biases.len();
        self.biases.resize(first_bias + step.states, if in_logs { 0.0 } else { 1.0 });
        let biases = &mut self.biases[first_bias..];
        let storages = [weights.in_form(in_logs), messages, &self.clauses];
        for operand in &self.unary {
            let data = storages[operand.storage as usize];
            for (state, bias) in biases.iter_mut().enumerate() {
                let entry = data[operand.start + state * operand.access.step()];
                *bias = if in_logs { *bias + entry } else { *bias * entry };
            }
        }
        let operands = first_operand..self.operands.len();
        self.nodes[clique] = Node { in_logs, first_bias, operands, depth: 0.0 };
    }

    /// Brings the children's messages into the form in which their parent works.
    fn convert_messages(
        &self,
        schedule: &Schedule,
        inputs: &[Input],
        in_logs: bool,
        messages: &mut [f64],
    ) {
        for input in inputs {
            if let Origin::Message(child) = input.origin
                && self.nodes[child as usize].in_logs != in_logs
            {
                let message = &mut messages[schedule.steps[child as usize].message.clone()];
                map(message, if in_logs { f64::ln } else { f64::exp });
            }
        }
    }

    /// Writes a clause as a table of logs over its variables in the tree, unless one of those
    /// `outside` satisfies it. `logs` are its scaled log-weights.
    fn push_clause(
        &mut self,
        clause: Clause<'_>,
        logs: &[f64],
        outside: &[(u32, u32)],
        state: impl Fn(u32) -> u32,
    ) -> bool {
        let start = self.clauses.len();
        self.clauses.push(logs[1]);
        let mut outside = outside.iter().peekable();
        for (variable, mask) in clause.literals() {
            if outside.next_if(|next| next.0 == variable).is_some() {
                if !mask.fails(state(variable)) {
                    self.clauses.truncate(start);
                    return false;
                }
                continue;
            }
            // The new variable changes slowest: the table so far where it fails, and satisfied
            // elsewhere.
            let len = self.clauses.len() - start;
            for _ in 1..mask.0.len() {
                self.clauses.extend_from_within(start..start + len);
            }
            for (state, slice) in (0..).zip(self.clauses[start..].chunks_mut(len)) {
                if !mask.fails(state) {
                    slice.fill(logs[0]);
                }
            }
        }
        true
    }

    #[inline(always)]
    pub fn bucket<'a>(
        &'a self,
        schedule: &'a Schedule,
        weights: &'a Weights,
        clique: usize,
        messages: &'a [f64],
    ) -> Bucket<'a> {
        let (step, node) = (&schedule.steps[clique], &self.nodes[clique]);
        Bucket {
            level: self.level,
            semiring: self.semiring,
            in_logs: node.in_logs,
            bias: &self.biases[node.first_bias..][..step.states],
            inputs: &self.operands[node.operands.clone()],
            dims: &schedule.dims[step.axes.clone()],
            blocking: step.blocking,
            strides: &schedule.strides,
            offsets: &schedule.patterns.offsets,
            storages: [weights.in_form(node.in_logs), messages, &self.clauses],
        }
    }
}
