//! Compiles a region's junction tree into additions of two tables at a time.
//!
//! Every table holds base-2 logs, a vector an entry, in one arena. Its axes are stages in
//! increasing order, the last changing fastest. So the variable that is eliminated next is always
//! the slowest.

use rustc_hash::FxHashMap;

use super::region::Region;
use crate::model::Lists;
use crate::replica::{Bias, Bond, Interactions, Member, Table};

/// An index into a table has 16 bits.
pub const LARGEST_TABLE: usize = 1 << 16;
/// The most entries in all the tables of a tree, which then take 256 MB.
const LARGEST_ARENA: usize = 1 << 22;
/// The entries of the arena that a core's cache holds.
const CACHED_ENTRIES: usize = 1 << 14;
/// A message is scaled to a peak of 0 if it has at most the first of these entries, or after as
/// many stages in a row as the second. So logs stay small, and keep their digits.
const RESCALED: [usize; 2] = [16, 4];

/// Its lists are by stage, but for those of the factors' members.
#[derive(Default)]
pub struct RegionTree {
    /// In order of elimination.
    pub stages: Vec<Stage>,
    /// The state that each option stands for, and its bias.
    pub labels: Lists<u16>,
    pub biases: Lists<Bias>,
    /// Bonds to the outside, and to later stages.
    pub outside: Lists<Bond>,
    pub inside: Lists<InnerBond>,
    /// The model's tables of whose members the stage is the first to be eliminated.
    pub factors: Lists<RegionFactor>,
    /// By factor: its members outside, and those inside with their stages, in increasing order.
    pub outer_members: Lists<Member>,
    pub inner_members: Lists<(u32, Member)>,
    /// These leave two tables, whose sum is the clique's.
    pub additions: Lists<Addition>,
    /// Each later stage of the clique, with its stride in each of the two.
    pub separators: Lists<(u32, [u16; 2])>,
    /// The entries of the arena. The first is a zero.
    pub entries: usize,
    /// Rough nanoseconds for a draw.
    pub cost: f64,
}

/// One variable's clique.
pub struct Stage {
    pub variable: u32,
    /// The labels that it chooses between, and whether those are all its states.
    pub options: u32,
    pub has_all_labels: bool,
    /// The table of its biases and of its bonds to the outside.
    pub bias: u32,
    /// The clique's two tables at the first option, and the place of the message.
    pub message: Addition,
    /// Its stride in each of the two.
    pub own_strides: [u16; 2],
    pub is_rescaled: bool,
}

pub struct InnerBond {
    pub stage: u32,
    pub weight: f32,
    /// Where its table starts.
    pub first: u32,
}

pub struct RegionFactor {
    pub table: Table,
    /// Among the tree's factors.
    pub number: u32,
    pub first: u32,
}

/// Makes the table of `len` entries at `first` from two that lie before it.
pub struct Addition {
    pub first: u32,
    pub len: u32,
    /// Where each starts in the arena, and where its indices start in the [`IndexLists`].
    pub inputs: [u32; 2],
    pub indices: [u32; 2],
}

/// For each entry of a table, the entry of a smaller one that goes into it. Trees share them.
#[derive(Default)]
pub struct IndexLists {
    pub indices: Vec<u16>,
    /// By the size and the stride of each axis.
    known: FxHashMap<Vec<[usize; 2]>, u32>,
}

impl IndexLists {
    fn find(&mut self, axes: impl Iterator<Item = [usize; 2]>) -> u32 {
        // Axes that run on from each other are one, so that more lists are alike.
        let mut joined: Vec<[usize; 2]> = Vec::new();
        for [size, stride] in axes {
            match joined.last_mut() {
                Some(last) if last[1] == size * stride => *last = [last[0] * size, stride],
                _ => joined.push([size, stride]),
            }
        }
        *self.known.entry(joined).or_insert_with_key(|axes| {
            let first = self.indices.len();
            self.indices.push(0);
            for &[size, stride] in axes.iter().rev() {
                let filled = first..self.indices.len();
                for digit in 1..size {
                    let end = self.indices.len();
                    self.indices.extend_from_within(filled.clone());
                    for index in &mut self.indices[end..] {
                        *index += (digit * stride) as u16;
                    }
                }
            }
            first.try_into().expect("fewer than 2^32 indices")
        })
    }
}

/// A table in the arena that is yet to be added in.
struct Pending {
    axes: Vec<u32>,
    first: u32,
    /// The most messages in a row that went into it without being scaled.
    unscaled: usize,
}

struct TreeCompiler<'a> {
    model: &'a Interactions,
    lists: &'a mut IndexLists,
    stage_of: FxHashMap<u32, u32>,
    /// By stage.
    pending: Vec<Vec<Pending>>,
    /// Of the stage in hand.
    additions: Vec<Addition>,
    tree: RegionTree,
}

impl RegionTree {
    /// `None` if its tables would be too large.
    pub fn new(model: &Interactions, region: &Region, lists: &mut IndexLists) -> Option<Self> {
        let mut tree = Self { entries: 1, ..Self::default() };
        for (index, &variable) in region.variables.iter().enumerate() {
            let biases = &model.biases[variable as usize];
            match region.labels.get(index) {
                Some(labels) => tree.labels.push(labels.iter().copied()),
                None => tree.labels.push((0..biases.len()).map(|state| state as u16)),
            }
            tree.biases.push(tree.labels[index].iter().map(|&label| biases[usize::from(label)]));
        }
        let mut compiler = TreeCompiler {
            model,
            lists,
            stage_of: region.variables.iter().copied().zip(0..).collect(),
            pending: region.variables.iter().map(|_| Vec::new()).collect(),
            additions: Vec::new(),
            tree,
        };
        for (index, &variable) in (0..).zip(&region.variables) {
            let bias = compiler.add_bonds(index, variable)?;
            compiler.add_factors(index, variable)?;
            compiler.eliminate(index, variable, bias)?;
        }
        Some(compiler.tree)
    }
}

impl TreeCompiler<'_> {
    fn options(&self, stage: u32) -> usize {
        self.tree.biases.range(stage as usize).len()
    }

    fn len(&self, axes: &[u32]) -> usize {
        axes.iter().fold(1, |len, &axis| len.saturating_mul(self.options(axis)))
    }

    /// Makes room for a table, of which each entry takes `cost` nanoseconds.
    fn allocate(&mut self, axes: Vec<u32>, cost: f64) -> Option<Pending> {
        let (first, len) = (self.tree.entries, self.len(&axes));
        if len > LARGEST_TABLE || first > LARGEST_ARENA {
            return None;
        }
        self.tree.entries += len;
        let misses = if first > CACHED_ENTRIES { 3.0 } else { 0.0 };
        self.tree.cost += 5.0 + (cost + misses) * len as f64;
        Some(Pending { axes, first: first as u32, unscaled: 0 })
    }

    /// Allocates a table for the clique of its first axis, and returns where it starts.
    fn post(&mut self, axes: Vec<u32>, cost: f64) -> Option<u32> {
        let table = self.allocate(axes, cost)?;
        let first = table.first;
        self.pending[table.axes[0] as usize].push(table);
        Some(first)
    }

    /// Returns where the stage's table of biases starts.
    fn add_bonds(&mut self, index: u32, variable: u32) -> Option<u32> {
        let (mut outside, mut inside) = (Vec::new(), Vec::new());
        for &bond in &self.model.bonds[variable as usize] {
            match self.stage_of.get(&bond.other).copied() {
                None => outside.push(bond),
                Some(stage) if stage > index => {
                    let first = self.post(vec![index, stage], 1.0)?;
                    inside.push(InnerBond { stage, weight: bond.weight, first });
                }
                Some(_) => {}
            }
        }
        let cost = 5.0 + 0.7 * outside.len() as f64;
        self.tree.outside.push(outside);
        self.tree.inside.push(inside);
        self.post(vec![index], cost)
    }

    fn add_factors(&mut self, index: u32, variable: u32) -> Option<()> {
        let (model, mut factors) = (self.model, Vec::new());
        for table in model.tables_of[variable as usize].iter().map(|membership| membership.table) {
            let (mut inside, mut outside) = (Vec::new(), Vec::new());
            for &member in model.members_of(&table) {
                match self.stage_of.get(&member.variable) {
                    Some(&stage) => inside.push((stage, member)),
                    None => outside.push(member),
                }
            }
            inside.sort_unstable_by_key(|&(stage, _)| stage);
            if inside[0].0 == index {
                let axes = inside.iter().map(|&(stage, _)| stage).collect();
                let first = self.post(axes, 1.0 + table.lookup_cost())?;
                let number = self.tree.inner_members.len() as u32;
                factors.push(RegionFactor { table, number, first });
                self.tree.inner_members.push(inside);
                self.tree.outer_members.push(outside);
            }
        }
        self.tree.factors.push(factors);
        Some(())
    }

    fn eliminate(&mut self, index: u32, variable: u32, bias: u32) -> Option<()> {
        let mut tables = std::mem::take(&mut self.pending[index as usize]);
        let unscaled = 1 + tables.iter().map(|table| table.unscaled).max().unwrap_or(0);
        if tables.len() == 1 {
            tables.push(Pending { axes: Vec::new(), first: 0, unscaled: 0 });
        }
        tables = self.add_equals(tables)?;
        while tables.len() > 2 {
            let smallest = self.take_least(&mut tables, &[]);
            let partner = self.take_least(&mut tables, &smallest.axes);
            tables.push(self.add([smallest, partner])?);
        }
        self.tree.additions.push(self.additions.drain(..));

        let (inputs, options) = ([&tables[0], &tables[1]], self.options(index));
        let separator = union(&inputs[0].axes, &inputs[1].axes).split_off(1);
        let strides = |axis: u32| inputs.map(|input| self.stride(input, axis) as u16);
        let (own_strides, of_separator) =
            (strides(index), Vec::from_iter(separator.iter().map(|&axis| (axis, strides(axis)))));
        self.tree.separators.push(of_separator);
        let sent = self.allocate(separator, 0.5 + 3.5 * (options - 1) as f64)?;
        let message = self.addition(inputs, &sent);
        let is_rescaled = message.len as usize <= RESCALED[0] || unscaled >= RESCALED[1];
        if let Some(&parent) = sent.axes.first() {
            let unscaled = if is_rescaled { 0 } else { unscaled };
            self.pending[parent as usize].push(Pending { unscaled, ..sent });
        }
        self.tree.cost += 30.0 + 20.0 * options as f64;
        let has_all_labels = options == self.model.graph.cardinality(variable);
        let options = options as u32;
        self.tree.stages.push(Stage {
            variable,
            options,
            has_all_labels,
            bias,
            message,
            own_strides,
            is_rescaled,
        });
        Some(())
    }

    /// Adds up the tables that have equal axes, but leaves at least two. A hub has thousands, and
    /// adding them in pairs keeps their rounding errors small.
    fn add_equals(&mut self, mut tables: Vec<Pending>) -> Option<Vec<Pending>> {
        tables.sort_by(|a, b| a.axes.cmp(&b.axes));
        loop {
            let (before, mut left) = (tables.len(), tables.len());
            let mut unread = std::mem::take(&mut tables).into_iter().peekable();
            while let Some(table) = unread.next() {
                match unread.next_if(|next| left > 2 && next.axes == table.axes) {
                    Some(next) => {
                        tables.push(self.add([table, next])?);
                        left -= 1;
                    }
                    None => tables.push(table),
                }
            }
            if left == before {
                return Some(tables);
            }
        }
    }

    /// Removes the table whose sum with one over `axes` is the smallest.
    fn take_least(&self, tables: &mut Vec<Pending>, axes: &[u32]) -> Pending {
        let growth = |&index: &usize| -> usize {
            let new = tables[index].axes.iter().filter(|axis| !axes.contains(axis));
            new.map(|&axis| self.options(axis)).product()
        };
        let least = (0..tables.len()).min_by_key(growth).expect("there are tables");
        tables.swap_remove(least)
    }

    fn add(&mut self, [a, b]: [Pending; 2]) -> Option<Pending> {
        let sum = self.allocate(union(&a.axes, &b.axes), 1.0)?;
        let addition = self.addition([&a, &b], &sum);
        self.additions.push(addition);
        Some(sum)
    }

    fn addition(&mut self, inputs: [&Pending; 2], sum: &Pending) -> Addition {
        let indices = inputs.map(|input| {
            let axes = sum.axes.iter().map(|&axis| [self.options(axis), self.stride(input, axis)]);
            self.lists.find(Vec::from_iter(axes).into_iter())
        });
        let (len, inputs) = (self.len(&sum.axes) as u32, inputs.map(|input| input.first));
        Addition { first: sum.first, len, inputs, indices }
    }

    /// 0 if the table does not have that axis.
    fn stride(&self, table: &Pending, axis: u32) -> usize {
        table.axes.binary_search(&axis).map_or(0, |place| self.len(&table.axes[place + 1..]))
    }
}

fn union(a: &[u32], b: &[u32]) -> Vec<u32> {
    let mut axes = [a, b].concat();
    axes.sort_unstable();
    axes.dedup();
    axes
}
