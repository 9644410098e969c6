//! Calibration and backward sampling on a junction tree (section 4.2 of the Chromatic paper).
//!
//! A clique multiplies weights when its inputs' ranges prove that no product can underflow, and
//! otherwise adds logs. So zeros stay zeros, nothing else becomes one, and the common case is fast.

use std::ops::Range;

use fearless_simd::{Level, dispatch};
use rand::Rng;
use rayon::prelude::*;

use super::bucket::{Blocking, Bucket, Input, Storage};
use super::cliques::Cliques;
use super::table::{self, Pattern};
use super::weights::{Weights, extent};
use crate::lanes::{random, simd};
use crate::machine::pages;
use crate::model::Clause;

/// Products are safe down to 2 to the minus this.
const MAX_DEPTH: f64 = 960.0;
/// Tables are kept for the second pass until they add up to this many entries.
const KEPT_ENTRIES: usize = 1 << 20;
/// Messages are rescaled in pieces of this many entries, in parallel if there are several.
const PIECE: usize = 1 << 14;

/// The messages of one tree. Its buffers are reused, so a steady run allocates nothing.
pub struct Calibration {
    level: Level,
    nodes: Vec<Node>,
    lists: Shared,
    messages: Vec<f64>,
    /// The tables that were kept, and after them room for one that was not.
    tables: Vec<f64>,
    kept: usize,
    /// The distribution of each separator, from its parent's turn until its own.
    separators: Vec<Vec<f64>>,
    spare: Vec<Vec<f64>>,
    scratch: [Vec<f64>; 2],
}

/// The lists that nodes and inputs index into.
#[derive(Default)]
struct Shared {
    biases: Vec<f64>,
    inputs: Vec<Input>,
    dims: Vec<usize>,
    strides: Vec<usize>,
    offsets: Vec<u32>,
    clauses: Vec<f64>,
}

#[derive(Clone, Default)]
struct Node {
    first_child: Option<u32>,
    next_sibling: Option<u32>,
    in_logs: bool,
    shape: Blocking,
    bias: Range<usize>,
    inputs: Range<usize>,
    dims: Range<usize>,
    message: Range<usize>,
    /// The message has a peak of at most 1, and no positive entry under 2 to the minus this.
    depth: f64,
    table: Option<usize>,
}

/// No joint state of the tree's variables has positive weight.
#[derive(Debug)]
pub struct Infeasible;

impl Default for Calibration {
    fn default() -> Self {
        Self {
            level: simd::level(),
            nodes: Vec::new(),
            lists: Shared::default(),
            messages: Vec::new(),
            tables: Vec::new(),
            kept: 0,
            separators: Vec::new(),
            spare: Vec::new(),
            scratch: Default::default(),
        }
    }
}

impl Calibration {
    /// Passes messages from the leaves to the roots, with variables outside the tree at `state`.
    pub fn collect(
        &mut self,
        weights: &Weights,
        cliques: &Cliques,
        state: impl Fn(u32) -> u32,
    ) -> Result<(), Infeasible> {
        let size = |clique| cliques.states_of(&weights.graph, cliques.separator(clique)) as usize;
        grow(&mut self.messages, (0..cliques.len()).map(size).sum());
        self.nodes.clear();
        self.nodes.resize(cliques.len(), Node::default());
        self.lists.clear();
        self.kept = 0;
        let mut used = 0;
        dispatch!(self.level, _ => {
            for clique in (0..cliques.len()).rev() {
                self.gather(weights, cliques, clique, &state);
                used = self.eliminate(weights, clique, used)?;
                if let Some(&parent) = cliques.separator(clique).first() {
                    let sibling = self.nodes[parent as usize].first_child.replace(clique as u32);
                    self.nodes[clique].next_sibling = sibling;
                }
            }
            Ok(())
        })
    }

    /// Lists a clique's inputs, and decides between weights and logs.
    #[inline(always)]
    fn gather(
        &mut self,
        weights: &Weights,
        cliques: &Cliques,
        clique: usize,
        state: impl Fn(u32) -> u32,
    ) {
        let Self { lists, nodes, messages, .. } = self;
        let (graph, separator) = (&weights.graph, cliques.separator(clique));
        let states_at = |member: u32| graph.cardinality(cliques.variables()[member as usize]);
        let axis_of = |member: u32| separator.iter().position(|&other| other == member);
        let (first_input, first_dim) = (lists.inputs.len(), lists.dims.len());
        lists.dims.extend(separator.iter().map(|&member| states_at(member)));
        let (mut depth, first_clause) = (0.0, lists.clauses.len());

        'factors: for &index in &graph.incidence()[cliques.variables()[clique] as usize] {
            let table = weights.tables[index as usize];
            if let Some(clause) = graph.factor(index).clause() {
                let logs = &weights.in_form(true)[table.start..][..2];
                if lists.push_clause(clause, logs, cliques, clique, &state) {
                    depth += table.depth;
                }
                continue;
            }
            let mut input = lists.blank_input(table.start, separator.len());
            for (variable, stride) in graph.factor(index).strides() {
                match cliques.place(variable) {
                    None => input.start += stride * state(variable) as usize,
                    Some(member) if member as usize == clique => input.step = stride,
                    Some(member) => match axis_of(member) {
                        Some(axis) => lists.strides[input.strides + axis] = stride,
                        // A variable that is eliminated earlier has taken this factor.
                        None => {
                            lists.strides.truncate(input.strides);
                            continue 'factors;
                        }
                    },
                }
            }
            depth += table.depth;
            lists.inputs.push(input);
        }
        let mut next_child = nodes[clique].first_child;
        while let Some(child) = next_child {
            let node = &nodes[child as usize];
            let mut input = lists.blank_input(node.message.start, separator.len());
            (input.child, input.store, input.step) = (Some(child), Storage::Messages, 1);
            for &member in cliques.separator(child as usize)[1..].iter().rev() {
                let axis = axis_of(member).expect("the running intersection property");
                lists.strides[input.strides + axis] = input.step;
                input.step *= lists.dims[first_dim + axis];
            }
            depth += node.depth;
            lists.inputs.push(input);
            next_child = node.next_sibling;
        }

        let in_logs = depth > MAX_DEPTH;
        lists.clauses[first_clause..]
            .iter_mut()
            .filter(|_| !in_logs)
            .for_each(|log| *log = log.exp());
        let (first_bias, shape) = (lists.biases.len(), Blocking::new(&lists.dims[first_dim..]));
        lists.biases.resize(first_bias + states_at(clique as u32), if in_logs { 0.0 } else { 1.0 });
        let mut end = first_input;
        for index in first_input..lists.inputs.len() {
            let mut input = lists.inputs[index];
            if let Some(child) = input.child.map(|child| &nodes[child as usize])
                && child.in_logs != in_logs
            {
                map(&mut messages[child.message.clone()], if in_logs { f64::ln } else { f64::exp });
            }
            let strides = &lists.strides[input.strides..][..separator.len()];
            if strides.iter().any(|&stride| stride > 0) {
                let dims = &lists.dims[first_dim + shape.outer_axes..];
                input.pattern =
                    Pattern::new(dims, &strides[shape.outer_axes..], &mut lists.offsets);
                lists.inputs[end] = input;
                end += 1;
            } else {
                let data =
                    [weights.in_form(in_logs), messages, &lists.clauses][input.store as usize];
                for (state, bias) in lists.biases[first_bias..].iter_mut().enumerate() {
                    let entry = data[input.start + state * input.step];
                    *bias = if in_logs { *bias + entry } else { *bias * entry };
                }
            }
        }
        lists.inputs.truncate(end);

        let node = &mut nodes[clique];
        (node.in_logs, node.shape, node.inputs) = (in_logs, shape, first_input..end);
        (node.bias, node.dims) = (first_bias..lists.biases.len(), first_dim..lists.dims.len());
    }

    /// Writes a clique's message after the `used` entries of earlier ones, and returns its end.
    #[inline(always)]
    fn eliminate(
        &mut self,
        weights: &Weights,
        clique: usize,
        used: usize,
    ) -> Result<usize, Infeasible> {
        let node = &mut self.nodes[clique];
        node.message = used..used + node.shape.blocks * node.shape.row;
        let table = self.kept..self.kept + node.bias.len() * node.shape.row;
        if self.tables.len() < table.end {
            self.tables.resize(table.end, 0.0);
        }
        if node.shape.blocks == 1 && table.end <= KEPT_ENTRIES {
            (node.table, self.kept) = (Some(table.start), table.end);
        }
        let (earlier, message) = self.messages[..node.message.end].split_at_mut(used);
        self.lists
            .bucket(self.level, node, weights, earlier)
            .eliminate(&mut self.tables[table], message);
        node.depth = rescale(self.level, message, node.in_logs)?;
        Ok(node.message.end)
    }

    /// Draws every variable of the tree jointly, roots first, into `draws` by clique.
    pub fn sample(
        &self,
        weights: &Weights,
        cliques: &Cliques,
        rng: &mut impl Rng,
        draws: &mut Vec<u32>,
        conditional: &mut Vec<f64>,
    ) {
        draws.clear();
        for (clique, node) in self.nodes.iter().enumerate() {
            let digits =
                cliques.separator(clique).iter().map(|&member| draws[member as usize] as usize);
            self.lists
                .bucket(self.level, node, weights, &self.messages)
                .conditional(digits, conditional);
            let total: f64 = conditional.iter().sum();
            draws.push(random::pick(conditional, random::unit(rng) * total) as u32);
        }
    }

    /// Passes distributions from the roots to the leaves, and reports each clique's variable's
    /// marginal given everything outside the tree.
    pub fn distribute(&mut self, weights: &Weights, mut report: impl FnMut(usize, &[f64])) {
        let Self { level, nodes, lists, messages, tables, kept, separators, spare, scratch } = self;
        let [sums, marginal] = scratch;
        separators.resize(separators.len().max(nodes.len()), Vec::new());
        let largest = nodes.iter().filter(|node| node.table.is_none());
        let largest = largest.map(|node| node.bias.len() * node.message.len()).max();
        if tables.len() < *kept + largest.unwrap_or(0) {
            let small = std::mem::replace(tables, pages::zeroed(*kept + largest.unwrap_or(0)));
            tables[..*kept].copy_from_slice(&small[..*kept]);
        }

        dispatch!(*level, _ => for (clique, node) in nodes.iter().enumerate() {
            let bucket = lists.bucket(*level, node, weights, messages);
            let len = node.bias.len() * node.message.len();
            let table = &mut tables[node.table.unwrap_or(*kept)..][..len];
            let own = std::mem::take(&mut separators[clique]);
            let separator = if own.is_empty() { &[1.0] } else { &own[..node.message.len()] };
            bucket.calibrate(table, node.table.is_some(), separator, sums);
            spare.extend(Some(own).filter(|own| !own.is_empty()));
            marginal.resize(node.bias.len(), 0.0);
            bucket.marginal(table, marginal);
            report(clique, marginal);

            // The children with more than this variable in common are inputs, in the same order.
            let mut inputs = bucket.inputs.iter().filter(|input| input.child.is_some()).peekable();
            let mut next_child = node.first_child;
            while let Some(child) = next_child {
                let len = nodes[child as usize].message.len();
                let mut buffer = spare.pop().unwrap_or_default();
                grow(&mut buffer, len);
                match inputs.next_if(|input| input.child == Some(child)) {
                    Some(input) => bucket.project(table, input, &mut buffer[..len]),
                    None => buffer[..len].copy_from_slice(marginal),
                }
                separators[child as usize] = buffer;
                next_child = nodes[child as usize].next_sibling;
            }
        });
    }

    /// Frees what only [`Calibration::distribute`] needs. The tree can still be sampled.
    pub fn shrink(&mut self) {
        (self.tables, self.separators, self.spare) = Default::default();
    }
}

impl Shared {
    fn clear(&mut self) {
        self.biases.clear();
        self.inputs.clear();
        self.dims.clear();
        self.strides.clear();
        self.offsets.clear();
        self.clauses.clear();
    }

    /// An input from the graph's weights, with a stride of zero on each of `axes` axes.
    #[inline(always)]
    fn blank_input(&mut self, start: usize, axes: usize) -> Input {
        let strides = self.strides.len();
        (0..axes).for_each(|_| self.strides.push(0));
        Input {
            child: None,
            store: Storage::Weights,
            start,
            step: 0,
            strides,
            pattern: Pattern::default(),
        }
    }

    /// Adds a clause as an input in logs, unless a variable outside the tree satisfies it or an
    /// earlier clique has taken it. `logs` are its scaled log-weights.
    fn push_clause(
        &mut self,
        clause: Clause<'_>,
        logs: &[f64],
        cliques: &Cliques,
        clique: usize,
        state: impl Fn(u32) -> u32,
    ) -> bool {
        let is_moot = clause.literals().any(|(variable, mask)| match cliques.place(variable) {
            Some(member) => member as usize > clique,
            None => !mask.fails(state(variable)),
        });
        if is_moot {
            return false;
        }
        let (start, separator) = (self.clauses.len(), cliques.separator(clique));
        let mut input =
            Input { store: Storage::Clauses, ..self.blank_input(start, separator.len()) };
        self.clauses.push(logs[1]);
        for (member, mask) in
            clause.literals().filter_map(|(v, mask)| Some((cliques.place(v)?, mask)))
        {
            // The new variable changes slowest: the table so far where it fails, and satisfied
            // elsewhere.
            let len = self.clauses.len() - start;
            (1..mask.0.len()).for_each(|_| self.clauses.extend_from_within(start..start + len));
            let slices = (0..).zip(self.clauses[start..].chunks_mut(len));
            slices
                .filter(|(state, _)| !mask.fails(*state))
                .for_each(|(_, slice)| slice.fill(logs[0]));
            match separator.iter().position(|&other| other == member) {
                Some(axis) => self.strides[input.strides + axis] = len,
                None => input.step = len,
            }
        }
        self.inputs.push(input);
        true
    }

    #[inline(always)]
    fn bucket<'a>(
        &'a self,
        level: Level,
        node: &Node,
        weights: &'a Weights,
        messages: &'a [f64],
    ) -> Bucket<'a> {
        Bucket {
            level,
            in_logs: node.in_logs,
            bias: &self.biases[node.bias.clone()],
            inputs: &self.inputs[node.inputs.clone()],
            dims: &self.dims[node.dims.clone()],
            shape: node.shape,
            strides: &self.strides,
            offsets: &self.offsets,
            stores: [weights.in_form(node.in_logs), messages, &self.clauses],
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
fn rescale(level: Level, message: &mut [f64], in_logs: bool) -> Result<f64, Infeasible> {
    if in_logs {
        let (peak, depth) = extent(message);
        map(message, |log| log - peak);
        return if peak.is_finite() { Ok(depth) } else { Err(Infeasible) };
    }
    let (low, high) = if message.len() <= PIECE {
        table::bounds(message)
    } else {
        let pieces =
            message.par_chunks(PIECE).map(|piece| dispatch!(level, _ => table::bounds(piece)));
        pieces.reduce(|| (u64::MAX, 0), |a, b| (a.0.min(b.0), a.1.max(b.1)))
    };
    if high == 0 {
        return Err(Infeasible);
    }
    // A power of two, made from the peak's exponent, so that no digit is lost.
    let (low, high) = (low >> 52, high >> 52);
    let scale = f64::from_bits((2045 - high) << 52);
    map(message, |weight| weight * scale);
    Ok((high - low + 1) as f64)
}
