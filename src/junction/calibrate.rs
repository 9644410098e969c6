//! Calibration and backward sampling on a schedule (section 4.2 of the Chromatic paper).
//!
//! A clique multiplies weights when its inputs' ranges prove that no product can underflow, and
//! otherwise adds logs. So zeros stay zeros, nothing else becomes one, and the common case is fast.

use std::ops::Range;

use fearless_simd::{Level, dispatch};
use rand::Rng;
use rayon::prelude::*;

use super::bucket::{Bucket, Operand, Semiring, Storage};
use super::schedule::{Elimination, Input, Origin, Schedule};
use super::table;
use super::weights::{Weights, extent};
use crate::lanes::draw::draw_index;
use crate::lanes::simd;
use crate::machine::pages;
use crate::model::Clause;

/// Products are safe down to 2 to the minus this.
const MAX_DEPTH: f64 = 960.0;
/// Messages are rescaled in pieces of this many entries, in parallel if there are several.
const PIECE: usize = 1 << 14;

/// The messages of one schedule. Its buffers are reused, so a steady run allocates nothing.
pub struct Calibration {
    products: Products,
    messages: Vec<f64>,
    /// The tables that the schedule keeps, and after them room for one that it does not.
    tables: Vec<f64>,
    /// The distribution of each separator, from its parent's turn until its own.
    separators: Vec<Vec<f64>>,
    spare: Vec<Vec<f64>>,
    scratch: [Vec<f64>; 2],
}

/// What each clique multiplies together, given the weights and the states outside the tree.
struct Products {
    level: Level,
    semiring: Semiring,
    /// By clique.
    nodes: Vec<Node>,
    /// The lists that nodes index into.
    biases: Vec<f64>,
    operands: Vec<Operand>,
    clauses: Vec<f64>,
    /// The operands of the clique in hand that go into its bias.
    unary: Vec<Operand>,
}

#[derive(Clone, Default)]
struct Node {
    in_logs: bool,
    first_bias: usize,
    operands: Range<usize>,
    /// The message has a peak of at most 1, and no positive entry under 2 to the minus this.
    depth: f64,
}

/// A calibrated clique.
#[derive(Clone, Copy)]
pub struct CliqueTable<'a> {
    bucket: &'a Bucket<'a>,
    table: &'a [f64],
}

impl CliqueTable<'_> {
    /// Sums the table down to its own variable and one axis of its separator, which changes
    /// fastest.
    pub fn joint_with(self, axis: usize) -> Vec<f64> {
        let Bucket { dims, bias, blocking, .. } = self.bucket;
        let (width, stride) = (dims[axis], dims[axis + 1..].iter().product::<usize>());
        let (mut joint, run) = (vec![0.0; bias.len() * width], stride.min(blocking.row));
        for (index, row) in self.table.chunks(blocking.row).enumerate() {
            let (block, state) = (index / bias.len(), index % bias.len());
            for (entry, run) in (block * blocking.row..).step_by(run).zip(row.chunks(run)) {
                joint[state * width + entry / stride % width] += table::sum(run);
            }
        }
        joint
    }
}

/// Why a pass ended early.
#[derive(Debug, PartialEq, Eq)]
pub enum Halt {
    /// No joint state of the tree's variables has positive weight.
    Infeasible,
    Interrupted,
}

impl Calibration {
    pub fn new(semiring: Semiring) -> Self {
        Self {
            products: Products {
                level: simd::level(),
                semiring,
                nodes: Vec::new(),
                biases: Vec::new(),
                operands: Vec::new(),
                clauses: Vec::new(),
                unary: Vec::new(),
            },
            messages: Vec::new(),
            tables: Vec::new(),
            separators: Vec::new(),
            spare: Vec::new(),
            scratch: Default::default(),
        }
    }

    /// Passes messages from the leaves to the roots, with variables outside the tree at `state`.
    /// `interrupt` is asked before each clique.
    pub fn collect(
        &mut self,
        schedule: &Schedule,
        weights: &Weights,
        state: impl Fn(u32) -> u32,
        interrupt: impl Fn() -> bool,
    ) -> Result<(), Halt> {
        let Self { products, messages, tables, .. } = self;
        grow(messages, schedule.message_entries);
        products.clear(schedule.steps.len());
        dispatch!(products.level, _ => {
            for (clique, step) in schedule.steps.iter().enumerate().rev() {
                if interrupt() {
                    return Err(Halt::Interrupted);
                }
                products.gather(schedule, weights, clique, messages, &state);

                let first = step.kept_table.unwrap_or(schedule.kept_entries);
                let block = first..first + step.states * step.blocking.row;
                if tables.len() < block.end {
                    tables.resize(block.end, 0.0);
                }
                let (earlier, later) = messages.split_at_mut(step.message.start);
                let message = &mut later[..step.message.len()];
                let bucket = products.bucket(schedule, weights, clique, earlier);
                bucket.eliminate(&mut tables[block], message);
                let node = &mut products.nodes[clique];
                node.depth = rescale(products.level, message, node.in_logs)?;
            }
            Ok(())
        })
    }

    /// Gives every variable of the tree a state, roots first, into `states` by clique. `choose`
    /// picks one from its unnormalized weights, given the states so far.
    ///
    /// After max-product, to pick the heaviest is to find the most probable joint state.
    pub fn trace_back(
        &self,
        schedule: &Schedule,
        weights: &Weights,
        states: &mut Vec<u32>,
        conditional: &mut Vec<f64>,
        mut choose: impl FnMut(&[f64]) -> usize,
    ) {
        states.clear();
        for (clique, step) in schedule.steps.iter().enumerate() {
            let separator = schedule.axes[step.axes.clone()].iter();
            let digits = separator.map(|&member| states[member as usize] as usize);
            let bucket = self.products.bucket(schedule, weights, clique, &self.messages);
            bucket.conditional(digits, conditional);
            states.push(choose(conditional) as u32);
        }
    }

    /// Draws every variable of the tree jointly, after sum-product.
    pub fn sample(
        &self,
        schedule: &Schedule,
        weights: &Weights,
        states: &mut Vec<u32>,
        conditional: &mut Vec<f64>,
        rng: &mut impl Rng,
    ) {
        self.trace_back(schedule, weights, states, conditional, |conditional| {
            draw_index(conditional, conditional.iter().sum(), rng)
        });
    }

    /// After sum-product, passes distributions from the roots to the leaves, and reports each
    /// variable's marginal given everything outside the tree, and its clique's table.
    pub fn distribute(
        &mut self,
        schedule: &Schedule,
        weights: &Weights,
        mut report: impl FnMut(u32, &[f64], CliqueTable<'_>),
        interrupt: impl Fn() -> bool,
    ) -> Result<(), Halt> {
        assert!(matches!(self.products.semiring, Semiring::SumProduct));
        let Self { products, messages, tables, separators, spare, scratch: [sums, marginal] } =
            self;
        separators.resize(separators.len().max(schedule.steps.len()), Vec::new());
        let kept = schedule.kept_entries;
        let others = schedule.steps.iter().filter(|step| step.kept_table.is_none());
        let largest = others.map(Elimination::table_entries).max().unwrap_or(0);
        if tables.len() < kept + largest {
            let small = std::mem::replace(tables, pages::zeroed(kept + largest));
            tables[..kept].copy_from_slice(&small[..kept]);
        }

        dispatch!(products.level, _ => {
            for (clique, step) in schedule.steps.iter().enumerate() {
                if interrupt() {
                    separators.clear();
                    return Err(Halt::Interrupted);
                }
                let bucket = products.bucket(schedule, weights, clique, messages);
                let table = &mut tables[step.kept_table.unwrap_or(kept)..][..step.table_entries()];
                let own = std::mem::take(&mut separators[clique]);
                let is_root = step.axes.is_empty();
                let separator = if is_root { &[1.0] } else { &own[..step.message.len()] };
                bucket.calibrate(table, step.kept_table.is_some(), separator, sums);
                if !is_root {
                    spare.push(own);
                }
                marginal.resize(step.states, 0.0);
                bucket.marginal(table, marginal);
                report(step.variable, marginal, CliqueTable { bucket: &bucket, table });

                for input in &schedule.inputs[step.inputs.clone()] {
                    let Origin::Message(child) = input.origin else { continue };
                    let len = schedule.steps[child as usize].message.len();
                    let mut buffer = spare.pop().unwrap_or_default();
                    grow(&mut buffer, len);
                    if input.is_bias {
                        buffer[..len].copy_from_slice(marginal);
                    } else {
                        bucket.project(table, &input.access, &mut buffer[..len]);
                    }
                    separators[child as usize] = buffer;
                }
            }
            Ok(())
        })
    }

    /// Frees what only [`Calibration::distribute`] needs. The tree can still be sampled.
    pub fn shrink(&mut self) {
        (self.tables, self.separators, self.spare) = Default::default();
    }
}

impl Products {
    fn clear(&mut self, cliques: usize) {
        self.nodes.clear();
        self.nodes.resize(cliques, Node::default());
        self.biases.clear();
        self.operands.clear();
        self.clauses.clear();
    }

    /// Finds the entries of a clique's inputs, and decides between weights and logs.
    #[inline(always)]
    fn gather(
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
    fn bucket<'a>(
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

/// Makes a buffer at least `len` long, without keeping or writing its content.
#[inline]
fn grow(buffer: &mut Vec<f64>, len: usize) {
    if buffer.len() < len {
        *buffer = Vec::new();
        *buffer = pages::zeroed(len + len / 4);
    }
}

#[inline(always)]
fn map(entries: &mut [f64], change: impl Fn(f64) -> f64 + Sync) {
    let piece = |piece: &mut [f64]| piece.iter_mut().for_each(|entry| *entry = change(*entry));
    if entries.len() <= PIECE {
        piece(entries)
    } else {
        entries.par_chunks_mut(PIECE).for_each(piece)
    }
}

/// Scales a message to a peak of about 1, and returns its depth.
#[inline(always)]
fn rescale(level: Level, message: &mut [f64], in_logs: bool) -> Result<f64, Halt> {
    if in_logs {
        let (peak, depth) = extent(message);
        map(message, |log| log - peak);
        return if peak.is_finite() { Ok(depth) } else { Err(Halt::Infeasible) };
    }
    let (low, high) = if message.len() <= PIECE {
        table::bounds(message)
    } else {
        let pieces =
            message.par_chunks(PIECE).map(|piece| dispatch!(level, _ => table::bounds(piece)));
        pieces.reduce(|| (u64::MAX, 0), |a, b| (a.0.min(b.0), a.1.max(b.1)))
    };
    if high == 0 {
        return Err(Halt::Infeasible);
    }
    // A power of two, made from the peak's exponent, so that no digit is lost.
    let (low, high) = (low >> 52, high >> 52);
    let scale = f64::from_bits((2045 - high) << 52);
    map(message, |weight| weight * scale);
    Ok((high - low + 1) as f64)
}
