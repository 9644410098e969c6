//! The plan: each worker's share of every color, compiled for the kernels.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use super::code::{Class, Code, Packer};
use super::layout::{Block, Group, Layout};
use super::nearby::NearbyStrips;
use super::order::Order;
use super::spins::{SpinLanes, SpinRow, TileRows};
use super::terms::{Site, Source, Terms};
use super::tiles;
use crate::chain::SumIndex;
use crate::error::{Result, ensure};
use crate::lanes::LANES;
use crate::machine::Workers;
use crate::model::{Array, Graph, Lists};

const NO_SPINS: &str = "the model has more than spins with a few bonds each";

pub struct Plan {
    /// The graph's.
    pub values: Array<f64>,
    pub layout: Arc<Layout>,
    /// One for each worker of a crew.
    pub shards: Vec<Shard>,
    /// By block.
    pub tasks: Vec<Task>,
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
    pub runs: Vec<Run>,
    pub code: Code,
    /// The variables that the double-precision kernel updates.
    pub terms: Terms,
    pub sites: Vec<Site>,
    /// The length of the sums.
    pub entries: usize,
    classes: BTreeSet<&'static str>,
}

/// Where a block of the layout was compiled.
#[derive(Clone, Default)]
pub struct Task {
    pub shard: usize,
    pub runs: Range<usize>,
    pub piece: Option<HubPiece>,
}

#[derive(Clone, Copy)]
pub struct HubPiece {
    pub hub: usize,
    /// The site that has its terms.
    pub site: usize,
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
        if graph.is_binary()
            && let Some(nearby) = order.nearby_strips()
            && let Ok(plan) =
                Self::build(graph, layout.clone(), order, workers, crew_size, Some(nearby))
        {
            return Ok(plan);
        }
        // Each worker would otherwise build its own.
        graph.incidence();
        Self::build(graph, layout, order, workers, crew_size, None)
    }

    /// From `nearby` strips, this fails unless every group takes the short cut for spins.
    fn build(
        graph: &Graph,
        layout: Arc<Layout>,
        order: &Order,
        workers: &Workers,
        crew_size: usize,
        nearby: Option<&NearbyStrips>,
    ) -> Result<Self> {
        let shares = layout.shares(crew_size);
        let build = |worker: usize| -> Result<(Shard, Vec<(usize, Task)>)> {
            let mut blocks: Vec<(usize, usize)> = Vec::new();
            for (color, shares) in shares.iter().enumerate() {
                blocks.extend(shares[worker].clone().map(|block| (block, color)));
            }
            // A tile's colors have the same factors, so those are read from memory once.
            blocks.sort_by_key(|&(block, _)| layout.blocks[block].tile);
            let mut builder = ShardBuilder::new(&layout, nearby, blocks.iter().map(|own| own.0));
            let mut tasks = Vec::new();
            for (block, color) in blocks {
                let source =
                    Source { graph, layout: &layout, order, own_bytes: layout.bytes_of(color) };
                tasks.push((block, Task { shard: worker, ..builder.add(&source, block)? }));
            }
            Ok((builder.finish(), tasks))
        };
        let (mut shards, mut tasks) = (Vec::new(), vec![Task::default(); layout.blocks.len()]);
        for built in workers.broadcast(crew_size, build) {
            let (shard, own) = built?;
            shards.push(shard);
            for (block, task) in own {
                tasks[block] = task;
            }
        }
        Ok(Self { values: graph.arrays().values.clone(), layout, shards, tasks })
    }

    /// As [`tiles::links`].
    pub fn tile_links(&self) -> Option<Lists<u32>> {
        tiles::links(&self.layout, 1, |block, visit| {
            let task = &self.tasks[block];
            let shard = &self.shards[task.shard];
            for run in &shard.runs[task.runs.clone()] {
                shard.visit_reads(&self.layout, run, &mut *visit);
            }
        })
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

    /// Visits at least one byte of each group of states that a run reads.
    fn visit_reads(&self, layout: &Layout, run: &Run, mut visit: impl FnMut(usize)) {
        let groups = &layout.groups[run.groups.clone()];
        if run.class == Class::Precise {
            let variables = groups.iter().map(|group| group.variables().len()).sum();
            for site in &self.sites[run.first..][..variables] {
                self.terms.reads(site).for_each(&mut visit);
            }
            return;
        }
        let mut slots = &self.code.slots[run.first_slot..];
        for (group, shape) in groups.iter().zip(&self.code.shapes[run.first..]) {
            let (pairs, mut rest) = slots[group.rows()..].split_at(shape.pairs as usize);
            self.code.visit_reads(pairs, &mut visit);
            for _ in 0..shape.tables {
                let digits;
                (digits, rest) = rest[1..].split_at(rest[0].source as usize);
                self.code.visit_reads(digits, &mut visit);
            }
            slots = rest;
        }
    }
}

/// Compiles block after block.
struct ShardBuilder<'a> {
    nearby: Option<&'a NearbyStrips>,
    tile_rows: TileRows,
    packer: Packer,
    runs: Vec<Run>,
    terms: Terms,
    sites: Vec<Site>,
    entries: usize,
    classes: BTreeSet<&'static str>,
    has_spin_pairs: bool,
    /// Of the group in hand.
    lane_terms: Terms,
    lane_sites: Vec<Site>,
    spins: SpinLanes,
}

impl<'a> ShardBuilder<'a> {
    /// With room for these blocks.
    fn new(
        layout: &Layout,
        nearby: Option<&'a NearbyStrips>,
        blocks: impl Iterator<Item = usize>,
    ) -> Self {
        let mut slots = 0;
        for group in blocks.flat_map(|block| &layout.groups[layout.blocks[block].groups.clone()]) {
            if !group.sparse {
                slots += group.states as usize + 2 * group.degree as usize;
            }
        }
        Self {
            nearby,
            tile_rows: TileRows::default(),
            packer: Packer::new(slots),
            runs: Vec::new(),
            terms: Terms::default(),
            sites: Vec::new(),
            entries: 0,
            classes: BTreeSet::new(),
            lane_terms: Terms::default(),
            lane_sites: Vec::new(),
            spins: SpinLanes::default(),
            has_spin_pairs: false,
        }
    }

    fn add(&mut self, source: &Source<'_>, block: usize) -> Result<Task> {
        let (layout, first_run, mut piece) = (source.layout, self.runs.len(), None);
        if let Some(nearby) = self.nearby {
            let Block { tile, hub, .. } = layout.blocks[block];
            let are_spins = self.tile_rows.take(source.graph, nearby, tile as usize).is_some();
            ensure!(are_spins && hub.is_none(), "{NO_SPINS}");
        } else {
            source.order.pass_over(source.graph, LANES * layout.blocks[block].groups.len());
        }
        if let Some(hub) = layout.blocks[block].hub {
            let variable = layout.groups[layout.blocks[block].groups.start].variables()[0];
            let factors = &source.graph.incidence()[variable as usize];
            let own = layout.hubs[hub as usize].piece_of(block, factors);
            piece = Some(HubPiece { hub: hub as usize, site: self.sites.len() });
            self.sites.push(self.terms.push_some(source, variable, own)?);
        }
        for group in layout.blocks[block].groups.clone() {
            let run = self.compile(source, group)?;
            match self.runs[first_run..].last_mut() {
                Some(last) if last.class == run.class => {
                    (last.groups.end, last.entries.end) = (run.groups.end, run.entries.end);
                    last.vectors.end = run.vectors.end;
                }
                _ => self.runs.push(run),
            }
        }
        Ok(Task { shard: 0, runs: first_run..self.runs.len(), piece })
    }

    /// Returns a run of that one group.
    fn compile(&mut self, source: &Source<'_>, index: usize) -> Result<Run> {
        let (group, code) = (&source.layout.groups[index], &self.packer.code);
        let (mut first, first_slot) = (code.shapes.len(), code.slots.len());
        let (first_vector, first_entry) = (code.vectors.len(), self.entries);
        source.warm(group.variables());
        let class = self.pack(source, group)?;
        if class == Class::Precise {
            first = self.sites.len();
            for &variable in group.variables() {
                self.sites.push(self.terms.push(source, variable)?);
            }
        }
        self.entries += group.entries();
        Ok(Run {
            class,
            groups: index..index + 1,
            entries: first_entry..self.entries,
            first,
            first_slot,
            vectors: first_vector..self.packer.code.vectors.len(),
        })
    }

    /// Appends nothing for [`Class::Precise`].
    fn pack(&mut self, source: &Source<'_>, group: &Group) -> Result<Class> {
        if self.read_spins(source, group) {
            self.has_spin_pairs |= self.spins.pairs > 0;
            self.packer.pack_spins(source, &self.spins);
            return Ok(Class::Binary);
        }
        ensure!(self.nearby.is_none(), "{NO_SPINS}");
        self.lane_terms.read(source, group.variables(), &mut self.lane_sites)?;
        note_classes(&self.lane_terms, group, &mut self.classes);
        if group.sparse {
            return Ok(Class::Precise);
        }
        Ok(self.packer.pack(source, &self.lane_terms, &self.lane_sites, group.states as usize))
    }

    /// Whether the group can take the short cut.
    fn read_spins(&mut self, source: &Source<'_>, group: &Group) -> bool {
        let variables = group.variables();
        if self.nearby.is_some() {
            return self.spins.read(source, variables.iter().map(|&v| self.tile_rows.row(v)));
        } else if !source.graph.is_binary() || group.sparse {
            return false;
        }
        let mut rows = [SpinRow::EMPTY; LANES];
        for (row, &variable) in rows.iter_mut().zip(variables) {
            let Some(own) = SpinRow::of(source.graph, variable) else { return false };
            *row = own;
        }
        self.spins.read(source, rows.iter())
    }

    fn finish(self) -> Shard {
        let Self { packer, runs, terms, sites, entries, mut classes, .. } = self;
        if self.has_spin_pairs {
            classes.insert("binary-pairwise");
        }
        Shard { runs, code: packer.code, terms, sites, entries, classes }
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
