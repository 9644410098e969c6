//! The structure of a tree's message passing: what each clique reads, and at which offsets.
//!
//! A schedule comes from the scopes and the cardinalities alone. It knows nothing of the weights, of
//! the states outside the tree, or of whether variables are summed or maximized out.

use std::ops::Range;

use super::cliques::Cliques;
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
    pub(super) offsets: Vec<u32>,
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
    pub step: usize,
    /// Where its strides on the separator's axes start in the schedule's list.
    pub strides: usize,
    pub pattern: Pattern,
}

/// A clique's table, as a block for each state of the separator's outer axes. A block has a row over
/// the inner axes for each state of the variable.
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

impl Elimination {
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
        self.offsets.clear();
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

    #[inline]
    fn add_step(&mut self, graph: &Graph, cliques: &Cliques, clique: usize) {
        let (variable, separator) = (cliques.variables()[clique], cliques.separator(clique));
        let axes = self.axes.len()..self.axes.len() + separator.len();
        for &member in separator {
            self.axes.push(member);
            self.dims.push(graph.cardinality(cliques.variables()[member as usize]));
        }
        let blocking = Blocking::new(&self.dims[axes.clone()]);

        let first_input = self.inputs.len();
        for &index in &graph.incidence()[variable as usize] {
            let factor = graph.factor(index);
            // The first of a factor's variables to be eliminated takes it.
            if factor.scope.iter().all(|&other| cliques.place(other) <= Some(clique as u32)) {
                self.add_factor(index, factor, cliques, clique, blocking);
            }
        }
        let mut next_child = self.steps[clique].first_child;
        while let Some(child) = next_child {
            self.add_message(child, cliques, separator, blocking);
            next_child = self.steps[child as usize].next_sibling;
        }

        if let Some(&parent) = separator.first() {
            let sibling = self.steps[parent as usize].first_child.replace(clique as u32);
            self.steps[clique].next_sibling = sibling;
        }
        let step = &mut self.steps[clique];
        (step.variable, step.states) = (variable, graph.cardinality(variable));
        (step.axes, step.blocking, step.inputs) = (axes, blocking, first_input..self.inputs.len());
        step.message = self.message_entries..self.message_entries + blocking.blocks * blocking.row;
        self.message_entries = step.message.end;
        if blocking.blocks == 1 && self.kept_entries + step.table_entries() <= KEPT_ENTRIES {
            step.kept_table = Some(self.kept_entries);
            self.kept_entries += step.table_entries();
        }
    }

    #[inline(always)]
    fn add_factor(
        &mut self,
        index: u32,
        factor: Factor<'_>,
        cliques: &Cliques,
        clique: usize,
        blocking: Blocking,
    ) {
        let separator = cliques.separator(clique);
        let mut input = self.blank_input(Origin::Table(index), separator.len());
        if factor.is_clause() {
            input.origin = Origin::Clause(index);
            let mut stride = 1;
            for (&variable, states) in factor.scope.iter().zip(factor.cardinalities()) {
                if let Some(member) = cliques.place(variable) {
                    self.set_stride(&mut input, separator, member, stride);
                    stride *= states;
                } else {
                    self.outside.push((variable, 0));
                }
            }
        } else {
            for (variable, stride) in factor.strides() {
                match cliques.place(variable) {
                    Some(member) => self.set_stride(&mut input, separator, member, stride),
                    None => self.outside.push((variable, stride as u32)),
                }
            }
        }
        self.push_input(input, separator.len(), blocking);
    }

    /// A child's separator starts with its parent, which changes slowest in the message.
    #[inline(always)]
    fn add_message(
        &mut self,
        child: u32,
        cliques: &Cliques,
        separator: &[u32],
        blocking: Blocking,
    ) {
        let mut input = self.blank_input(Origin::Message(child), separator.len());
        let first_axis = self.steps[child as usize].axes.start;
        let mut stride = 1;
        for (axis, &member) in cliques.separator(child as usize).iter().enumerate().rev() {
            self.set_stride(&mut input, separator, member, stride);
            stride *= self.dims[first_axis + axis];
        }
        self.push_input(input, separator.len(), blocking);
    }

    /// An input with a stride of zero on each of `axes` axes.
    #[inline(always)]
    fn blank_input(&mut self, origin: Origin, axes: usize) -> Input {
        let access = Access { step: 0, strides: self.strides.len(), pattern: Pattern::default() };
        for _ in 0..axes {
            self.strides.push(0);
        }
        let outside = self.outside.len() as u32;
        Input { origin, outside: outside..outside, is_bias: true, access }
    }

    /// By the running intersection property, a member that is not in the separator is the clique's
    /// own variable.
    #[inline(always)]
    fn set_stride(&mut self, input: &mut Input, separator: &[u32], member: u32, stride: usize) {
        match separator.iter().position(|&other| other == member) {
            Some(axis) => {
                self.strides[input.access.strides + axis] = stride;
                input.is_bias = false;
            }
            None => input.access.step = stride,
        }
    }

    /// The clique in hand has the last `axes` axes.
    #[inline(always)]
    fn push_input(&mut self, mut input: Input, axes: usize, blocking: Blocking) {
        input.outside.end = self.outside.len() as u32;
        if input.is_bias {
            self.strides.truncate(input.access.strides);
        } else {
            let inner = axes - blocking.outer_axes;
            let dims = &self.dims[self.dims.len() - inner..];
            let strides = &self.strides[self.strides.len() - inner..];
            input.access.pattern = Pattern::new(dims, strides, &mut self.offsets);
        }
        self.inputs.push(input);
    }
}
