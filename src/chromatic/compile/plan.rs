//! The plan: each worker's share of every color, compiled for the kernels.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use super::code::{Class, Code, Packer};
use super::layout::{Group, Layout};
use super::order::Order;
use super::terms::{Site, Source, Terms};
use crate::chain::SumIndex;
use crate::error::Result;
use crate::lanes::LANES;
use crate::machine::Workers;
use crate::model::Graph;

pub struct Plan {
    pub graph: Graph,
    pub layout: Arc<Layout>,
    /// One for each worker of a crew.
    pub shards: Vec<Shard>,
}

/// Where the kernels add each variable's conditionals. The same for every plan on one layout.
pub struct SumLayout {
    layout: Arc<Layout>,
    /// By group: its shard, and its first entry in that shard's sums.
    homes: Vec<(usize, usize)>,
    /// By shard.
    pub lengths: Vec<usize>,
}

/// What one worker reads. That worker builds it, so that it lies in the memory of its node.
pub struct Shard {
    pub tasks: Vec<Task>,
    /// The tasks of each color.
    pub phases: Vec<Range<usize>>,
    pub runs: Vec<Run>,
    pub code: Code,
    /// The variables that the double-precision kernel updates.
    pub terms: Terms,
    pub sites: Vec<Site>,
    /// The length of the sums.
    pub entries: usize,
    classes: BTreeSet<&'static str>,
}

/// A block of the layout.
pub struct Task {
    pub block: usize,
    pub runs: Range<usize>,
}

/// Consecutive groups of one block that one kernel updates.
#[derive(Clone)]
pub struct Run {
    pub class: Class,
    pub groups: Range<usize>,
    /// Its part of the shard's sums.
    pub entries: Range<usize>,
    /// Its first shape in the code or, for the precise kernel, its first site.
    pub first: usize,
    pub first_slot: usize,
    /// The vectors that it added to the code. The next run's follow them.
    pub vectors: Range<usize>,
}

impl Plan {
    pub fn new(
        graph: &Graph,
        layout: Arc<Layout>,
        order: &Order,
        workers: &Workers,
        crew_size: usize,
    ) -> Result<Self> {
        let shares: Vec<Vec<Range<usize>>> =
            (0..layout.colors.len()).map(|color| layout.shares(color, crew_size)).collect();
        let build = |worker: usize| {
            let blocks: Vec<Range<usize>> = shares.iter().map(|all| all[worker].clone()).collect();
            Shard::new(graph, &layout, order, &blocks)
        };
        let shards: Vec<Shard> =
            workers.broadcast(crew_size, build).into_iter().collect::<Result<_>>()?;
        Ok(Self { graph: graph.clone(), layout, shards })
    }

    pub fn sum_layout(&self) -> SumLayout {
        let mut homes = vec![(0, 0); self.layout.groups.len()];
        for (index, shard) in self.shards.iter().enumerate() {
            for run in &shard.runs {
                let mut entry = run.entries.start;
                for group in run.groups.clone() {
                    homes[group] = (index, entry);
                    entry += self.layout.groups[group].entries();
                }
            }
        }
        let lengths = self.shards.iter().map(|shard| shard.entries).collect();
        SumLayout { layout: self.layout.clone(), homes, lengths }
    }

    /// The bytes that a kept sweep of one chain reads or writes, each counted once for each.
    pub fn bytes_per_sweep(&self) -> usize {
        self.shards.iter().map(Shard::bytes).sum::<usize>() + 3 * LANES * self.layout.groups.len()
    }

    /// The kernel classes in use.
    pub fn classes(&self) -> BTreeSet<&'static str> {
        self.shards.iter().flat_map(|shard| shard.classes.iter().copied()).collect()
    }
}

impl SumIndex for SumLayout {
    fn locate(&self, variable: u32, state: u32) -> (usize, usize) {
        let position = self.layout.position(variable);
        let group = &self.layout.groups[position.group()];
        let (shard, first) = self.homes[position.group()];
        let row = if group.states == 2 { 0 } else { state as usize };
        (shard, first + row * group.width() + position.lane())
    }
}

impl Shard {
    /// The code that a sweep reads, and the sums that it reads and writes.
    fn bytes(&self) -> usize {
        let (Code { shapes, slots, vectors, rows }, terms) = (&self.code, &self.terms);
        let code = size_of_val(&shapes[..])
            + size_of_val(&slots[..])
            + size_of_val(&vectors[..])
            + size_of_val(&rows[..]);
        let precise = size_of_val(&terms.pairs[..])
            + size_of_val(&terms.tables[..])
            + size_of_val(&self.sites[..]);
        code + precise + 2 * self.entries * size_of::<f32>()
    }

    /// Compiles the given blocks of each color.
    fn new(graph: &Graph, layout: &Layout, order: &Order, shares: &[Range<usize>]) -> Result<Self> {
        let blocks = || shares.iter().flat_map(|share| &layout.blocks[share.clone()]);
        let groups = || blocks().flat_map(|block| &layout.groups[block.groups.clone()]);
        let slots = |group: &Group| {
            let last = group.variables()[group.variables().len() - 1] as usize;
            if group.sparse {
                0
            } else {
                group.states as usize + 2 * graph.incidence().range(last).len()
            }
        };
        let mut packer = Packer::new(groups().map(slots).sum());
        let (mut tasks, mut phases, mut runs) = (Vec::new(), Vec::new(), Vec::<Run>::new());
        let (mut terms, mut sites, mut entries) = (Terms::default(), Vec::new(), 0);
        let (mut lane_terms, mut lane_sites) = (Terms::default(), Vec::new());
        let mut classes = BTreeSet::new();

        for (color, share) in shares.iter().enumerate() {
            let source = Source { graph, layout, order, own_bytes: layout.bytes_of(color) };
            phases.push(tasks.len()..tasks.len() + share.len());
            for block in share.clone() {
                let first_run = runs.len();
                for index in layout.blocks[block].groups.clone() {
                    let group = &layout.groups[index];
                    lane_terms.read(&source, group.variables(), &mut lane_sites)?;
                    note_classes(&lane_terms, group, &mut classes);
                    let (mut first, first_slot) =
                        (packer.code.shapes.len(), packer.code.slots.len());
                    let first_vector = packer.code.vectors.len();
                    let class = if group.sparse {
                        Class::Precise
                    } else {
                        packer.pack(&source, &lane_terms, &lane_sites, group.states as usize)
                    };
                    if class == Class::Precise {
                        first = sites.len();
                        for &variable in group.variables() {
                            sites.push(terms.push(&source, variable)?);
                        }
                    }
                    if runs[first_run..].last().is_none_or(|run| run.class != class) {
                        let [groups, entries, vectors] =
                            [index, entries, first_vector].map(|at| at..at);
                        runs.push(Run { class, groups, entries, first, first_slot, vectors });
                    }
                    entries += group.entries();
                    let run = runs.last_mut().expect("a run is open");
                    (run.groups.end, run.entries.end) = (index + 1, entries);
                    run.vectors.end = packer.code.vectors.len();
                }
                tasks.push(Task { block, runs: first_run..runs.len() });
            }
        }
        Ok(Self { tasks, phases, runs, code: packer.code, terms, sites, entries, classes })
    }
}

fn note_classes(terms: &Terms, group: &Group, classes: &mut BTreeSet<&'static str>) {
    if !terms.pairs.is_empty() {
        classes.insert(if group.states == 2 { "binary-pairwise" } else { "potts" });
    }
    if terms.tables.iter().any(|table| table.digits.len() == 1) {
        classes.insert("pairwise-table");
    }
    if terms.tables.iter().any(|table| table.digits.len() > 1) {
        classes.insert("higher-order-table");
    }
    if !terms.clauses.is_empty() {
        classes.insert("clause");
    }
}
