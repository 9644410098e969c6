//! The plan: each worker's share of every color, compiled for the kernels.

use std::collections::BTreeSet;
use std::ops::Range;

use super::code::{Code, Packer, Shape};
use super::layout::{Group, Layout};
use super::order::Order;
use super::terms::{Site, Source, Terms};
use crate::error::Result;
use crate::machine::Workers;
use crate::model::Graph;

pub struct Plan {
    pub graph: Graph,
    pub layout: Layout,
    /// One for each worker of a crew.
    pub shards: Vec<Shard>,
    /// By group: its shard, and its first entry in that shard's tallies.
    homes: Vec<(usize, usize)>,
}

/// What one worker reads. That worker builds it, so that it lies in the memory of its node.
pub struct Shard {
    pub tasks: Vec<Task>,
    /// The tasks of each color.
    pub phases: Vec<Range<usize>>,
    pub steps: Vec<Step>,
    pub code: Code,
    /// The variables that the double-precision kernel updates.
    pub terms: Terms,
    pub sites: Vec<Site>,
    /// The length of the tallies.
    pub entries: usize,
    classes: BTreeSet<&'static str>,
}

/// A block of the layout, with the places in the shard where it starts.
pub struct Task {
    pub block: usize,
    pub first_group: usize,
    pub steps: Range<usize>,
    pub first_slot: usize,
    pub first_entry: usize,
}

/// How one group is updated.
#[derive(Clone, Copy)]
pub enum Step {
    Lanes(Shape),
    OneByOne { first_site: usize },
}

impl Plan {
    pub fn new(
        graph: &Graph,
        layout: Layout,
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

        let mut homes = vec![(0, 0); layout.groups.len()];
        for (index, shard) in shards.iter().enumerate() {
            for task in &shard.tasks {
                let mut entry = task.first_entry;
                for group in layout.blocks[task.block].groups.clone() {
                    homes[group] = (index, entry);
                    entry += layout.groups[group].entries();
                }
            }
        }
        Ok(Self { graph: graph.clone(), layout, shards, homes })
    }

    /// The shard that tallies a state of a variable, and the entry there.
    #[inline]
    pub fn entry(&self, variable: u32, state: u32) -> (usize, usize) {
        let position = self.layout.position(variable);
        let (group, (shard, first)) =
            (&self.layout.groups[position.group()], self.homes[position.group()]);
        let row = if group.states == 2 { 0 } else { state as usize };
        (shard, first + row * group.width() + position.lane())
    }

    /// The kernel classes in use.
    pub fn classes(&self) -> BTreeSet<&'static str> {
        self.shards.iter().flat_map(|shard| shard.classes.iter().copied()).collect()
    }
}

impl Shard {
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
        let (mut tasks, mut phases, mut steps) = (Vec::new(), Vec::new(), Vec::new());
        let (mut terms, mut sites, mut entries) = (Terms::default(), Vec::new(), 0);
        let (mut lane_terms, mut lane_sites) = (Terms::default(), Vec::new());
        let mut classes = BTreeSet::new();

        for (color, share) in shares.iter().enumerate() {
            let source = Source { graph, layout, order, own_bytes: layout.bytes_of(color) };
            phases.push(tasks.len()..tasks.len() + share.len());
            for block in share.clone() {
                let groups = layout.blocks[block].groups.clone();
                tasks.push(Task {
                    block,
                    first_group: groups.start,
                    steps: steps.len()..steps.len() + groups.len(),
                    first_slot: packer.code.slots.len(),
                    first_entry: entries,
                });
                for group in &layout.groups[groups] {
                    lane_terms.clear();
                    lane_sites.clear();
                    for &variable in group.variables() {
                        lane_sites.push(lane_terms.push(&source, variable)?);
                    }
                    note_classes(&lane_terms, group, &mut classes);
                    let states = group.states as usize;
                    let pack = || packer.pack(&source, &lane_terms, &lane_sites, states);
                    if let Some(shape) = (!group.sparse).then(pack).flatten() {
                        steps.push(Step::Lanes(shape));
                    } else {
                        steps.push(Step::OneByOne { first_site: sites.len() });
                        for &variable in group.variables() {
                            sites.push(terms.push(&source, variable)?);
                        }
                    }
                    entries += group.entries();
                }
            }
        }
        Ok(Self { tasks, phases, steps, code: packer.code, terms, sites, entries, classes })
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
}
