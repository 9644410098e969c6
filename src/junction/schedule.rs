//! The structure of a tree's message passing: what each clique reads, and at which offsets.
//!
//! A schedule comes from the scopes and the cardinalities alone. It knows nothing of the weights,
//! of the states outside the tree, or of whether variables are summed or maximized out.

use std::ops::Range;

use super::cliques::Cliques;
use super::patterns::Patterns;
use super::table::Pattern;
use crate::model::{Factor, Graph};

/// A row has at most this many entries, unless one axis alone is longer.
const ROW: usize = 1024;
/// Tables are kept for the second pass until they add up to this many entries.
const KEPT_ENTRIES: usize = 1 << 20;

/// Its lists are reused from tree to tree, so a steady run allocates nothing.
#[derive(Default)]
pub struct Schedule {
    /// By clique, so the last is the first to be eliminated.
    pub(super) steps: Vec<Elimination>,
    /// The lists that steps and inputs index into. `axes` has each separator's cliques, and `dims`
    /// their cardinalities.
    pub(super) inputs: Vec<Input>,
    pub(super) axes: Vec<u32>,
    pub(super) dims: Vec<usize>,
    pub(super) strides: Vec<usize>,
    pub(super) patterns: Patterns,
    /// The variables of a factor that lie outside the tree, each with its stride in the table.
    pub(super) outside: Vec<(u32, u32)>,
    /// The entries of all messages, and of the tables that are kept between the passes.
    pub(super) message_entries: usize,
    pub(super) kept_entries: usize,
}

/// The elimination of one clique's variable.
#[derive(Clone, Default)]
pub struct Elimination {
    pub variable: u32,
    pub states: usize,
    pub axes: Range<usize>,
    pub blocking: Blocking,
    /// Its factors, and then its children's messages.
    pub inputs: Range<usize>,
    pub message: Range<usize>,
    /// Where its table starts among those that are kept, if it is one.
    pub kept_table: Option<usize>,
    first_child: Option<u32>,
    next_sibling: Option<u32>,
}

/// A factor or a message that a clique multiplies in.
#[derive(Clone)]
pub struct Input {
    pub origin: Origin,
    /// Its variables outside the tree.
    pub outside: Range<u32>,
    /// Whether the clique's own variable is its only one in the tree. Then it needs no pattern.
    pub is_bias: bool,
    pub access: Access,
}

#[derive(Clone, Copy)]
pub enum Origin {
    /// A factor, by its number.
    Table(u32),
    /// A factor that is read as a table over its variables in the tree, the first changing fastest.
    Clause(u32),
    /// A child, by its clique.
    Message(u32),
}

/// How a clique's entries find theirs in an input.
#[derive(Clone, Copy)]
pub struct Access {
    /// The stride of the clique's own variable.
    step: u32,
    /// Where its strides on the separator's axes start in the schedule's list.
    strides: u32,
    pub pattern: Pattern,
}

impl Access {
    /// For an input that varies with the clique's own variable alone.
    fn along(step: usize) -> Self {
        Self { step: step as u32, strides: 0, pattern: Pattern::default() }
    }

    #[inline(always)]
    pub fn step(&self) -> usize {
        self.step as usize
    }

    /// Its strides, and whatever follows them in the schedule's list.
    #[inline(always)]
    pub fn strides<'a>(&self, all: &'a [usize]) -> &'a [usize] {
        &all[self.strides as usize..]
    }
}

/// A clique's table, as a block for each state of the separator's outer axes. A block has a row
/// over the inner axes for each state of the variable.
#[derive(Clone, Copy, Default)]
pub struct Blocking {
    pub outer_axes: usize,
    pub blocks: usize,
    pub row: usize,
}

impl Blocking {
    #[inline]
    pub fn new(dims: &[usize]) -> Self {
        let (mut outer_axes, mut row) = (dims.len(), 1);
        while outer_axes > 0 && (row == 1 || row * dims[outer_axes - 1] <= ROW) {
            outer_axes -= 1;
            row *= dims[outer_axes];
        }
        Self { outer_axes, blocks: dims[..outer_axes].iter().product(), row }
    }
}

/// The clique whose inputs are being listed. Of a factor's variables, the first to be eliminated
/// takes it: the one whose clique has the highest number.
struct CurrentClique<'a> {
    cliques: &'a Cliques,
    clique: u32,
    separator: &'a [u32],
    blocking: Blocking,
}

impl Elimination {
    pub fn is_wide(&self) -> bool {
        self.blocking.blocks > 1
    }

    pub fn table_entries(&self) -> usize {
        self.states * self.message.len()
    }
}

impl Schedule {
    pub fn new(graph: &Graph, cliques: &Cliques) -> Self {
        let mut schedule = Self::default();
        schedule.rebuild(graph, cliques);
        schedule
    }

    /// Makes this the schedule of another tree.
    pub fn rebuild(&mut self, graph: &Graph, cliques: &Cliques) {
        self.steps.clear();
        self.steps.resize(cliques.len(), Elimination::default());
        self.inputs.clear();
        self.axes.clear();
        self.dims.clear();
        self.strides.clear();
        self.patterns.trim();
        self.outside.clear();
        (self.message_entries, self.kept_entries) = (0, 0);
        for clique in (0..cliques.len()).rev() {
            self.add_step(graph, cliques, clique);
        }
    }

    /// The most variables in a clique, less one.
    pub fn width(&self) -> usize {
        self.steps.iter().map(|step| step.axes.len()).max().unwrap_or(0)
    }

    /// The tree's variables, by clique.
    pub fn variables(&self) -> impl ExactSizeIterator<Item = u32> {
        self.steps.iter().map(|step| step.variable)
    }

    /// Each child of a step, with the length of its message and how the step reads that.
    #[inline(always)]
    pub(super) fn children(
        &self,
        step: &Elimination,
    ) -> impl Iterator<Item = (usize, usize, &Input)> {
        self.inputs[step.inputs.clone()].iter().filter_map(|input| {
            let Origin::Message(child) = input.origin else { return None };
            Some((child as usize, self.steps[child as usize].message.len(), input))
        })
    }

    #[inline]
    fn add_step(&mut self, graph: &Graph, cliques: &Cliques, clique: usize) {
        let (variable, separator) = (cliques.variables()[clique], cliques.separator(clique));
        let axes = self.axes.len()..self.axes.len() + separator.len();
        for &member in separator {
            self.axes.push(member);
            self.dims.push(graph.cardinality(cliques.variables()[member as usize]));
        }
        let blocking = Blocking::new(&self.dims[axes.clone()]);

        let (current, states) = (
            CurrentClique { cliques, clique: clique as u32, separator, blocking },
            graph.cardinality(variable),
        );
        let first_input = self.inputs.len();
        for &index in &graph.incidence()[variable as usize] {
            let factor = graph.factor(index);
            match *factor.scope {
                [_] if !factor.is_clause() => {
                    self.push_bias(Origin::Table(index), 1, self.outside.len())
                }
                [first, second] if !factor.is_clause() => {
                    let strides = if first == variable {
                        [graph.cardinality(second), 1]
                    } else {
                        [1, states]
                    };
                    self.add_pair(index, first ^ second ^ variable, strides, &current);
                }
                _ => self.add_factor(index, factor, &current),
            }
        }
        let mut next_child = self.steps[clique].first_child;
        while let Some(child) = next_child {
            self.add_message(child, &current);
            next_child = self.steps[child as usize].next_sibling;
        }

        if let Some(&parent) = separator.first() {
            let sibling = self.steps[parent as usize].first_child.replace(clique as u32);
            self.steps[clique].next_sibling = sibling;
        }
        let step = &mut self.steps[clique];
        (step.variable, step.states) = (variable, states);
        (step.axes, step.blocking, step.inputs) = (axes, blocking, first_input..self.inputs.len());
        step.message = self.message_entries..self.message_entries + blocking.blocks * blocking.row;
        self.message_entries = step.message.end;
        if blocking.blocks == 1 && self.kept_entries + step.table_entries() <= KEPT_ENTRIES {
            step.kept_table = Some(self.kept_entries);
            self.kept_entries += step.table_entries();
        }
    }

    /// [`Schedule::add_factor`] for the usual table, on the clique's variable and one other.
    #[inline(always)]
    fn add_pair(
        &mut self,
        index: u32,
        other: u32,
        [step, stride]: [usize; 2],
        current: &CurrentClique<'_>,
    ) {
        let first_outside = self.outside.len();
        match current.cliques.place(other) {
            None => {
                self.outside.push((other, stride as u32));
                self.push_bias(Origin::Table(index), step, first_outside);
            }
            Some(member) if member < current.clique => {
                let first_stride = self.strides.len();
                self.strides.extend(
                    current.separator.iter().map(|&axis| if axis == member { stride } else { 0 }),
                );
                self.push_input(Origin::Table(index), step, first_outside, first_stride, current);
            }
            Some(_) => {}
        }
    }

    fn add_factor(&mut self, index: u32, factor: Factor<'_>, current: &CurrentClique<'_>) {
        if factor.scope.iter().any(|&other| current.cliques.place(other) > Some(current.clique)) {
            return;
        }
        let (first_outside, first_stride) = (self.outside.len(), self.strides.len());
        self.strides.resize(first_stride + current.separator.len(), 0);
        let mut step = 0;
        // Says whether the variable is in the tree.
        let mut locate = |variable: u32, stride: usize| {
            let Some(member) = current.cliques.place(variable) else {
                self.outside.push((variable, stride as u32));
                return false;
            };
            match current.separator.iter().position(|&axis| axis == member) {
                Some(axis) => self.strides[first_stride + axis] = stride,
                None => step = stride,
            }
            true
        };
        let mut origin = Origin::Table(index);
        if factor.is_clause() {
            origin = Origin::Clause(index);
            let mut stride = 1;
            for (&variable, states) in factor.scope.iter().zip(factor.cardinalities()) {
                if locate(variable, stride) {
                    stride *= states;
                }
            }
        } else {
            for (variable, stride) in factor.strides() {
                locate(variable, stride);
            }
        }
        if self.strides[first_stride..].iter().any(|&stride| stride > 0) {
            self.push_input(origin, step, first_outside, first_stride, current);
        } else {
            self.strides.truncate(first_stride);
            self.push_bias(origin, step, first_outside);
        }
    }

    /// A child's separator starts with its parent, which changes slowest in the message. By the
    /// running intersection property, the rest is in the parent's separator, and in the same order.
    #[inline(always)]
    fn add_message(&mut self, child: u32, current: &CurrentClique<'_>) {
        let (mut shared, first_stride) =
            (&current.cliques.separator(child as usize)[1..], self.strides.len());
        if shared.is_empty() {
            return self.push_bias(Origin::Message(child), 1, self.outside.len());
        }
        let axes = current.separator.len();
        self.strides.resize(first_stride + axes, 0);
        let (dims, mut stride) = (&self.dims[self.dims.len() - axes..], 1);
        for axis in (0..axes).rev() {
            if let [rest @ .., last] = shared
                && *last == current.separator[axis]
            {
                self.strides[first_stride + axis] = stride;
                stride *= dims[axis];
                shared = rest;
            }
        }
        self.push_input(Origin::Message(child), stride, self.outside.len(), first_stride, current);
    }

    #[inline(always)]
    fn push_bias(&mut self, origin: Origin, step: usize, first_outside: usize) {
        let outside = first_outside as u32..self.outside.len() as u32;
        self.inputs.push(Input { origin, outside, is_bias: true, access: Access::along(step) });
    }

    /// The input's strides and the clique's axes are the last in their lists.
    #[inline(always)]
    fn push_input(
        &mut self,
        origin: Origin,
        step: usize,
        first_outside: usize,
        first_stride: usize,
        current: &CurrentClique<'_>,
    ) {
        let strides = &self.strides[first_stride + current.blocking.outer_axes..];
        let pattern = self.patterns.get(&self.dims[self.dims.len() - strides.len()..], strides);
        let strides = first_stride.try_into().expect("fewer than 2^32 strides");
        let access = Access { step: step as u32, strides, pattern };
        let outside = first_outside as u32..self.outside.len() as u32;
        self.inputs.push(Input { origin, outside, is_bias: false, access });
    }
}
